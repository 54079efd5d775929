package story

import (
	"fmt"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// loop says how a run goes on after its last iteration, what the goal sees, and what the adversary does in each lap.
func (t *teller) loop(p *core.Property) []string {
	return []string{t.again(), t.missed(p), t.obstacles()}
}

func (t *teller) again() string {
	var parts []string
	for r, next := range t.Stall.Loop.Nodes {
		for node, heir := range next {
			if role := t.Program.Roles[r]; heir != node {
				parts = append(parts, role.Node(heir)+" as "+role.Node(node))
			}
		}
	}
	if t.Program.Rounds {
		parts = append([]string{"later rounds"}, parts...)
	}
	text := fmt.Sprint("then it goes on as from iteration ", t.Stall.Loop.After+1)
	if len(parts) > 0 {
		text += ", with " + strings.Join(parts, ", ")
	}
	return text
}

// missed words what the goal reads, after the loop's first iteration that misses it.
func (t *teller) missed(p *core.Property) string {
	after, read := t.Miss(p)
	var parts []string
	for _, f := range read {
		field := t.Program.Fields[f]
		live := lo.Reject(lo.Range(len(t.Records[after][f])), func(node, _ int) bool { return t.Stall.Down(after-1, field.Role, node) })
		for _, alike := range lo.PartitionBy(live, func(node int) any { return t.Records[after][f][node] }) {
			names := t.story.Names(lo.Map(alike, func(node, _ int) int { return t.first[field.Role] + node }))
			parts = append(parts, fmt.Sprintf("%s = %s at %s", field.Name, value.Format(t.Records[after][f][alike[0]]), names))
		}
	}
	return strings.TrimSuffix(fmt.Sprintf("the goal is false after iteration %d: %s", after, strings.Join(parts, "; ")), ": ")
}

// obstacles lists the steps of the loop in which something goes wrong.
func (t *teller) obstacles() string {
	const lies = "liars speak on"
	var kinds []string
	steps := map[string][]string{}
	note := func(kind string, step Step) {
		kinds, steps[kind] = lo.Union(kinds, []string{kind}), lo.Union(steps[kind], []string{value.Printable(step.Name)})
	}
	for _, iteration := range t.story.Iterations[t.Stall.Loop.After:] {
		for _, step := range iteration.Steps {
			if strings.HasSuffix(step.Leader, ",") {
				note("a faulty node leads at", step)
			}
			for _, turn := range step.Turns {
				if slices.ContainsFunc(turn.Heard, func(m Message) bool { return m.Forged }) {
					note(lies, step)
				}
				if len(turn.Missed) > 0 {
					note("messages are missed on", step)
				}
			}
		}
	}
	parts := lo.Map(kinds, func(kind string, _ int) string { return kind + " " + strings.Join(steps[kind], ", ") })
	if steps[lies] == nil && slices.ContainsFunc(t.story.Nodes, func(n Actor) bool { return n.Byzantine }) {
		parts = append(parts, "liars back nothing")
	}
	if len(parts) == 0 {
		return "in no lap is a message missed that could arrive"
	}
	return "in each lap " + strings.Join(parts, "; ")
}

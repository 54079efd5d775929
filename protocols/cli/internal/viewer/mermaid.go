package viewer

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/story"
)

// Mermaid is a sequence diagram. A heard message is a solid arrow, a missed one is dotted and ends in
// a cross, and a forged one has an open head.
func Mermaid(run bigstep.Counterexample) ([]byte, error) {
	s, err := tell(run)
	if err != nil {
		return nil, err
	}
	var b bytes.Buffer
	line := func(format string, args ...any) { fmt.Fprintf(&b, "    "+format+"\n", args...) }
	all := fmt.Sprintf("Note over n0,n%d: ", len(s.Nodes)-1)
	if len(s.Nodes) == 1 {
		all = "Note over n0: "
	}
	b.WriteString("sequenceDiagram\n")
	for i, n := range s.Nodes {
		if n.Byzantine {
			n.Name += " (Byzantine)"
		}
		line("participant n%d as %s", i, plain(n.Name))
	}
	for it, iteration := range s.Iterations {
		line("%s%s", all, plain(strings.TrimSuffix(fmt.Sprintf("iteration %d, %s", it+1, iteration.Note), ", ")))
		for _, step := range iteration.Steps {
			if step.Kind == "lead" {
				line("%s%s", all, plain(step.Heading()))
			}
			for _, turn := range step.Turns {
				for _, text := range mermaidTurn(step, turn) {
					line("%s", text)
				}
			}
			for _, cert := range step.Certs() {
				line("%s%s", all, plain(cert.Value+" "+cert.Origin))
			}
		}
	}
	if s.Property != "" {
		for _, text := range s.Loop {
			line("%s%s", all, plain(text))
		}
		line("%s%s", all, plain(s.Property+" is violated: "+s.Ending))
	}
	return b.Bytes(), nil
}

func mermaidTurn(step story.Step, turn story.Turn) (lines []string) {
	arrow := func(m story.Message, shape, how string) {
		lines = append(lines, fmt.Sprintf("n%d%sn%d: %s", m.From, shape, turn.Node, plain(step.Name+" "+m.Value+how)))
	}
	note := func(text string) { lines = append(lines, fmt.Sprintf("Note over n%d: %s", turn.Node, plain(text))) }
	for _, m := range turn.Heard {
		if m.Forged {
			arrow(m, "-)", " (forged)"+m.How())
		} else {
			arrow(m, "->>", m.How())
		}
	}
	for _, m := range turn.Missed {
		arrow(m, "--x", " (missed)")
	}
	if step.Kind == "choice" && turn.Result != "" {
		note(step.Name + " = " + turn.Result)
	}
	if changes := turn.Changes(); changes != "" {
		note(changes)
	}
	return lines
}

// plain writes as an entity each character that Mermaid could take for syntax or markup.
func plain(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune(" (),.=-", r) {
			b.WriteRune(r)
		} else {
			fmt.Fprintf(&b, "#%d;", r)
		}
	}
	return b.String()
}

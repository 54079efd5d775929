package engine

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A layout lists the expressions whose values make up a node's state at some point of the program.
// After a role's last step it is the role's outputs, with nil for one that is left out.
type layout []*core.Expr

type plan struct {
	fields  [][]int  // by role: the fields of a record state, in order
	carried []layout // by role: the fields that the next iteration reads
	stages  []stage
}

// A stage is a step of the program with the layouts around it.
type stage struct {
	*core.Step            // nil in the single stage of a program that has no steps
	before       []layout // by role
	after        []layout
	known        []bool // by role: whether its nodes still need to know who they are afterwards
	rest         layout // what a receiver needs afterwards, besides the result
	repeatsLater bool   // whether a later step of the iteration can have duplicates
	leaks        bool   // whether it adds to the certificates that liars know
}

func newPlan(p *core.Program, poll func()) plan {
	var pl plan
	for role := range p.Roles {
		pl.fields = append(pl.fields, p.FieldsOf(role))
		pl.carried = append(pl.carried, p.Carried(role))
	}
	before := pl.carried
	for i := range max(1, len(p.Steps)) {
		poll()
		st := stage{before: before}
		done := min(i+1, len(p.Steps))
		st.after = lo.Times(len(p.Roles), func(role int) layout { return p.Live(role, done) })
		st.known = lo.Times(len(p.Roles), func(role int) bool {
			return addressed(p.Steps[done:], role) || readsSelf(p.Needs(role, done), st.after[role])
		})
		if i < len(p.Steps) {
			st.Step, st.leaks = &p.Steps[i], adversary.Leaks(p, &p.Steps[i])
			st.repeatsLater = slices.ContainsFunc(p.Steps[done:], func(s core.Step) bool { return s.Delivery.Duplicate })
			st.rest = core.Frontier(p.Needs(st.To, done), i)
		}
		pl.stages = append(pl.stages, st)
		before = st.after
	}
	return pl
}

// readsSelf reports whether the roots need Self, ID or Vec, given the values of a layout.
func readsSelf(roots []*core.Expr, have layout) bool {
	seen := lo.Keyify(have)
	for ; len(roots) > 0; roots = roots[1:] {
		if e := roots[0]; !lo.HasKey(seen, e) {
			if seen[e], roots = struct{}{}, append(roots, e.Args...); e.Op == core.Self || e.Op == core.ID || e.Op == core.Vec {
				return true
			}
		}
	}
	return false
}

// tagsOf groups the nodes that the body cannot tell apart by ID or Vec. A state holds its group's
// tag, and ID and Vec are read at the tag. With ordered set, a group also has the same inputs.
func tagsOf(p *core.Program, ordered bool) [][]int {
	tags := make([][]int, len(p.Roles))
	for role := range p.Roles {
		roots := p.Needs(role, 0)
		if ordered {
			for _, i := range p.FieldsOf(role) {
				roots = append(roots, p.Fields[i].Init)
			}
		}
		var positional []*core.Expr
		core.Walk(roots, func(e *core.Expr) {
			if e.Op == core.ID || e.Op == core.Vec || e.Op == core.Input {
				positional = append(positional, e)
			}
		})
		first := map[string]int{}
		for node := range p.Roles[role].Good() {
			var key []byte
			for _, e := range positional {
				if e.Op != core.Input {
					key = value.AppendKey(key, e.Eval(node, nil))
					continue
				}
				for _, v := range p.Inputs[e.Index].At(node) {
					key = value.AppendKey(append(key, 1), v)
				}
				key = append(key, 0)
			}
			if _, ok := first[string(key)]; !ok {
				first[string(key)] = node
			}
			tags[role] = append(tags[role], first[string(key)])
		}
	}
	return tags
}

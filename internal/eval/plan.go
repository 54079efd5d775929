package eval

import (
	"reflect"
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
	places  []int    // by field: its place among those
	carried []layout // by role: the fields that the next iteration reads
	stages  []stage
	tells   []*core.Step // those in which a node that does not lead is known to say nothing
}

// A stage is a step of the program with the layouts around it.
type stage struct {
	*core.Step // nil for one that a slice leaves out, and in the single stage of a program that has no steps
	*stageMemo
	before       []layout // by role
	after        []layout
	known        []bool  // by role: whether its nodes still need to know who they are afterwards
	rest         layout  // what a receiver needs afterwards, besides the result
	wantsAfter   []wants // by role
	wantsRest    wants
	repeatsLater bool           // whether a later step of the iteration can have duplicates
	leads        *core.Expr     // as core.Program.Leads gives it
	shownLater   []reflect.Type // if not nil, the only certificates that liars keep
	peerless     bool           // whether its messages hold no peer
	leaks        bool           // whether it adds to the certificates that liars know

	standIn func(*Worker, word) word // if not nil, it replaces each state that a node ends the stage in
}

func newPlan(p *core.Program, tells []*core.Step, poll func()) plan {
	pl := plan{tells: tells}
	for role := range p.Roles {
		pl.fields = append(pl.fields, p.FieldsOf(role))
		pl.carried = append(pl.carried, p.Carried(role))
	}
	pl.places = lo.Map(p.Fields, func(f core.Field, i int) int { return slices.Index(pl.fields[f.Role], i) })
	before := pl.carried
	for i := range max(1, len(p.Steps)) {
		poll()
		st := stage{stageMemo: &stageMemo{}, before: before}
		done := min(i+1, len(p.Steps))
		st.after = lo.Times(len(p.Roles), func(role int) layout { return p.Live(role, done) })
		st.wantsAfter = lo.Times(len(p.Roles), func(role int) wants { return wantsOf(p.Needs(role, done), done, tells) })
		st.known = lo.Times(len(p.Roles), func(role int) bool {
			return p.Addressed(role, done) || readsSelf(p.Needs(role, done), st.after[role])
		})
		if i < len(p.Steps) && p.Steps[i].To != nobody {
			st.Step, st.leaks, st.leads = &p.Steps[i], adversary.Leaks(p, &p.Steps[i]), p.Leads(&p.Steps[i])
			st.repeatsLater = slices.ContainsFunc(p.Steps[done:], func(s core.Step) bool { return s.Delivery.Duplicate })
			st.peerless = st.Kind == core.Comm && value.Peerless(st.Msg.Type)
			st.rest = core.Frontier(p.Needs(st.To, done), i)
			st.wantsRest = wantsOf(p.Needs(st.To, done), i, tells)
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
			seen[e], roots = struct{}{}, append(roots, e.Args...)
			if e.Op == core.Self || e.Op == core.ID || e.Op == core.Vec {
				return true
			}
		}
	}
	return false
}

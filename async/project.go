package async

import (
	"slices"
	stdsync "sync"

	"github.com/lockstep/lockstep/internal/core"
)

// A rolePlan is the endpoint projection (Definition 4.3) of one iteration onto a role.
type rolePlan struct {
	offset    int // the iterations before the first, in a piece of a long run
	prog      *core.Program
	role      int
	fields    []int
	local     []core.Action // the steps that a handwritten node must keep in order: all but its choices
	ops       []op
	constants []any // an environment that holds only the constants
}

// An op is one action of a projected node.
type op struct {
	kind Kind
	step int
	// compute is what the node must work out on arriving here, to act until it next learns something.
	compute []*core.Expr
	live    func() []int // the slots that this action or a later one reads
}

func project(p *core.Program, role int) *rolePlan {
	pl := &rolePlan{prog: p, role: role, fields: p.FieldsOf(role), constants: make([]any, p.Roles[role].Slots)}
	var uses [][]*core.Expr // by op
	add := func(kind Kind, step int, exprs ...*core.Expr) {
		pl.ops, uses = append(pl.ops, op{kind: kind, step: step}), append(uses, exprs)
	}
	for i, s := range p.Steps {
		if s.Sends(role) {
			add(KindSend, i, s.Msg, s.Presence)
			pl.local = append(pl.local, core.Action{Step: i})
		}
		if s.To == role && s.Kind == core.Comm {
			add(KindReceive, i, s.Init, s.Own)
		} else if s.To == role {
			add(KindChoose, i, s.Own)
		}
		if s.To == role && (s.Kind == core.Comm || s.Crash) {
			pl.local = append(pl.local, core.Action{Step: i, Receive: true})
		}
	}
	add(KindReturn, len(p.Steps), p.Needs(role, len(p.Steps))...)

	computed, arrival := map[*core.Expr]int{}, 0 // an expression → the op that computes it
	for i := range pl.ops {
		core.Walk(uses[i], func(e *core.Expr) {
			if _, done := computed[e]; done || e.Op == core.Read || e.Op == core.Result {
				return
			}
			computed[e] = arrival
			if e.Op == core.Const {
				pl.constants[e.Slot] = e.Values[0]
			} else {
				pl.ops[arrival].compute = append(pl.ops[arrival].compute, e)
			}
		})
		if pl.ops[i].kind != KindSend {
			arrival = i + 1
		}
	}
	for i := range pl.ops {
		pl.ops[i].live = stdsync.OnceValue(func() []int {
			return liveSlots(slices.Concat(uses[i:]...), func(e *core.Expr) bool { return e.Op != core.Apply || computed[e] <= i })
		})
	}
	return pl
}

// liveSlots lists the slots that evaluating roots would read, given which expressions have a value.
func liveSlots(roots []*core.Expr, known func(*core.Expr) bool) []int {
	var slots []int
	seen := map[*core.Expr]bool{nil: true}
	for ; len(roots) > 0; roots = roots[1:] {
		switch e := roots[0]; {
		case seen[e]:
		case !known(e):
			seen[e], roots = true, append(roots, e.Args...)
		case e.Op != core.Const:
			seen[e], slots = true, append(slots, e.Slot)
		}
	}
	return slots
}

package eval

import (
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// Carry drops from a world of records the properties' memories, and the fields that the next
// iteration does not read. It also returns the state that held the memories, if there was one.
func (w *Worker) Carry(world []intern.Word) (_ []intern.Word, memories intern.Word) {
	out := w.product[:0]
	for _, class := range world {
		next := w.carried.Of(w.Index(class), func() word { return w.carryState(class) })
		if next&intern.SetFlag == 0 {
			out = append(out, next|class&w.Mask)
		} else {
			memories = class
		}
	}
	w.product = w.Sorted(out)
	return w.product, memories
}

// carryState is intern.SetFlag for the memories.
func (w *Worker) carryState(class word) word {
	s := w.State(class)
	switch s.Kind {
	case intern.OfEnvironment:
		return w.withDuplicates(class, 0)
	case intern.OfSeat:
		return w.Ref(class)
	case intern.OfTuple:
		return intern.SetFlag
	}
	values := lo.Map(w.plan.carried[s.Role], func(read *core.Expr, _ int) any { return s.Values[w.Place(read.Index)] })
	if role := &w.Prog.Roles[s.Role]; w.Unread != nil && role.Budgeted && s.Values[w.Place(role.Crashed.Index)] == true {
		for i, read := range w.plan.carried[s.Role] {
			if w.Unread[read.Index] {
				values[i] = reflect.Zero(read.Type).Interface()
			}
		}
	}
	h := s.Header
	if w.Prog.Rounds && w.Rounds == symmetry.TrueNumbers {
		h.Now++
	}
	return w.StateRef(h, values)
}

// Derive is the value of an expression of fields in a record, or nil for a field that is left out. It reports whether a function has failed.
func (w *Worker) Derive(e *core.Expr, record *intern.State) (_ any, failed bool) {
	defer excuse(&failed)
	var derive func(e *core.Expr) any
	derive = func(e *core.Expr) any {
		switch e.Op {
		case core.Read:
			return record.Values[w.Place(e.Index)]
		case core.Apply:
			var args [core.MaxArgs]any
			for i, arg := range e.Args {
				args[i] = derive(arg)
			}
			return w.call(e.Func, args)
		}
		return e.Eval(0, func(now *core.Expr) any { return now.Make(record.Now, w.RoundWatch()) })
	}
	return derive(e), false
}

// starts lists a node's record states before the first iteration, each with inputs that give it.
func (w *Worker) starts(role, node int) (states []word, inputs [][]any) {
	p := w.Prog
	chosen := make([]any, len(p.Inputs))
	var pick func(i int)
	pick = func(i int) {
		switch {
		case i == len(p.Inputs):
			var values []any
			en := env{slots: make([]any, p.Roles[role].Slots), Header: intern.Header{Role: role, Tag: node}}
			for _, f := range w.plan.fields[role] {
				core.Walk([]*core.Expr{p.Fields[f].Init}, func(e *core.Expr) {
					if e.Op == core.Input {
						en.slots[e.Slot] = chosen[e.Index]
					}
				})
				values = append(values, w.eval(en, p.Fields[f].Init))
			}
			w.Tick(8)
			h := intern.Header{Role: role, First: w.firstOf(role, values)}
			if !w.Peers[role].Forgets() {
				h.Tag = w.Tags[role][node]
			}
			states = append(states, w.StateRef(h, values))
			inputs = append(inputs, slices.Clone(chosen))
		case p.Inputs[i].Role != role:
			pick(i + 1)
		default:
			for _, chosen[i] = range p.Inputs[i].At(node) {
				pick(i + 1)
			}
		}
	}
	pick(0)
	return states, inputs
}

// Inputs is the set of all declared inputs, as worlds of records.
func (e *Evaluator) Inputs() *intern.Set {
	w := e.Workers[0]
	e.doing = "on the inputs"
	var product []word
	for role := range e.Prog.Roles {
		for node := range e.Prog.Roles[role].Good() {
			states, _ := w.starts(role, node)
			for _, s := range states {
				w.Offer(s, 0)
			}
			product = w.Insert(product, w.TakeOptions()|1)
		}
	}
	if e.needsEnvironment() {
		product = w.Insert(product, w.EnvironmentRef(intern.Environment{})|1)
	}
	e.levels, w.Trail = []*intern.Set{{}}, intern.Trail{}
	w.emit(product)
	w.closeSinks()
	return e.drain()
}

// Canonical visits the world that stands for a carried one and all its renamings.
func (w *Worker) Canonical(world []word, visit func([]word)) {
	w.Reducer.Canonical(world, func(world []word, by *symmetry.Renaming) {
		if w.Tracing {
			move := w.Trail.From.Move.(CarryMove)
			move.renaming = by
			w.via(move)
		}
		visit(world)
	})
}

// Embodied is some worlds of records with real rounds for the ghosts that their nodes have.
func (e *Evaluator) Embodied(records *intern.Set) *intern.Set {
	return e.Transform(records, CarryMove{}, func(w *Worker, world []word) {
		w.product = w.Reducer.Embodied(w.product[:0], world)
		w.emit(w.product)
	})
}

// Flagged reports whether a hidden field, which may be nil, is true in a carried state.
func (w *Worker) Flagged(class word, read *core.Expr) bool {
	s := w.State(class)
	return read != nil && s.Values[slices.Index(w.plan.carried[s.Role], read)] == true
}

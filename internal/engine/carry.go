package engine

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
)

// carry drops from a world of records the properties' memories, and the fields that the next
// iteration does not read. It also returns the state that held the memories, if there was one.
func (w *worker) carry(world []word) (_ []word, memories word) {
	out := w.product[:0]
	for _, class := range world {
		if next := w.carryState(class); next&setFlag == 0 {
			out = append(out, next|class&w.mask)
		} else {
			memories = class
		}
	}
	w.product = w.sorted(out)
	return w.product, memories
}

func (w *worker) carryState(class word) word {
	next := slot(&w.carried, w.index(class))
	if *next != 0 {
		return *next - 1
	}
	s := w.state(class)
	if w.isAmbient(s) {
		*next = w.amend(class, func(h *header) { h.twice = 0 }) + 1
		return *next - 1
	}
	if s.role == len(w.prog.Roles) {
		*next = setFlag + 1
		return setFlag
	}
	values := lo.Map(w.plan.carried[s.role], func(read *core.Expr, _ int) any { return s.values[slices.Index(w.plan.fields[s.role], read.Index)] })
	h := s.header
	if w.prog.Rounds && w.rounds == trueNumbers {
		h.now++
	}
	*next = w.stateRef(h, values) + 1
	return *next - 1
}

// starts lists a node's record states before the first iteration, each with inputs that give it.
func (w *worker) starts(role, node int) (states []word, inputs [][]any) {
	p := w.prog
	chosen := make([]any, len(p.Inputs))
	var pick func(i int)
	pick = func(i int) {
		switch {
		case i == len(p.Inputs):
			var values []any
			en := env{slots: make([]any, p.Roles[role].Slots), header: header{role: role, tag: node}}
			for _, f := range w.plan.fields[role] {
				core.Walk([]*core.Expr{p.Fields[f].Init}, func(e *core.Expr) {
					if e.Op == core.Input {
						en.slots[e.Slot] = chosen[e.Index]
					}
				})
				values = append(values, w.eval(en, p.Fields[f].Init))
			}
			w.tick(8)
			states = append(states, w.stateRef(header{role: role, tag: lo.Ternary(w.peers[role].forgets(), 0, w.tags[role][node]), first: w.firstOf(role, values)}, values))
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

// inputs is the set of all declared inputs, as worlds of records.
func (e *engine) inputs() *worldSet {
	w := e.workers[0]
	e.doing = "on the inputs"
	var product []word
	for role := range e.prog.Roles {
		for node := range e.prog.Roles[role].Good() {
			states, _ := w.starts(role, node)
			for _, s := range states {
				w.offer(s, 0)
			}
			product = e.insert(product, w.takeOptions()|1)
		}
	}
	if e.needsAmbient() {
		product = e.insert(product, w.stateRef(header{role: len(e.prog.Roles), tag: ambientTag}, nil)|1)
	}
	e.levels, w.trail = []*worldSet{{}}, trail{}
	w.emit(product)
	w.closeSinks()
	return e.drain()
}

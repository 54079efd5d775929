package eval

import (
	"cmp"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/intern"
)

// restarted is a carried state after a restart.
func (w *Worker) restarted(class word) word {
	s := w.State(class)
	if s.First == 0 {
		return w.Ref(class)
	}
	return w.restartedAs.Of([]word{w.Ref(class)}, func() word {
		first := w.State(s.First - 1).Values
		return w.StateRef(s.Header, lo.Map(s.Values, func(v any, i int) any { return cmp.Or(first[i], v) }))
	})
}

// firstOf is the header's First for a node with the given fields: the values of those that are carried, and that a restart loses.
func (w *Worker) firstOf(role int, fields []any) word {
	if !w.Prog.Roles[role].Forgets {
		return 0
	}
	first := make([]any, len(w.plan.carried[role]))
	for i, read := range w.plan.carried[role] {
		if slices.Contains(w.Prog.Lost(role), read.Index) {
			first[i] = fields[w.Place(read.Index)]
		}
	}
	return 1 + w.TupleRef(first)
}

// Restarts visits a carried world, and each that it becomes if some nodes restart, with how many do.
func (w *Worker) Restarts(world []word, visit func(world []word, restarts int)) {
	if w.Prog.Faults.Amnesia == 0 {
		visit(world, 0)
		return
	}
	world = slices.Clone(world)
	left := w.Prog.Faults.Amnesia - w.State(w.EnvironmentOf(world)).Environment().Restarts
	var extend func(restarted, classes []word)
	extend = func(restarted, classes []word) {
		out, last := w.restart(world, restarted), len(restarted) == left
		if last { // first states no longer tell nodes apart
			out = w.AmendAll(out, func(h *intern.Header) { h.First = 0 })
		}
		if w.Tracing {
			w.via(CarryMove{restarted: slices.Clone(restarted), last: last})
		}
		visit(out, len(restarted))
		for i, class := range classes {
			if !last && w.restarted(class) != w.Ref(class) && lo.Count(restarted, w.Ref(class)) < w.Count(class) {
				extend(append(restarted, w.Ref(class)), classes[i:])
			}
		}
	}
	extend(nil, world)
}

// restart is a world once a node in each of some states has restarted.
func (w *Worker) restart(world, states []word) (out []word) {
	w.Tick(len(world))
	for _, class := range world {
		if s := w.State(class); s.Kind == intern.OfEnvironment {
			e := s.Environment()
			e.Restarts += len(states)
			class = w.EnvironmentRef(e) | 1
		}
		restarted := lo.Count(states, w.Ref(class))
		if restarted > 0 {
			out = w.Insert(out, w.restarted(class)|word(restarted))
		}
		if w.Count(class) > restarted {
			out = w.Insert(out, class-word(restarted))
		}
	}
	return out
}

// Calm is a world without what only faults need, as they stop once the assumption of a progress property holds.
func (w *Worker) Calm(world []intern.Word) (out []intern.Word) {
	for _, class := range world {
		next := w.Amend(class, calm)
		if s := w.State(class); s.Kind == intern.OfEnvironment {
			next = w.EnvironmentRef(intern.Environment{Certs: s.Environment().Certs})
		}
		out = w.Insert(out, next|class&w.Mask)
	}
	return out
}

func calm(h *intern.Header) { h.First, h.Mail = 0, 0 }

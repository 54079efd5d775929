package engine

import (
	"cmp"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
)

// firstOf is the header's first for a node with the given fields: the values of those that are carried, and that a restart loses.
func (w *worker) firstOf(role int, fields []any) word {
	if !w.prog.Roles[role].Forgets {
		return 0
	}
	lost := w.prog.Lost(role)
	return 1 + w.stateRef(header{role: len(w.prog.Roles)}, lo.Map(w.plan.carried[role], func(read *core.Expr, _ int) any {
		return lo.Ternary(slices.Contains(lost, read.Index), fields[slices.Index(w.plan.fields[role], read.Index)], nil)
	}))
}

// restarted is a carried state after a restart.
func (w *worker) restarted(class word) word {
	s := w.state(class)
	if s.first == 0 {
		return w.ref(class)
	}
	key := [1]word{w.ref(class)}
	ref, ok := w.tagged.get(key[:])
	if !ok {
		first := w.state(s.first - 1).values
		ref, _ = w.tagged.add(key[:], w.stateRef(s.header, lo.Map(s.values, func(v any, i int) any { return cmp.Or(first[i], v) })))
	}
	return ref
}

// restarts visits a carried world, and each that it becomes if some nodes restart, with how many do.
func (w *worker) restarts(world []word, visit func(world []word, restarts int)) {
	if w.prog.Faults.Amnesia == 0 {
		visit(world, 0)
		return
	}
	world = slices.Clone(world)
	from, ambient := w.trail.from, w.ambientOf(world)
	spent := w.state(ambient).restarts
	var pick func(taken, classes []word)
	pick = func(taken, classes []word) {
		var out []word
		for _, class := range world {
			restarted := lo.Count(taken, w.ref(class))
			if w.ref(class) == ambient {
				class = w.amend(class, func(h *header) { h.restarts += len(taken) }) | 1
			}
			if restarted > 0 {
				out = w.insert(out, w.restarted(class)|word(restarted))
			}
			if w.count(class) > restarted {
				out = w.insert(out, class-word(restarted))
			}
		}
		if spent+len(taken) == w.prog.Faults.Amnesia { // first states no longer tell nodes apart
			out = w.amendAll(out, func(h *header) { h.first = 0 })
		}
		if w.tick(len(world)); w.tracing {
			w.trail.from = &link{previous: from.previous, world: from.world, move: from.move, restarted: slices.Clone(taken), forgets: spent+len(taken) == w.prog.Faults.Amnesia}
		}
		visit(out, len(taken))
		for i, class := range classes {
			if spent+len(taken) < w.prog.Faults.Amnesia && w.restarted(class) != w.ref(class) && lo.Count(taken, w.ref(class)) < w.count(class) {
				pick(append(taken, w.ref(class)), classes[i:])
			}
		}
	}
	pick(nil, world)
}

func (w *worker) amendAll(world []word, change func(*header)) (out []word) {
	for _, class := range world {
		out = w.insert(out, w.amend(class, change)|class&w.mask)
	}
	return out
}

// calm takes from a header what only faults need, as they stop once the assumption of a progress property holds.
func calm(h *header) { h.first, h.mail, h.restarts = 0, 0, 0 }

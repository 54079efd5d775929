package eval

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/internal/value"
)

// Rewind is for a carried world that is renamed once more. Renaming takes a world to its next round, so it must first go back one,
// and gives nodes the tags that they forget in an iteration.
func (e *Evaluator) Rewind(h *intern.Header) {
	if e.Rounds != symmetry.TrueNumbers {
		h.Now--
	}
	if e.Peers[h.Role].Forgets() {
		h.Tag = 0
	}
}

// Forget is a carried world whose liars know fewer certificates. They can do less then, so what they can still do is real. With a
// memory of 0 they keep none. Else they keep those of the rounds that nodes hold, and of the memory − 1 first and last others.
func (w *Worker) Forget(world []intern.Word, memory int) (out []intern.Word) {
	var held []int
	for _, class := range world {
		if s := w.State(class); s.Kind == intern.OfNode {
			held = append(held, w.Reducer.RoundsOf(class)...)
			out = append(out, class)
		} else if s.Kind != intern.OfEnvironment {
			out = append(out, class)
		}
	}
	e := w.State(w.EnvironmentOf(world)).Environment()
	others := lo.Without(slices.Compact(slices.Sorted(slices.Values(lo.Map(e.Certs, func(cert any, _ int) int { return value.RoundOf(cert) })))), held...)
	forgotten := lo.DropRight(lo.Drop(others, max(memory-1, 0)), max(memory-1, 0))
	e.Certs = lo.Filter(e.Certs, func(cert any, _ int) bool { return memory > 0 && !slices.Contains(forgotten, value.RoundOf(cert)) })
	return w.Insert(out, w.EnvironmentRef(e)|1)
}

// A loopStart is where a replayer was as a loop began.
type loopStart struct {
	after  int
	states []word // by node
	actual symmetry.Renaming
}

func (r *replayer) markLoop() {
	r.loop = &loopStart{after: len(r.run.Moves), states: r.nameless(), actual: symmetry.Renaming{
		Rounds: slices.Clone(r.actual.Rounds), Peers: lo.Map(r.actual.Peers, func(names []int, _ int) []int { return slices.Clone(names) }),
	}}
}

// nameless is the state of each node, without a tag that means nothing between iterations.
func (r *replayer) nameless() []word {
	return lo.Map(r.nodes, func(n *actor, _ int) word {
		if r.Peers[n.role].Forgets() {
			return r.WithTag(n.state, 0)
		}
		return n.state
	})
}

// closeLoop writes down which node and which round have taken the place of each, since the loop began.
func (r *replayer) closeLoop() {
	if r.loop == nil {
		return
	}
	loop := &bigstep.Loop{After: r.loop.after, Rounds: map[int]int{}}
	for place, round := range r.loop.actual.Rounds {
		if round > 0 && round <= loop.After {
			loop.Rounds[round] = r.actual.Rounds[place]
		}
	}
	for role, size := range r.Prog.Roles {
		loop.Nodes = append(loop.Nodes, lo.Range(size.N))
		for name := 0; r.Peers[role] == symmetry.Permuted && name < size.N; name++ {
			loop.Nodes[role][r.loop.actual.Peers[role][name]] = r.actual.Peers[role][name]
		}
	}
	states := r.nameless()
	moved := lo.Filter(lo.Range(len(states)), func(i, _ int) bool { return states[i] != r.loop.states[i] })
	free := slices.Clone(moved)
	for _, i := range moved {
		at := slices.IndexFunc(free, func(j int) bool { return states[j] == r.loop.states[i] })
		loop.Nodes[r.nodes[i].role][r.nodes[i].index] = r.nodes[free[at]].index
		free = slices.Delete(free, at, at+1)
	}
	r.run.Stall.Loop = loop
}

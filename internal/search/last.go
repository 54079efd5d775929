package search

import (
	"errors"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
)

// Most worlds are of the last iteration, and nothing follows them. They need judging, and it must be known whether any is new. So
// a large one is taken in full only for a sample that shows enough new worlds, and for the rest it is sliced to the aspects that the
// properties have read so far. What they make of a world depends on no other aspect, unless they read one, and then the search
// begins again and takes all in full. Either way the new worlds are counted only up to a limit.

var errSliced = errors.New("a property reads something that the last iteration has left out")

func (s *search) counted() int { return max(eval.ShortcutsOf(s.ctx).Counted, s.question.Counted) }

// endsLarge reports whether the iteration at hand is such a one. Progress would go on from its worlds, and a trail needs them whole.
// A question that asks for a count of its own gets the whole count for longer.
func (s *search) endsLarge() bool {
	for i, p := range s.Properties {
		if p.Kind == core.Progress && s.open(i) {
			return false
		}
	}
	return s.Iteration == s.question.Bound && lo.LastOrEmpty(s.Worlds) >= max(s.counted(), 4*s.question.Counted) && !s.opts.Tracing && s.question.Effort == 0
}

// finish takes the last iteration, and returns its count of new worlds.
func (s *search) finish(frontier *intern.Set) int {
	counted := s.counted()
	if s.question.whole || !s.leadsToNew(frontier, counted) {
		return min(s.successors(frontier, s.seen).Size(), counted)
	}
	s.seen = nil
	s.slice()
	records := s.Iterate(frontier)
	records.Spent = true
	s.Transform(records, eval.CarryMove{}, func(w *eval.Worker, world []word) {
		o := s.observers[w.Number]
		memories, _ := lo.Find(world, func(class word) bool { return w.State(class).Kind == intern.OfTuple })
		o.recall(world, func() word { return s.judge(o, memories, o.look(world)) })
	})
	return counted
}

// slice has the next iteration tell nodes apart only by the aspects that have been read, and by their hidden fields.
func (s *search) slice() {
	aspects := s.observers[0].aspects
	sliced := lo.Map(aspects, func(_ *core.Expr, i int) bool {
		hidden := i < len(s.Prog.Fields) && s.Prog.Fields[i].Hidden != ""
		return !hidden && !slices.ContainsFunc(s.observers, func(o *observer) bool { return o.memo.read[i].Load() })
	})
	for _, o := range s.observers {
		o.sliced = sliced
	}
	var alike intern.Memo // a sight → the first state to have it
	s.Slice(lo.Reject(aspects, func(_ *core.Expr, i int) bool { return sliced[i] }), func(w *eval.Worker, state word) word {
		return alike.Of(s.observers[w.Number].sight(state, func(aspect int) bool { return !sliced[aspect] }), func() word { return state })
	})
}

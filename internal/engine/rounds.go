package engine

import (
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A program can only ask how rounds are ordered, and which follow one another. So between iterations the
// rounds of a world, those in the monitors' memories included, are numbered anew with those answers kept.

// A numbers says how a search numbers rounds.
type numbers uint8

const (
	trueNumbers numbers = iota
	// byOrder keeps only the order. That is exact until the program asks Follows, which then ends the search.
	byOrder
	// byAdjacency also keeps which rounds are neighbours, by closing each wider gap to 2.
	byAdjacency
	// spread is byOrder with room in each gap for all the rounds that one iteration can forge, and with any
	// wait before time reaches a round from the future. Real gaps may be narrower, so it allows too much.
	spread
)

// roundWatch is what the rounds of the search carry.
func (e *engine) roundWatch() *value.Watch {
	if e.rounds == trueNumbers {
		return nil
	}
	return e.watch
}

// forgedRounds is the most rounds that Byzantine nodes can make up in one iteration.
func forgedRounds(p *core.Program) int {
	var places func(t reflect.Type) int
	places = func(t reflect.Type) int {
		switch kind, elem := value.KindOf(t); {
		case kind == value.RoundKind:
			return 1
		case !value.BareRounds(t) || kind == value.ListKind || kind == value.SetKind: // those are never derived
			return 0
		case kind == value.OptionKind:
			return places(elem)
		}
		return lo.SumBy(value.PartTypes(t), places)
	}
	return lo.SumBy(p.Steps, func(s core.Step) int {
		if !s.ForgesRounds {
			return 0
		}
		listeners := p.Roles[s.To].Good() + lo.Ternary(adversary.Leaks(p, &s), 1, 0) // liars assemble a list of their own
		return places(s.Content) * listeners * lo.Ternary(s.Leader > 0, 1, s.Delivery.Senders.B)
	})
}

// forgeries lists what Byzantine nodes may send in a stage, in the world that collect has seen.
func (c *stageCache) forgeries() []any {
	var certs []any
	if len(c.Shows) > 0 {
		certs = c.state(c.view).values
	}
	if c.rounds != spread {
		return adversary.ForgeriesIn(c.prog, c.Step, c.horizon, certs)
	}
	forged, ok := adversary.Forgeries(c.prog, c.Step, lo.RangeFrom(1, c.top), certs)
	if !ok {
		panic(stopped{errUnspread})
	}
	return lo.Map(forged, func(v any, _ int) any { return c.renamer(&renaming{})(v) })
}

// renumber calls visit with each way to number a carried world's rounds for the next iteration. There is
// one, and a second if time may now reach a forged round.
func (w *worker) renumber(world []word, visit func(*renaming)) {
	r, held, now := &w.renaming, w.held[:0], 0
	for _, class := range world {
		s := w.state(class)
		held, now = append(held, w.namesOf(s).rounds...), max(now, s.now)
	}
	slices.Sort(held)
	w.held, held = held, slices.Compact(held)
	past, _ := slices.BinarySearch(held, now+1)
	for reached := range 1 + min(len(held)-past, 1) {
		r.rounds = r.rounds[:0]
		old, place := 0, 0
		next := func(round int) int {
			if w.rounds == byAdjacency {
				place += min(round-old, 2)
			} else {
				place += w.room + 1
			}
			old = round
			return place
		}
		for _, round := range held[:past] {
			*slot(&r.rounds, round) = next(round)
		}
		r.now = next(now + 1)
		for i, round := range held[past:] {
			if *slot(&r.rounds, round) = r.now; i >= reached {
				r.rounds[round] = next(round)
			}
		}
		r.top = lo.Ternary(w.rounds == spread, place+w.room, 0)
		visit(r)
	}
}

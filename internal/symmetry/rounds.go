package symmetry

import (
	"slices"

	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// A program can only ask how rounds are ordered, and which follow one another. So between iterations the
// rounds of a world, those in the monitors' memories included, are numbered anew with those answers kept.

// Rounds says how a search numbers rounds.
type Rounds uint8

// The ways to number rounds.
const (
	TrueNumbers Rounds = iota
	// ByOrder keeps only the order. That is exact until the program asks Follows, which then ends the search.
	ByOrder
	// ByAdjacency also keeps which rounds are neighbours, by closing each wider gap to 2.
	ByAdjacency
	// Spread is ByOrder with room in each gap for all the rounds that one iteration can forge, and with any
	// wait before time reaches a round from the future. Real gaps may be narrower, so it allows too much.
	Spread
	// Loose is ByOrder for the rounds that nodes and properties hold, with one ghost for all those in each gap (ghosts.go). It allows too much.
	Loose
)

// RoundWatch is what the rounds of the search carry.
func (g *Group) RoundWatch() *value.Watch {
	if g.Rounds == TrueNumbers {
		return nil
	}
	return g.watch
}

// renumber calls visit with each way to number a carried world's rounds for the iteration after now. There is
// one, and a second if time may now reach a forged round.
func (w *Reducer) renumber(world []word, now int, visit func(*Renaming)) {
	if w.Rounds == Loose {
		visit(w.loosened(world))
		return
	}
	r, held := &w.renaming, w.held[:0]
	for _, class := range world {
		held = append(held, w.namesOf(class).rounds...)
	}
	slices.Sort(held)
	w.held, held = held, slices.Compact(held)
	past, _ := slices.BinarySearch(held, now+1)
	for reached := range 1 + min(len(held)-past, 1) {
		r.Rounds = r.Rounds[:0]
		old, place := 0, 0
		next := func(round int) int {
			if w.Rounds == ByAdjacency {
				place += min(round-old, 2)
			} else {
				place += w.room + 1
			}
			old = round
			return place
		}
		for _, round := range held[:past] {
			*intern.Slot(&r.Rounds, round) = next(round)
		}
		r.Now = next(now + 1)
		for i, round := range held[past:] {
			*intern.Slot(&r.Rounds, round) = r.Now
			if i >= reached {
				r.Rounds[round] = next(round)
			}
		}
		if w.Rounds == Spread {
			r.Top = place + w.room
		}
		visit(r)
	}
}

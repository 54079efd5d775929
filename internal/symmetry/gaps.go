package symmetry

import (
	"math/bits"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// A step that overwrites a round leaves a gap in the numbers. Where only their order or adjacency is kept, no later step can tell, so
// the gap may be closed at once, and worlds that differ only in their gaps take the rest of the iteration as one. This is renumber
// for those two cases, on sets of bits, since it is done to nearly every world.

// A roundSet has a bit for each of some rounds.
type roundSet = uint32

// A holding is the rounds in some states: in their values, and in their headers. The zero holding is of no state.
type holding struct{ values, now roundSet }

// lastBit stands for all rounds that a roundSet has no room for.
const lastBit = 31

func (w *Reducer) holdingOf(class word) holding {
	if i := w.Index(class); i < len(w.holdings) && w.holdings[i].now != 0 {
		return w.holdings[i]
	}
	return w.findHolding(class)
}

func (w *Reducer) findHolding(class word) holding {
	s := w.State(class)
	h := holding{values: 1, now: 1 << min(s.Now, lastBit)}
	if s.Cloud {
		for _, member := range w.MembersOf(class) {
			h.values |= w.holdingOf(member.State).values
		}
	} else {
		w.eachName(s, func(n value.Name) {
			if n.Role == nil {
				h.values |= 1 << min(n.Number, lastBit)
			}
		})
	}
	*intern.Slot(&w.holdings, w.Index(class)) = h
	return h
}

// CloseGaps numbers anew, in place, the rounds of some states of one iteration, as if no other state had any. It reports whether it
// has changed one. They may then be out of order.
func (w *Reducer) CloseGaps(states []intern.Word) bool { return w.closeGaps(states, 0) }

// closeGaps also moves the states on by 0 or 1 iterations. It reports false if it leaves them as they are.
func (w *Reducer) closeGaps(states []word, ahead int) bool {
	if !w.closes {
		return false
	}
	var all holding
	for _, class := range states {
		h := w.holdingOf(class)
		all.values, all.now = all.values|h.values, all.now|h.now
	}
	now := bits.Len32(all.now|1) - 1 + ahead
	kept := all.values | 1<<now
	if w.Rounds == ByAdjacency {
		kept |= all.values << 1 // one round stands for each gap
	}
	tooLate, gapless := now >= lastBit || all.values>>now > 1, kept&(kept+1) == 0
	if tooLate || gapless && ahead == 0 {
		return false
	}
	for i, class := range states {
		states[i] = w.closed(w.Ref(class), kept, now) | class&w.Mask
	}
	return true
}

// placeIn is the number that a round has once all but the kept ones have gone.
func placeIn(kept roundSet, round int) int { return bits.OnesCount32(kept & (1<<round - 1)) }

// closed is a state whose rounds have their places among the kept ones. The order stays, so the set of those places says which is whose.
func (w *Reducer) closed(state word, kept roundSet, now int) word {
	var places roundSet
	for rest := w.holdingOf(state).values | 1<<now; rest != 0; rest &= rest - 1 {
		places |= 1 << placeIn(kept, bits.TrailingZeros32(rest))
	}
	known := w.lastClosed.At(state, places)
	if known.Set {
		return known.Value
	}
	known.Value = w.closings.Of([]word{state, places}, func() word {
		r := &Renaming{Rounds: lo.Times(now+1, func(round int) int { return placeIn(kept, round) }), Now: placeIn(kept, now)}
		return w.CloudOf(lo.Map(w.MembersOf(state), func(member intern.Option, _ int) intern.Option {
			return intern.Option{State: w.Renamed(member.State, r)}
		})).State
	})
	known.Set = true
	return known.Value
}

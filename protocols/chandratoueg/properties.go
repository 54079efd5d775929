package chandratoueg

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

func properties(s *sync.Scope, x State) []sync.Property {
	return []sync.Property{
		// Theorem 1 and Proposition 2.
		sync.Agreement(x.Decision),
		sync.Validity(x.Decision, sync.Map(x.Estimate, func(e Estimate) int { return e.Value })),
		sync.Decides(x.Decision),
		preAgreement(x),
		decidesLocked(x).OnRequest(),
		oneLock(x).OnRequest(),
		// Theorem 3. Within one rotation, the trusted process coordinates.
		sync.Termination(x.Decision, sync.SizeOf[Process](s).N, sync.OneHeard[Process]()),
	}
}

// locked is Definition 2, for the round that has just ended: a majority has adopted the value, the coordinator among them.
func locked(w sync.World, x State) (round int, values []int) {
	round, estimates := x.Round.In(w).Unanimous().Or(0)-1, x.Estimate.In(w)
	for e, count := range estimates.All() {
		if round > 0 && e.Stamp == round && 2*count > estimates.Len() {
			values = append(values, e.Value)
		}
	}
	return round, values
}

// preAgreement is Proposition 3: all locked values are equal.
func preAgreement(x State) sync.Property {
	return sync.Monitor("pre-agreement", nil, func(first sync.Option[int], w sync.World) (sync.Option[int], error) {
		round, values := locked(w, x)
		for _, v := range values {
			first = first.Else(sync.Some(v))
			if first != sync.Some(v) {
				return first, fmt.Errorf("%d was locked, but round %d locks %d", first.Or(0), round, v)
			}
		}
		return first, nil
	})
}

// decidesLocked is Lemma 2: only a locked value is broadcast. A process broadcasts just what it has decided.
func decidesLocked(x State) sync.Property {
	return sync.Monitor("decides-locked", nil, func(locks sync.Set[int], w sync.World) (sync.Set[int], error) {
		_, values := locked(w, x)
		for _, v := range values {
			locks = locks.With(v)
		}
		for decision := range x.Decision.In(w).All() {
			if v, ok := decision.Get(); ok && !locks.Has(v) {
				return locks, fmt.Errorf("%d is broadcast, but the locked values are %v", v, locks)
			}
		}
		return locks, nil
	})
}

// oneLock is Lemma 3, in the stronger form that its proof has: a round's processes adopt one value.
func oneLock(x State) sync.Property {
	return sync.Always("one-lock", func(w sync.World) bool {
		estimates := x.Estimate.In(w)
		return estimates.Every(func(a Estimate) bool {
			return a.Stamp == 0 || estimates.Every(func(b Estimate) bool { return a.Stamp != b.Stamp || a.Value == b.Value })
		})
	})
}

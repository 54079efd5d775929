package seqpaxos

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

func properties[V comparable](x State[V], fallback func(int) V) []sync.Property {
	return []sync.Property{
		sync.Agreement(x.Decision),
		sync.Always("validity", func(w sync.World) bool { return proposed(w, x, fallback) }),
		sync.Decides(x.Decision),
		invariant(x),
		univalence(x).OnRequest(),
		sync.Termination(x.Decision, 1, sync.Up[Leader]()).OnRequest(),
	}
}

// proposed reports whether a decision is the fallback of some round so far.
func proposed[V comparable](w sync.World, x State[V], fallback func(int) V) bool {
	return x.Decision.In(w).Every(func(decision sync.Option[V]) bool {
		// Decided values come from early rounds, so a long run's audit does not slow down.
		for round, now := 1, x.Round.In(w).Unanimous().Or(0); decision.IsSome() && round < now; round++ {
			if decision == sync.Some(fallback(round)) {
				return true
			}
		}
		return !decision.IsSome()
	})
}

// WellFormed is the part of Lemma 3.5 about a single state: each vote is from an earlier round, has
// a value if it is from a real round, and equals any other vote of its round.
func WellFormed[V comparable](w sync.World, x State[V]) bool {
	round, votes := x.Round.In(w).Unanimous().Or(0), x.Vote.In(w)
	return votes.Every(func(a Vote[V]) bool {
		return a.Round < round && (a.Round == 0 || a.Value.IsSome()) &&
			!votes.Any(func(b Vote[V]) bool { return a.Round == b.Round && a != b })
	})
}

// invariant is Lemma 3.5.
func invariant[V comparable](x State[V]) sync.Property {
	step := func(round int, w sync.World) (int, error) {
		if x.Round.In(w).Unanimous() != sync.Some(round) || !WellFormed(w, x) {
			return 0, fmt.Errorf("round %d is due, the leader has %v, and the votes are %v", round, x.Round.In(w), x.Vote.In(w))
		}
		return round + 1, nil
	}
	return sync.Monitor("invariant", func(w sync.World) (int, error) { return step(1, w) }, step)
}

// Univalent is the condition UC_D of Theorem 3.4: whichever quorum the leader hears, the latest vote is for d.
func Univalent[V comparable](d V) sync.Predicate[State[V]] {
	return func(w sync.World, x State[V]) bool {
		votes, quorum := x.Vote.In(w), sync.SizeOf[Replica](w).Quorum()
		canBeLatest := func(a Vote[V]) bool {
			return votes.CountFunc(func(b Vote[V]) bool { return b.Round <= a.Round }) >= quorum
		}
		return quorum > 0 && votes.Every(func(a Vote[V]) bool { return !canBeLatest(a) || a.Round > 0 && a.Value == sync.Some(d) })
	}
}

// univalence is steps (1) and (2) of Theorem 3.4: from a decision on, the votes are univalent for it.
func univalence[V comparable](x State[V]) sync.Property {
	return sync.Monitor("univalent", nil, func(decided sync.Option[V], w sync.World) (sync.Option[V], error) {
		decided = decided.Else(x.Decision.In(w).Unanimous().Or(decided))
		if d, ok := decided.Get(); ok && !Univalent(d)(w, x) {
			return decided, fmt.Errorf("%v is decided, but some quorum of the votes %v leads to another proposal", d, x.Vote.In(w))
		}
		return decided, nil
	})
}

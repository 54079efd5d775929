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
		// Theorem 3. Within one rotation, the trusted process coordinates.
		sync.Termination(x.Decision, sync.SizeOf[Process](s).N, sync.OneHeard[Process]()),
	}
}

// preAgreement is Proposition 3: all locked values are equal. A value is locked in a round when a
// majority adopts it, the coordinator among them.
func preAgreement(x State) sync.Property {
	return sync.Monitor("pre-agreement", nil, func(locked sync.Option[int], w sync.World) (sync.Option[int], error) {
		round, estimates := x.Round.In(w).Unanimous().Or(0)-1, x.Estimate.In(w)
		for e, count := range estimates.All() {
			if round > 0 && e.Stamp == round && 2*count > estimates.Len() {
				if locked = locked.Else(sync.Some(e.Value)); locked != sync.Some(e.Value) {
					return locked, fmt.Errorf("%d was locked, but round %d locks %d", locked.Or(0), round, e.Value)
				}
			}
		}
		return locked, nil
	})
}

package bosco

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{
		sync.Agreement(x.Decision),
		sync.Validity(x.Decision, x.Vote),
		sync.Decides(x.Decision),
		oneStep(x).OnRequest(),
	}
}

// oneStep is Theorem 3.1: in an iteration that all good nodes begin with one vote, all decide it.
func oneStep(x State) sync.Property {
	return sync.Monitor("one-step", nil, func(before sync.Option[bool], w sync.World) (sync.Option[bool], error) {
		if v, ok := before.Get(); ok && x.Decision.In(w).Unanimous() != sync.Some(before) {
			return before, fmt.Errorf("all good nodes voted %v, but their decisions are %v", v, x.Decision.In(w))
		}
		return x.Vote.In(w).Unanimous(), nil
	})
}

package twophase

import (
	"errors"

	"github.com/lockstep/lockstep/sync"
)

func properties(_ *sync.Scope, x State) []sync.Property {
	commits := func(w sync.World) bool { return x.Decision.In(w).Tally().Of(sync.Some(true)).Any() }
	return []sync.Property{
		sync.Agreement(x.Decision),
		sync.Monitor("validity",
			func(w sync.World) (bool, error) { return !x.Vote.In(w).Tally().Of(false).Any(), nil },
			func(allYes bool, w sync.World) (bool, error) {
				if commits(w) && !allYes {
					return allYes, errors.New("a participant commits, though another voted no")
				}
				return allYes, nil
			}),
		sync.Reachable("decides", commits),
		sync.Termination(x.Decision, 1, sync.Up[Coordinator]()).Named("coordinated-termination"),
		sync.Termination(x.Decision, 1).OnRequest(), // fails
	}
}

package simplevote

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{unanimity(x), sync.Validity(x.Decision, x.Vote), sync.Decides(x.Decision)}
}

// unanimity: if all good nodes hold v, the leader outputs Some v.
func unanimity(x State) sync.Property {
	return sync.Monitor("unanimity",
		func(w sync.World) (sync.Option[bool], error) {
			if common := x.Proposal.In(w).Unanimous(); common == x.Vote.In(w).Unanimous() {
				return common, nil
			}
			return sync.None[bool](), nil
		},
		func(common sync.Option[bool], w sync.World) (sync.Option[bool], error) {
			if v, ok := common.Get(); ok && x.Decision.In(w).Unanimous() != sync.Some(common) {
				return common, fmt.Errorf("all good nodes hold %v, but the leader outputs %v", v, x.Decision.In(w))
			}
			return common, nil
		})
}

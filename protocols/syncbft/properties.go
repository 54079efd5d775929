package syncbft

import "github.com/lockstep/lockstep/sync"

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{sync.Agreement(x.Decision), sync.Decides(x.Decision)}
}

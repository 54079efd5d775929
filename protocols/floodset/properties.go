package floodset

import "github.com/lockstep/lockstep/sync"

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{sync.Agreement(x.Decision), sync.Validity(x.Decision, x.Seen), sync.Decides(x.Decision)}
}

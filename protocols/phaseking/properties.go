package phaseking

import "github.com/lockstep/lockstep/sync"

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{sync.Agreement(x.Decision), sync.Validity(x.Decision, x.Value), sync.Decides(x.Decision)}
}

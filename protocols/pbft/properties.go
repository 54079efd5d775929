package pbft

import "github.com/lockstep/lockstep/sync"

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{
		sync.Agreement(x.Decision), sync.Decides(x.Decision), sync.Termination(x.Decision, 1, sync.GoodLeader()), sync.Terminates(x.Decision, sync.Rotation()).OnRequest(),
	}
}

package hotstuff

import "github.com/lockstep/lockstep/sync"

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{
		sync.Agreement(x.Decision), sync.Decides(x.Decision), sync.Termination(x.Decision, 1, sync.GoodLeader()), terminates(x).OnRequest(),
	}
}

func terminates(x State) sync.Property {
	return sync.Terminates(x.Decision, sync.GoodLeader(), sync.Responsive())
}

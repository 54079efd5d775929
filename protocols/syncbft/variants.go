package syncbft

import "github.com/lockstep/lockstep/sync"

// NoForward does not pass on the leader's proposal, so nobody learns that a leader has signed two.
var NoForward = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "no-forward", "does not pass on the leader's proposal", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		return commit(s, x, open(s, x), sync.Const[Replica](true))
	}
	return p
}()

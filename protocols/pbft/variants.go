package pbft

import "github.com/lockstep/lockstep/sync"

// NoCommit leaves out the commit phase.
var NoCommit = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "no-commit", "decides once prepared", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		prepared := prepare(s, x)
		return sync.Ret(State{sync.Map2(x.Prepared, prepared, Prepared.Later), sync.Map(prepared, Prepared.Claim)})
	}
	return p
}()

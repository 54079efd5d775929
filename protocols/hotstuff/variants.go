package hotstuff

import "github.com/lockstep/lockstep/sync"

// NoLock votes for any proposal that extends its own certificate.
var NoLock = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "no-lock", "votes without the safe-node rule", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		leads, offer := propose(s, x)
		return vote(s, x, leads, sync.Map(offer, justified))
	}
	return p
}()

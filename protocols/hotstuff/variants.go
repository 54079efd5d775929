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

// TwoPhase locks on the first certificate, and decides on the second. It is safe. But a leader that goes on after n − f new-view
// messages can miss a lock, view after view, which is why HotStuff has three phases.
var TwoPhase = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "two-phase", "locks on the first certificate, and decides on the second", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		leads, offer := propose(s, x)
		prepared := phase[Prepare](s, "prepare-vote", "commit", leads, sync.Map2(offer, x.Prepared, safeNode))
		committed := phase[Commit](s, "commit-vote", "decide", leads, sync.Map(prepared, valueOf))
		return sync.Ret(State{sync.Map2(x.Prepared, prepared, sync.Cert[Prepare].Later), x.Locked, sync.Map(committed, valueOf)})
	}
	p.Properties = func(s *sync.Scope, x State) []sync.Property { return append(properties(s, x)[:3], terminates(x)) }
	return p
}()

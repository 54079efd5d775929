package tendermint

import "github.com/lockstep/lockstep/sync"

// StaleUnlock does not compare the round of a proposal's polka with that of the lock.
var StaleUnlock = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "stale-unlock", "gives up its lock for a certificate of any round", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		valid, offer := open(s, x)
		return vote(s, x, valid, sync.Map2(offer, x.Locked, prevoteOnAnyPolka))
	}
	return p
}()

func prevoteOnAnyPolka(offer sync.Option[proposal], locked Polka) sync.Option[bool] {
	return prevote(offer, locked).Else(offer.Or(proposal{}).Polka.Claim().Filter(func(v bool) bool { return v == offer.Or(proposal{}).Value }))
}

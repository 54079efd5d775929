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

// NoValid has no valid values: a proposer offers only what it has locked. A liar can then time its prevotes so that some validator
// is always locked on a value that the next proposer does not offer.
var NoValid = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "no-valid", "proposes only what it has locked", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		leads := sync.Let(s, sync.Lead[Validator]("round"))
		own := sync.Let(s, sync.ChooseFrom("value", sync.Map2(leads, x.Locked, values)))
		offer := sync.Let(s, sync.Tell[Validator]("propose", leads, sync.Map2(own, x.Locked, propose)))
		return vote(s, x, x.Locked, sync.Map2(offer, x.Locked, prevote))
	}
	p.Properties = func(_ *sync.Scope, x State) []sync.Property {
		return []sync.Property{sync.Agreement(x.Decision), sync.Decides(x.Decision), terminates(x)}
	}
	return p
}()

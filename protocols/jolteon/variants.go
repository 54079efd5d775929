package jolteon

import "github.com/lockstep/lockstep/sync"

// Gaps commits on two QCs whose rounds are not consecutive.
var Gaps = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "gaps", "commits on two certificates whose rounds are not consecutive", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		offer := open(s, x)
		return vote(s, x, offer, sync.Map(offer, extendAcrossGaps))
	}
	return p
}()

func extendAcrossGaps(offer sync.Option[proposal]) sync.Option[Block] {
	return sync.MapOption(offer, func(p proposal) Block { return Block{p.Value, p.QC != QC{}} })
}

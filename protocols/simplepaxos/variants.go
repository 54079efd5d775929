package simplepaxos

import (
	"github.com/lockstep/lockstep/sync"
)

// AsPrinted follows section 4.2 of the report to the letter.
var AsPrinted = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "as-printed", "accepts only a number above the promised one, so never", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		requesting, promised := askPromises(s, x)
		return learn(s, x, requesting, sync.Let(s, sync.Comm("accept", requesting, promised, acceptAbove)))
	}
	return p
}()

func acceptAbove(a, p Node) Node {
	if p.Proposal.Number > a.Proposal.Number {
		return accept(a, p)
	}
	return a
}

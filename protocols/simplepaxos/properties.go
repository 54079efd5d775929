package simplepaxos

import "github.com/lockstep/lockstep/sync"

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{
		sync.Agreement(x.Decision),
		sync.Validity(x.Decision, sync.Map(x.Proposer, func(p Node) int { return p.Proposal.Value })),
		sync.Decides(x.Decision),
		// One number has one value.
		betweenAccepted("I1", x, func(a, b Proposal, _ bool) bool { return a.Number != b.Number || a.Value == b.Value }),
		// Above a proposal that a majority accepted, every accepted proposal has its value.
		betweenAccepted("I2", x, func(a, b Proposal, chosen bool) bool { return !chosen || b.Number <= a.Number || a.Value == b.Value }),
	}
}

// betweenAccepted claims a relation of any two accepted proposals, given whether a majority accepted
// the first. An acceptor accepts once and keeps the proposal, so each state has the whole history.
func betweenAccepted(name string, x State, holds func(a, b Proposal, chosen bool) bool) sync.Property {
	return sync.Always(name, func(w sync.World) bool {
		acceptors := x.Acceptor.In(w)
		for a, count := range acceptors.All() {
			for b := range acceptors.All() {
				if a.Phase == AAccepted && b.Phase == AAccepted && !holds(a.Proposal, b.Proposal, 2*count > acceptors.Len()) {
					return false
				}
			}
		}
		return true
	})
}

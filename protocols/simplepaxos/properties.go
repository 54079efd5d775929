package simplepaxos

import "github.com/lockstep/lockstep/sync"

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{
		sync.Agreement(x.Decision),
		sync.Validity(x.Decision, sync.Map(x.Proposer, func(p Node) int { return p.Proposal.Value })),
		sync.Decides(x.Decision),
		sync.Always("I1", func(w sync.World) bool { return i1(w, x) }),
		sync.Always("I2", func(w sync.World) bool { return i2(w, x) }),
	}
}

// i1 says that one number has one value.
func i1(w sync.World, x State) bool {
	return betweenAccepted(x.Acceptor.In(w), func(a, b Proposal, _ bool) bool { return a.Number != b.Number || a.Value == b.Value })
}

// i2 says that above a proposal that a majority accepted, every accepted proposal has its value.
func i2(w sync.World, x State) bool {
	return betweenAccepted(x.Acceptor.In(w), func(a, b Proposal, chosen bool) bool { return !chosen || b.Number <= a.Number || a.Value == b.Value })
}

// betweenAccepted reports whether a relation holds of any two accepted proposals, given whether a majority accepted
// the first. An acceptor accepts once and keeps the proposal, so each state has the whole history.
func betweenAccepted(acceptors sync.Bag[Node], holds func(a, b Proposal, chosen bool) bool) bool {
	for a, count := range acceptors.All() {
		for b := range acceptors.All() {
			if a.Phase == AAccepted && b.Phase == AAccepted && !holds(a.Proposal, b.Proposal, 2*count > acceptors.Len()) {
				return false
			}
		}
	}
	return true
}

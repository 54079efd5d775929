package simplepaxos

import (
	"slices"

	"github.com/lockstep/lockstep/sync"
)

func prepare(p Node, wakes bool) Node {
	if p.Phase == PInit && wakes {
		p.Phase = PSentPrep
	}
	return p
}

// A promise answers the prepare with the given number, and reports the proposal held before it.
type promise struct {
	Number int
	Held   Proposal
}

// A reply is an acceptor's answer to all proposers at once: each looks for its own number.
type reply struct {
	State    Node
	Promises sync.Set[promise]
	Nacks    sync.Set[int]
}

func unanswered(a Node) reply { return reply{State: a} }
func (r reply) state() Node   { return r.State }

func answer(r reply, p Node) reply {
	switch number := p.Proposal.Number; {
	case p.Phase != PSentPrep || r.State.Phase == AAccepted:
	case number > r.State.Proposal.Number:
		r.Promises, r.State = r.Promises.With(promise{number, r.State.Proposal}), Node{APromised, p.Proposal}
	default:
		r.Nacks = r.Nacks.With(number)
	}
	return r
}

type tally struct {
	Promises int
	Nacked   bool
	Highest  Proposal
}

func collect(p Node, t tally, r reply) tally {
	t.Nacked = t.Nacked || r.Nacks.Has(p.Proposal.Number)
	for made := range r.Promises.All() {
		if made.Number == p.Proposal.Number {
			if t.Promises++; made.Held.Number > t.Highest.Number {
				t.Highest = made.Held
			}
		}
	}
	return t
}

func requestAmong(acceptors int) func(Node, tally) Node {
	return func(p Node, t tally) Node {
		switch {
		case p.Phase != PSentPrep:
			return p
		case t.Nacked:
			return Node{Phase: PAbort}
		case t.Promises < acceptors:
			return Node{PWaitPrepResp, p.Proposal}
		case t.Highest.Number > 0:
			p.Proposal.Value = t.Highest.Value
		}
		return Node{PSentAccReq, p.Proposal}
	}
}

func accept(a, p Node) Node {
	if a.Phase == APromised && p.Phase == PSentAccReq && p.Proposal.Number >= a.Proposal.Number {
		return Node{AAccepted, p.Proposal}
	}
	return a
}

func finish(p Node) Node {
	if p.Phase == PSentAccReq {
		return Node{Phase: PAbort}
	}
	return p
}

func noteAccepted(accepted sync.List[Proposal], a Node) sync.List[Proposal] {
	if a.Phase != AAccepted {
		return accepted
	}
	byNumber := func(a, b Proposal) int { return a.Number - b.Number }
	return sync.ListOf(slices.SortedFunc(accepted.Append(a.Proposal).All(), byNumber)...)
}

func learnAmong(acceptors int) func(sync.Option[int], sync.List[Proposal]) sync.Option[int] {
	return func(known sync.Option[int], accepted sync.List[Proposal]) sync.Option[int] {
		counts := map[Proposal]int{}
		for p := range accepted.All() {
			if counts[p]++; 2*counts[p] > acceptors {
				return sync.Some(p.Value)
			}
		}
		return known
	}
}

package simplepaxos

import (
	"slices"

	"github.com/samber/lo"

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

// request is a proposer's state once it has heard the replies to its prepare.
func request(p Node, replies sync.Tally[reply]) Node {
	number := p.Proposal.Number
	switch {
	case p.Phase != PSentPrep:
		return p
	case replies.Where(func(r reply) bool { return r.Nacks.Has(number) }).Any():
		return Node{Phase: PAbort}
	case replies.N().Over(replies.Where(func(r reply) bool { return r.promised(number).IsSome() })):
		return Node{PWaitPrepResp, p.Proposal}
	}
	var highest Proposal
	for r := range replies.All() {
		if held := r.promised(number).Or(Proposal{}); held.Number > highest.Number {
			highest, p.Proposal.Value = held, held.Value
		}
	}
	return Node{PSentAccReq, p.Proposal}
}

// promised is the proposal that r reports with its promise for a number, if it has one.
func (r reply) promised(number int) sync.Option[Proposal] {
	made, ok := lo.Find(slices.Collect(r.Promises.All()), func(p promise) bool { return p.Number == number })
	return sync.SomeIf(ok, made.Held)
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

// chosen is the value of a proposal that a majority has accepted.
func chosen(acceptors sync.Tally[Node]) sync.Option[int] {
	accepted := acceptors.Winner(acceptors.Majority).Filter(func(a Node) bool { return a.Phase == AAccepted })
	return sync.MapOption(accepted, func(a Node) int { return a.Proposal.Value })
}

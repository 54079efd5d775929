// Package simplevote is Figure 1 of Ni, van Renesse and Morrisett: a leader counts the replicas that
// agree with its proposal, while some of them lie.
package simplevote

import "github.com/lockstep/lockstep/sync"

// Leader is the one node that counts, and it never fails.
type Leader struct{}

// Replica votes, and may be Byzantine.
type Replica struct{}

// State has the two inputs and the output.
type State struct {
	Proposal sync.At[Leader, bool]
	Vote     sync.At[Replica, bool]
	Decision sync.At[Leader, sync.Option[bool]]
}

// Protocol is SimpleVote. It runs once.
var Protocol = sync.Protocol[State]{
	Name:    "simplevote",
	Summary: "a leader counts Byzantine replicas' votes for its proposal",
	Roles: []sync.AnyRole{
		sync.Role[Replica]{N: 4, F: sync.Under(3), Byzantine: true},
		sync.Role[Leader]{N: 1},
	},
	Init: func(*sync.Scope) State {
		return State{
			Proposal: sync.Input[Leader]("proposal", true, false),
			Vote:     sync.Input[Replica]("vote", true, false),
		}
	},
	Body:       body,
	Properties: properties,
	Once:       true,
}

func body(s *sync.Scope, x State) sync.Prog[State] {
	return sync.Ret(State{Decision: sync.Let(s, sync.GatherWith("vote", x.Vote, x.Proposal, decide))})
}

func decide(proposal bool, votes sync.Tally[bool]) sync.Option[bool] {
	return sync.SomeIf(votes.Of(proposal).AtLeast(votes.N().Minus(votes.F().Times(2))), proposal)
}

// Package twophase is two-phase commit. It is safe, and it blocks if the coordinator crashes.
//
// It commits only on a yes from all. A participant that voted yes and hears no outcome stays undecided: there is no
// recovery, and no asking of other participants.
package twophase

import "github.com/lockstep/lockstep/sync"

// Coordinator is the one node that collects the votes.
type Coordinator struct{}

// Participant votes, and obeys the outcome.
type Participant struct{}

// State has each participant's vote, and its decision: Some true to commit and Some false to abort.
type State struct {
	Vote     sync.At[Participant, bool]
	Decision sync.At[Participant, sync.Option[bool]]
}

// Protocol is two-phase commit, in which any node may crash. It runs once.
var Protocol = sync.Protocol[State]{
	Name:    "twophase",
	Summary: "two-phase commit, which blocks if the coordinator crashes",
	Roles: []sync.AnyRole{
		sync.Role[Participant]{N: 3, F: sync.Every},
		sync.Role[Coordinator]{N: 1, F: sync.Every},
	},
	Init:       func(*sync.Scope) State { return State{Vote: sync.Input[Participant]("vote", true, false)} },
	Body:       commit,
	Properties: properties,
	Once:       true,
}

func commit(s *sync.Scope, x State) sync.Prog[State] {
	outcome := sync.Let(s, sync.Gather[Coordinator]("vote", x.Vote, allYes))
	decision := sync.Let(s, sync.Comm("outcome", outcome, sync.Map(x.Vote, abortOnNo), obey))

	return sync.Ret(State{Decision: decision})
}

func allYes(votes sync.Tally[bool]) bool { return votes.Of(true).AtLeast(votes.N()) }

func abortOnNo(yes bool) sync.Option[bool] { return sync.SomeIf(!yes, false) }

func obey(own sync.Option[bool], outcome bool) sync.Option[bool] { return own.Else(sync.Some(outcome)) }

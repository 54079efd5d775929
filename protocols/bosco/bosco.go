// Package bosco is binary Bosco, the one-step Byzantine consensus of Song and van Renesse, as
// Definition 3.1 of Ni, van Renesse and Morrisett gives it.
package bosco

import "github.com/lockstep/lockstep/sync"

// Replica is the only role.
type Replica struct{}

// State is each node's decision in the last iteration, and its next vote.
type State struct {
	Decision sync.At[Replica, sync.Option[bool]]
	Vote     sync.At[Replica, bool]
}

// Protocol is Bosco, for n > 3f.
var Protocol = sync.Protocol[State]{
	Name: "bosco", Summary: "one-step Byzantine consensus on a bit",
	Roles:      []sync.AnyRole{sync.Role[Replica]{N: 4, F: sync.Under(3), Byzantine: true}},
	Init:       func(*sync.Scope) State { return State{Vote: sync.Input[Replica]("vote", true, false)} },
	Body:       iteration,
	Properties: properties,
}

func iteration(s *sync.Scope, x State) sync.Prog[State] {
	return next(sync.Let(s, sync.Gather[Replica]("vote", x.Vote, weigh)))
}

// An outcome is the more frequent vote, and whether it is frequent enough to decide.
type outcome struct{ Vote, Decides bool }

func weigh(t sync.Tally[bool]) outcome {
	v := t.Of(true).AtLeast(t.Of(false))
	return outcome{v, t.Of(v).Times(2).Over(t.N().Plus(t.F().Times(3)))}
}

func next(o sync.At[Replica, outcome]) sync.Prog[State] {
	return sync.Ret(State{Decision: sync.Map(o, outcome.decision), Vote: sync.Map(o, outcome.vote)})
}

func (o outcome) decision() sync.Option[bool] { return sync.SomeIf(o.Decides, o.Vote) }
func (o outcome) vote() bool                  { return o.Vote }

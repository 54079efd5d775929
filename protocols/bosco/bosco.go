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

// Bosco and its variants, which differ in when a node that heard count votes for v decides.
var (
	Protocol = variant("", "one-step Byzantine consensus on a bit", false,
		func(_ bool, count, n, f int) bool { return 2*count > n+3*f })
	Asymmetric = variant("asymmetric", "decides true at the threshold itself, since ties go to true", false,
		func(v bool, count, n, f int) bool { return 2*count > n+3*f || v && 2*count == n+3*f })
	Hasty = variant("hasty", "decides on more than (n+f)/2 votes", true,
		func(_ bool, count, n, f int) bool { return 2*count > n+f })
)

type rule func(v bool, count, n, f int) bool

func variant(name, summary string, flawed bool, decides rule) sync.Protocol[State] {
	return sync.Protocol[State]{
		Name: "bosco", Variant: name, Summary: summary, Flawed: flawed,
		Roles:      []sync.AnyRole{sync.Role[Replica]{N: 4, F: sync.Under(3), Byzantine: true}},
		Init:       func(*sync.Scope) State { return State{Vote: sync.Input[Replica]("vote", true, false)} },
		Body:       decides.iteration,
		Properties: properties,
	}
}

func (decides rule) iteration(s *sync.Scope, x State) sync.Prog[State] {
	size := sync.SizeOf[Replica](s)

	votes := sync.Let(s, sync.Comm("vote", x.Vote, sync.Const[Replica](tally{}), tally.add))

	return sync.Ret(State{
		Decision: sync.Map(votes, decision(decides, size.N, size.F)),
		Vote:     sync.Map(votes, tally.majority),
	})
}

type tally struct{ True, False int }

func (t tally) add(vote bool) tally {
	if vote {
		t.True++
	} else {
		t.False++
	}
	return t
}

func (t tally) majority() bool { return t.True >= t.False }

func decision(decides rule, n, f int) func(tally) sync.Option[bool] {
	return func(t tally) sync.Option[bool] {
		return sync.SomeIf(decides(t.majority(), max(t.True, t.False), n, f), t.majority())
	}
}

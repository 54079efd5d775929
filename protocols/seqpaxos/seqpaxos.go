// Package seqpaxos is Sequential Paxos, Definition 3.3 of Ni, van Renesse and Morrisett: one leader,
// which may crash, drives rounds over replicas, of which a minority may crash.
//
// It is written as it stands there, with structs for tuples. In [Protocol] the leader's default value in round r is r, and
// [New] takes any other. In [Unbounded] the default is any of the parameter "values", and a replica acks with whether it
// heard the proposal.
package seqpaxos

import "github.com/lockstep/lockstep/sync"

// Leader is the one node that proposes and decides.
type Leader struct{}

// Replica keeps the latest proposal that it heard.
type Replica struct{}

// Vote is a proposal with the round in which it was made.
type Vote[V comparable] struct {
	Value sync.Option[V]
	Round int
}

// State is the leader's decision in the last iteration and its next round, and each replica's latest vote.
type State[V comparable] struct {
	Decision sync.At[Leader, sync.Option[V]]
	Round    sync.At[Leader, int]
	Vote     sync.At[Replica, Vote[V]]
}

// Protocol is SeqPaxos over integers, where the leader's fallback in round r is r.
var Protocol = New(roundNumber)

func roundNumber(round int) int { return round }

// New is SeqPaxos over any values. The leader proposes fallback(round) when it hears of no earlier proposal.
func New[V comparable](fallback func(round int) V) sync.Protocol[State[V]] {
	return sync.Protocol[State[V]]{
		Name: "seqpaxos", Summary: "Paxos with one leader and rounds in sequence",
		Roles: []sync.AnyRole{
			sync.Role[Replica]{N: 3, F: sync.Under(2)},
			sync.Role[Leader]{N: 1, F: sync.Every},
		},
		Init:       func(*sync.Scope) State[V] { return State[V]{Round: sync.Const[Leader](1)} },
		Body:       func(s *sync.Scope, x State[V]) sync.Prog[State[V]] { return iteration(s, x, fallback) },
		Properties: func(_ *sync.Scope, x State[V]) []sync.Property { return properties(x, fallback) },
		Iterations: 4,
	}
}

func iteration[V comparable](s *sync.Scope, x State[V], fallback func(int) V) sync.Prog[State[V]] {
	f := sync.SizeOf[Replica](s).F
	enough := func(count int) bool { return count > f }

	latest := sync.Let(s, sync.Comm("report", x.Vote, sync.Const[Leader](Vote[V]{}), later))
	proposal := sync.Map2(latest, x.Round, propose(fallback))
	vote := sync.Let(s, sync.Comm("propose", proposal, x.Vote, adopt))
	acks := sync.Let(s, sync.Until(sync.CommWith("ack", vote, proposal, sync.Const[Leader](0), count), enough))

	return sync.Ret(State[V]{Decision: sync.Map2(sync.Map(acks, enough), proposal, decide), Round: sync.Map(x.Round, next), Vote: vote})
}

func later[V comparable](a, b Vote[V]) Vote[V] {
	if a.Round < b.Round {
		return b
	}
	return a
}

func propose[V comparable](fallback func(int) V) func(Vote[V], int) Vote[V] {
	return func(latest Vote[V], round int) Vote[V] {
		return Vote[V]{latest.Value.Else(sync.Some(fallback(round))), round}
	}
}

func adopt[V comparable](_, proposal Vote[V]) Vote[V] { return proposal }

func count[V comparable](proposal Vote[V], acks int, reply Vote[V]) int {
	if reply.Round == proposal.Round {
		acks++
	}
	return acks
}

func decide[V comparable](enough bool, proposal Vote[V]) sync.Option[V] {
	v, ok := proposal.Value.Get()
	return sync.SomeIf(enough && ok, v)
}

func next(round int) int { return round + 1 }

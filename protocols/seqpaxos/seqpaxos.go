// Package seqpaxos is Sequential Paxos, Definition 3.3 of Ni, van Renesse and Morrisett: one leader,
// which may crash, drives rounds over replicas, of which a minority may crash.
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

// New is SeqPaxos over any values. The leader proposes fallback(round) when it hears of no earlier proposal.
func New[V comparable](fallback func(round int) V) sync.Protocol[State[V]] {
	return rules[V]{fallback: fallback, supports: sameRound[V]}.protocol("", "Paxos with one leader and rounds in sequence", false)
}

// rules holds what the variants change.
type rules[V comparable] struct {
	fallback func(round int) V
	supports func(proposal, reply Vote[V]) bool
	slack    int // how many acks short of f + 1 the leader decides
}

func (r rules[V]) protocol(variant, summary string, flawed bool) sync.Protocol[State[V]] {
	return sync.Protocol[State[V]]{
		Name: "seqpaxos", Variant: variant, Summary: summary, Flawed: flawed,
		Roles: []sync.AnyRole{
			sync.Role[Replica]{N: 3, F: sync.Under(2)},
			sync.Role[Leader]{N: 1, F: sync.Every},
		},
		Init:       func(*sync.Scope) State[V] { return State[V]{Round: sync.Const[Leader](1)} },
		Body:       r.iteration,
		Properties: r.properties,
		Iterations: 4,
	}
}

func (r rules[V]) iteration(s *sync.Scope, x State[V]) sync.Prog[State[V]] {
	quorum := quorum[V](sync.SizeOf[Replica](s).F + 1 - r.slack)

	latest := sync.Let(s, sync.Comm("report", x.Vote, sync.Const[Leader](Vote[V]{}), later))
	proposal := sync.Map2(latest, x.Round, r.propose)
	vote := sync.Let(s, sync.Comm("propose", proposal, x.Vote, adopt))
	acks := sync.Let(s, sync.Until(sync.CommWith("ack", vote, proposal, sync.Const[Leader](0), r.count), quorum.reached))

	return sync.Ret(State[V]{
		Decision: sync.Map2(acks, proposal, quorum.decide),
		Round:    sync.Map(x.Round, next),
		Vote:     vote,
	})
}

func later[V comparable](a, b Vote[V]) Vote[V] {
	if a.Round < b.Round {
		return b
	}
	return a
}

func (r rules[V]) propose(latest Vote[V], round int) Vote[V] {
	return Vote[V]{latest.Value.Else(sync.Some(r.fallback(round))), round}
}

func adopt[V comparable](_, proposal Vote[V]) Vote[V] { return proposal }

func (r rules[V]) count(proposal Vote[V], acks int, reply Vote[V]) int {
	if r.supports(proposal, reply) {
		acks++
	}
	return acks
}

func sameRound[V comparable](proposal, reply Vote[V]) bool { return reply.Round == proposal.Round }

type quorum[V comparable] int

func (q quorum[V]) reached(acks int) bool { return acks >= int(q) }

func (q quorum[V]) decide(acks int, proposal Vote[V]) sync.Option[V] {
	if q.reached(acks) {
		return proposal.Value
	}
	return sync.None[V]()
}

func next(round int) int { return round + 1 }

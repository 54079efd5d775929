package seqpaxos

import (
	"github.com/samber/lo"

	"github.com/lockstep/lockstep/sync"
)

// Stamped is a proposal with its round. The zero Stamped is no proposal.
type Stamped struct {
	Value sync.Option[int]
	Round sync.Round
}

// Endless is the state of [Unbounded]: the leader's decision in the last iteration, and each replica's latest vote.
type Endless struct {
	Decision sync.At[Leader, sync.Option[int]]
	Vote     sync.At[Replica, Stamped]
}

// Unbounded is SeqPaxos with [sync.Round] for its round numbers, so that a verdict covers every iteration.
// The leader's fallback is any value from 0 up to the parameter "values".
var Unbounded = sync.Protocol[Endless]{
	Name: "seqpaxos", Variant: "unbounded", Summary: "with rounds that can only be compared, for any number of iterations",
	Roles: Protocol.Roles,
	Body:  endless,
	Properties: func(_ *sync.Scope, x Endless) []sync.Property {
		return []sync.Property{
			sync.Agreement(x.Decision), sync.Decides(x.Decision),
			sync.Termination(x.Decision, 1, sync.Up[Leader]()).OnRequest(), sync.Terminates(x.Decision, sync.Up[Leader]()).OnRequest(),
		}
	},
}

func endless(s *sync.Scope, x Endless) sync.Prog[Endless] {
	latest := sync.Let(s, sync.Gather[Leader]("report", x.Vote, latestValue))
	fallback := sync.Let(s, sync.Choose[Leader]("fallback", lo.Range(sync.ParamIn(s, "values", 2, 1, 1000))...))
	proposal := sync.Map3(latest, fallback, sync.Now[Leader](), stamp)
	heard := sync.Let(s, sync.Tell[Replica]("propose", sync.Const[Leader](true), proposal))
	decision := sync.Let(s, sync.Until(sync.GatherWith("ack", sync.Map(heard, sync.Option[Stamped].IsSome), proposal, acked), sync.Option[int].IsSome))

	return sync.Ret(Endless{Decision: decision, Vote: sync.Map2(heard, x.Vote, sync.Option[Stamped].Or)})
}

func latestValue(votes sync.Tally[Stamped]) sync.Option[int] {
	return votes.Latest(func(v Stamped) sync.Round { return v.Round }).Or(Stamped{}).Value
}

func stamp(latest sync.Option[int], fallback int, now sync.Round) Stamped {
	return Stamped{sync.Some(latest.Or(fallback)), now}
}

func acked(proposal Stamped, acks sync.Tally[bool]) sync.Option[int] {
	return proposal.Value.Filter(func(int) bool { return acks.Of(true).Over(acks.F()) })
}

package seqpaxos

import (
	"github.com/lockstep/lockstep/sync"
)

// The variants that differ in which replies count for a proposal, and in how many of them decide it.
var (
	Consecutive = variant("consecutive", "also counts replies with this proposal from the round before", false, 1,
		func(proposal, reply Vote[int]) bool {
			return reply.Value == proposal.Value && reply.Round >= proposal.Round-1
		})
	Hasty = variant("hasty", "decides on f replies", true, 0,
		func(proposal, reply Vote[int]) bool { return reply.Round == proposal.Round })
	AnyRound = variant("any-round", "counts replies with this proposal from any round", true, 1,
		func(proposal, reply Vote[int]) bool { return reply.Value == proposal.Value })
)

func variant(name, summary string, flawed bool, overF int, supports func(proposal, reply Vote[int]) bool) sync.Protocol[State[int]] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = name, summary, flawed
	p.Body = func(s *sync.Scope, x State[int]) sync.Prog[State[int]] {
		quorum := sync.SizeOf[Replica](s).F + overF
		enough := func(count int) bool { return count >= quorum }
		count := func(proposal Vote[int], acks int, reply Vote[int]) int {
			if supports(proposal, reply) {
				acks++
			}
			return acks
		}

		proposal := sync.Map2(sync.Let(s, sync.Comm("report", x.Vote, sync.Const[Leader](Vote[int]{}), later)), x.Round, propose(roundNumber))
		vote := sync.Let(s, sync.Comm("propose", proposal, x.Vote, adopt))
		acks := sync.Let(s, sync.Until(sync.CommWith("ack", vote, proposal, sync.Const[Leader](0), count), enough))
		return sync.Ret(State[int]{sync.Map2(sync.Map(acks, enough), proposal, decide), sync.Map(x.Round, next), vote})
	}
	return p
}

// Unrolling is SeqPaxos's state, with the decision of an earlier iteration.
type Unrolling struct {
	Earlier sync.At[Leader, sync.Option[int]]
	Later   State[int]
}

// Unrolled is Theorem 3.4 as the paper states it: one program, SeqPaxos^i and then SeqPaxos^(j−i−1),
// whose two decisions agree. The paper counts iterations from 0.
var Unrolled = sync.Protocol[Unrolling]{
	Name: "seqpaxos", Variant: "unrolled", Summary: "iterations 0 to j as one program, which compares decision i with decision j",
	Roles: Protocol.Roles, Once: true,
	Init: func(s *sync.Scope) Unrolling { return Unrolling{Later: Protocol.Init(s)} },
	Body: func(s *sync.Scope, x Unrolling) sync.Prog[Unrolling] {
		i := sync.ParamIn(s, "i", 0, 0, 100)
		j := sync.ParamIn(s, "j", i+2, i+1, 200)
		power := func(k int) func(*sync.Scope, State[int]) sync.Prog[State[int]] { // b^k = b # b^(k−1)
			return sync.Then(Protocol.Body, sync.Repeat(Protocol.Body, k))
		}
		first := sync.Let(s, sync.Call(power(i), x.Later))
		return sync.Ret(Unrolling{first.Decision, sync.Let(s, sync.Call(power(j-i-1), first))})
	},
	Properties: func(_ *sync.Scope, x Unrolling) []sync.Property {
		agree := sync.Map2(x.Earlier, x.Later.Decision, func(a, b sync.Option[int]) bool { return a.Else(b) == b.Else(a) })
		return []sync.Property{sync.Always("agreement", func(w sync.World) bool { return agree.In(w).Count(false) == 0 }), sync.Decides(x.Earlier)}
	},
}

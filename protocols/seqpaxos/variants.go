package seqpaxos

// SeqPaxos and its variants over integers, where the leader's fallback in round r is r.
var (
	Protocol = New(roundNumber)

	Consecutive = rules[int]{fallback: roundNumber, supports: func(proposal, reply Vote[int]) bool {
		return reply.Value == proposal.Value && reply.Round >= proposal.Round-1
	}}.protocol("consecutive", "also counts replies with this proposal from the round before", false)

	Hasty = rules[int]{fallback: roundNumber, supports: sameRound[int], slack: 1}.
		protocol("hasty", "decides on f replies", true)

	AnyRound = rules[int]{fallback: roundNumber, supports: func(proposal, reply Vote[int]) bool {
		return reply.Value == proposal.Value
	}}.protocol("any-round", "counts replies with this proposal from any round", true)
)

func roundNumber(round int) int { return round }

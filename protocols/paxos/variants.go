package paxos

import (
	"github.com/lockstep/lockstep/sync"
)

type reported = sync.Option[Proposal]

// The variants, which differ in which reported proposal a proposer takes over.
var (
	OwnValue = variant("own-value", "ignores the proposals that promises report", 2, func(_, _ reported) reported { return reported{} })
	Lowest   = variant("lowest", "takes the lowest-numbered proposal reported", 3, func(a, b reported) reported {
		if highest(a, b) == a {
			return b.Else(a)
		}
		return a.Else(b)
	})
)

func variant(name, summary string, proposers int, prefer func(a, b reported) reported) sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = name, summary, true
	p.Roles = []sync.AnyRole{p.Roles[0], sync.Role[Proposer]{N: proposers, F: sync.Every, Param: "proposers"}}
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		number, replies := prepare(s, x)
		promises := sync.Let(s, sync.CommWith("promise", replies, number, sync.Const[Proposer](tally{}), func(n sync.Option[int], t tally, a answers) tally {
			next := collect(n, t, a)
			if next.Promises > t.Promises {
				next.Reported = prefer(t.Reported, a.Pr)
			}
			return next
		}))
		return request(s, x, sync.Map3(x.Campaign, number, promises, branchAmong(sync.SizeOf[Acceptor](s).N)), replies)
	}
	return p
}

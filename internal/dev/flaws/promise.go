package flaws

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/sync"
)

type promiseState struct {
	Round    sync.At[leader, int]
	InFlight sync.At[leader, sync.Set[vote]]
	Decision sync.At[leader, sync.Option[int]]
	Promised sync.At[node, int]
	Accepted sync.At[node, vote]
}

// stalePromise is Brooker's "The Bug in Paxos Made Simple": to accept does not raise the promise, so an old proposal
// that is still in flight can replace a newer one.
func stalePromise(mended bool) sync.Protocol[promiseState] {
	type report = sync.Option[vote]
	return sync.Protocol[promiseState]{
		Name: "stale-promise", Iterations: 4, Roles: []sync.AnyRole{sync.Role[node]{N: 3, F: sync.Under(2)}, sync.Role[leader]{N: 1, F: sync.Every}},
		Properties: func(_ *sync.Scope, x promiseState) []sync.Property { return agree(x.Decision) },
		Body: func(s *sync.Scope, x promiseState) sync.Prog[promiseState] {
			round := sync.Map(x.Round, next)
			asked := sync.Let(s, sync.Comm("prepare", round, sync.Const[node](0), func(_, r int) int { return r }))
			reports := sync.Map2(asked, x.Accepted, func(r int, v vote) report { return sync.SomeIf(r > 0, v) })
			made := sync.Let(s, sync.GatherWith("promise", reports, round, func(r int, t sync.Tally[report]) vote {
				best := lo.Reduce(slices.Collect(sync.Somes(t).All()), func(a, b vote, _ int) vote { return later(a, b) }, vote{0, r})
				if t.Majority(t.Where(report.IsSome)) {
					return vote{r, best.Value}
				}
				return vote{}
			}))
			inFlight := sync.Map2(x.InFlight, made, sync.Set[vote].With)
			sent := sync.Let(s, sync.ChooseFrom("arrives", inFlight))
			promised := sync.Map2(x.Promised, asked, func(a, b int) int { return max(a, b) })
			taken := sync.Let(s, sync.CommWith("accept", sent, promised, sync.Const[node](vote{}), func(promised int, _, v vote) vote {
				if v.Round >= promised {
					return v
				}
				return vote{}
			}))
			decision := sync.Let(s, sync.GatherWith("accepted", taken, sent, func(v vote, t sync.Tally[vote]) sync.Option[int] {
				return sync.SomeIf(v.Round > 0 && t.Majority(t.Of(v)), v.Value)
			}))
			return sync.Ret(promiseState{
				round, inFlight, decision, sync.Map2(promised, taken, func(r int, v vote) int {
					if mended {
						return max(r, v.Round)
					}
					return r
				}),
				sync.Map2(x.Accepted, taken, func(old, v vote) vote {
					if v.Round > 0 {
						return v
					}
					return old
				}),
			})
		},
	}
}

// Package benorbyzantine is Ben-Or's randomised consensus with the thresholds for Byzantine faults,
// which need n > 5f.
package benorbyzantine

import (
	"github.com/lockstep/lockstep/protocols/benor"
	"github.com/lockstep/lockstep/sync"
)

// Protocol proposes and decides on more than (n+f)/2 equal messages, and adopts on f + 1.
var Protocol = func() sync.Protocol[benor.State] {
	p := benor.Protocol
	p.Name, p.Summary = "benor-byzantine", "randomised consensus under Byzantine faults"
	p.Roles = []sync.AnyRole{sync.Role[benor.Process]{N: 6, F: sync.Under(5), Byzantine: true}}
	p.Body = iteration
	return p
}()

type outcome struct{ Decide, Adopt sync.Option[bool] }

func iteration(s *sync.Scope, x benor.State) sync.Prog[benor.State] {
	proposal := sync.Let(s, sync.Gather[benor.Process]("report", x.Value, overwhelming))
	result := sync.Let(s, sync.Gather[benor.Process]("propose", proposal, weigh))
	coin := sync.Let(s, sync.Toss[benor.Process]("coin", true, false))

	return sync.Ret(benor.State{Decision: sync.Map(result, decision), Value: sync.Map2(result, coin, adopt)})
}

func overwhelming(t sync.Tally[bool]) sync.Option[bool] {
	return t.Winner(func(c sync.Count) bool { return c.Times(2).Over(t.N().Plus(t.F())) })
}

func weigh(proposals sync.Tally[sync.Option[bool]]) outcome {
	t := sync.Somes(proposals)
	return outcome{Decide: overwhelming(t), Adopt: t.Winner(func(c sync.Count) bool { return c.Over(t.F()) })}
}

func decision(o outcome) sync.Option[bool] { return o.Decide }
func adopt(o outcome, coin bool) bool      { return o.Adopt.Or(coin) }

// Package benor is Ben-Or's randomised consensus on a bit. Safety covers every way that the coins can fall, and
// it terminates with probability 1.
//
// A process proposes a value that more than n/2 hold. It decides on more than f proposals, adopts on one, and else tosses.
package benor

import "github.com/lockstep/lockstep/sync"

// Process is the only role.
type Process struct{}

// State is each process's decision in the last iteration, and its next value.
type State struct {
	Decision sync.At[Process, sync.Option[bool]]
	Value    sync.At[Process, bool]
}

// Protocol is Ben-Or's protocol for crashes.
var Protocol = sync.Protocol[State]{
	Name: "benor", Summary: "randomised consensus under crashes",
	Roles: []sync.AnyRole{sync.Role[Process]{N: 3, F: sync.Under(2)}},
	Init:  func(*sync.Scope) State { return State{Value: sync.Input[Process]("value", true, false)} },
	Body:  iteration(propose, weigh),
	Properties: func(_ *sync.Scope, x State) []sync.Property {
		return []sync.Property{sync.Agreement(x.Decision), sync.Validity(x.Decision, x.Value), sync.Decides(x.Decision), sync.Terminates(x.Decision).OnRequest()}
	},
}

// outcome is what a process decides and what it adopts, if anything.
type outcome struct{ Decide, Adopt sync.Option[bool] }

// iteration is Ben-Or's two rounds and the coin.
func iteration(propose func(sync.Tally[bool]) sync.Option[bool], weigh func(sync.Tally[sync.Option[bool]]) outcome) func(*sync.Scope, State) sync.Prog[State] {
	return func(s *sync.Scope, x State) sync.Prog[State] {
		proposal := sync.Let(s, sync.Gather[Process]("report", x.Value, propose))
		result := sync.Let(s, sync.Gather[Process]("propose", proposal, weigh))
		coin := sync.Let(s, sync.Toss[Process]("coin", true, false))

		return sync.Ret(State{Decision: sync.Map(result, decision), Value: sync.Map2(result, coin, adopt)})
	}
}

func propose(values sync.Tally[bool]) sync.Option[bool] { return values.Winner(values.Majority) }

func weigh(proposals sync.Tally[sync.Option[bool]]) outcome {
	t := sync.Somes(proposals)
	return outcome{Decide: t.Winner(func(c sync.Count) bool { return c.Over(t.F()) }), Adopt: t.Winner(sync.Count.Any)}
}

func decision(o outcome) sync.Option[bool] { return o.Decide }
func adopt(o outcome, coin bool) bool      { return o.Adopt.Or(coin) }

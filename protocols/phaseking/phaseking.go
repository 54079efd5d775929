// Package phaseking is the Phase King protocol of Berman, Garay and Perry, "Towards Optimal Distributed Consensus", on a bit.
// One iteration is one phase, of three rounds.
package phaseking

import "github.com/lockstep/lockstep/sync"

// Process is the only role. Less than a third may be Byzantine.
type Process struct{}

// State has each process's value, and what it decides in the last phase.
type State struct {
	Value    sync.At[Process, bool]
	Decision sync.At[Process, sync.Option[bool]]
}

// Protocol is Phase King. One of its f + 1 kings is good, and all agree from that phase on.
var Protocol = sync.Protocol[State]{
	Name: "phaseking", Summary: "Byzantine consensus in f + 1 synchronous phases, with kings in turn",
	Roles:       []sync.AnyRole{sync.Role[Process]{N: 4, F: sync.Under(3), Byzantine: true}},
	Synchronous: true,
	For:         func(_, f sync.Count) sync.Count { return f.Plus(sync.Number(1)) },
	Init:        func(*sync.Scope) State { return State{Value: sync.Input[Process]("value", false, true)} },
	Body:        phase,
	Properties:  properties,
}

func phase(s *sync.Scope, x State) sync.Prog[State] {
	proposal := sync.Let(s, sync.Gather[Process]("value", x.Value, propose))
	graded := sync.Let(s, sync.GatherWith("propose", proposal, x.Value, grade))
	king := sync.Let(s, sync.Rotate[Process]("king"))
	word := sync.Let(s, sync.Tell[Process]("settle", king, sync.Map(graded, valueOf)))
	value := sync.Map2(graded, word, settle)
	return sync.Ret(State{value, sync.Map2(sync.Last[Process](), value, sync.SomeIf[bool])})
}

// A graded value is firm if every good process has it too.
type graded struct{ Value, Firm bool }

func valueOf(g graded) bool { return g.Value }

func propose(values sync.Tally[bool]) sync.Option[bool] { return values.Winner(values.Quorum) }

// grade adopts a value that some good process has proposed, and is firm on one that n − f have.
func grade(own bool, proposals sync.Tally[sync.Option[bool]]) graded {
	v := sync.Somes(proposals).Winner(func(c sync.Count) bool { return c.Over(proposals.F()) }).Or(own)
	return graded{v, proposals.Quorum(proposals.Of(sync.Some(v)))}
}

func settle(g graded, king sync.Option[bool]) bool {
	if g.Firm {
		return g.Value
	}
	return king.Or(g.Value)
}

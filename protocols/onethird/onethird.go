// Package onethird is the One-Third Rule of Charron-Bost and Schiper: consensus in one broadcast an
// iteration, which stays safe however many messages are lost.
//
// On hearing more than 2n/3 a process takes the smallest most frequent value, and decides it if more than 2n/3 sent it.
// Inputs are as many as the parameter "values", which is 3 by default.
package onethird

import (
	"github.com/samber/lo"

	"github.com/lockstep/lockstep/sync"
)

// Process is the only role.
type Process struct{}

// State is each process's decision in the last iteration, and its next value.
type State struct {
	Decision sync.At[Process, sync.Option[int]]
	Value    sync.At[Process, int]
}

// Protocol takes the inputs from 0 up to the parameter "values".
var Protocol = sync.Protocol[State]{
	Name: "onethird", Summary: "consensus on more than two thirds, safe under any loss",
	Roles: []sync.AnyRole{sync.Role[Process]{N: 4, F: sync.Under(3)}},
	Init: func(s *sync.Scope) State {
		return State{Value: sync.Input[Process]("value", lo.Range(sync.ParamIn(s, "values", 3, 1, 1_000_000))...)}
	},
	Body: iteration,
	Properties: func(_ *sync.Scope, x State) []sync.Property {
		return []sync.Property{
			sync.Agreement(x.Decision), sync.Validity(x.Decision, x.Value), sync.Decides(x.Decision),
			sync.Termination(x.Decision, 2).OnRequest(), sync.Terminates(x.Decision).OnRequest(),
		}
	},
}

func iteration(s *sync.Scope, x State) sync.Prog[State] {
	return next(x, sync.Let(s, sync.Gather[Process]("value", x.Value, weigh)))
}

// An outcome is what a process decides and what it adopts, if anything.
type outcome struct{ Decide, Adopt sync.Option[int] }

func weigh(t sync.Tally[int]) outcome {
	v, twoThirds := mode(t), t.N().Times(2)
	return outcome{sync.SomeIf(t.Of(v).Times(3).Over(twoThirds), v), sync.SomeIf(t.Len().Times(3).Over(twoThirds), v)}
}

// mode is the smallest of the most frequent values.
func mode(t sync.Tally[int]) (value int) {
	var most sync.Count
	for v := range t.All() {
		if t.Of(v).Over(most) {
			value, most = v, t.Of(v)
		}
	}
	return value
}

func next(x State, o sync.At[Process, outcome]) sync.Prog[State] {
	return sync.Ret(State{Decision: sync.Map(o, outcome.decision), Value: sync.Map2(o, x.Value, outcome.value)})
}

func (o outcome) decision() sync.Option[int] { return o.Decide }
func (o outcome) value(own int) int          { return o.Adopt.Or(own) }

// Package floodset is FloodSet, from section 6.2 of Lynch's "Distributed Algorithms", on a bit. One iteration is one round.
//
// A process decides the default, true, unless all that it has seen is false. So of its set of values it keeps only whether that has true.
package floodset

import "github.com/lockstep/lockstep/sync"

// Process is the only role. All but one may crash.
type Process struct{}

// State has whether each process has seen true, and what it decides in the last round.
type State struct {
	Seen     sync.At[Process, bool]
	Decision sync.At[Process, sync.Option[bool]]
}

// Protocol is FloodSet.
var Protocol = sync.Protocol[State]{
	Name: "floodset", Summary: "consensus in f + 1 synchronous rounds, with any number of crashes",
	Roles:       []sync.AnyRole{sync.Role[Process]{N: 4, F: sync.Under(1)}},
	Synchronous: true,
	For:         func(_, f sync.Count) sync.Count { return f.Plus(sync.Number(1)) },
	Init:        func(*sync.Scope) State { return State{Seen: sync.Input[Process]("value", false, true)} },
	Body:        round,
	Properties:  properties,
}

func round(s *sync.Scope, x State) sync.Prog[State] {
	seen := sync.Let(s, sync.GatherWith("flood", x.Seen, x.Seen, union))
	return sync.Ret(State{seen, sync.Map2(sync.Last[Process](), seen, sync.SomeIf[bool])})
}

func union(own bool, heard sync.Tally[bool]) bool { return own || heard.Of(true).Any() }

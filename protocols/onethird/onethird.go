// Package onethird is the One-Third Rule of Charron-Bost and Schiper: consensus in one broadcast an
// iteration, which stays safe however many messages are lost.
package onethird

import (
	"slices"

	"github.com/lockstep/lockstep/sync"
)

// Process is the only role.
type Process struct{}

// State is each process's decision in the last iteration, and its next value.
type State struct {
	Decision sync.At[Process, sync.Option[int]]
	Value    sync.At[Process, int]
}

// The protocol and its variant, which differ in how many of the n processes are enough.
var (
	Protocol = variant("", "consensus on more than two thirds, safe under any loss", 4, func(n int) int { return 2*n/3 + 1 })
	Majority = variant("majority", "takes more than half for more than two thirds", 3, func(n int) int { return n/2 + 1 })
)

func variant(name, summary string, n int, enough func(n int) int) sync.Protocol[State] {
	return sync.Protocol[State]{
		Name: "onethird", Variant: name, Summary: summary, Flawed: name != "",
		Roles: []sync.AnyRole{sync.Role[Process]{N: n, F: func(n int) int { return n - enough(n) }}},
		Init: func(s *sync.Scope) State {
			var values []int
			for v := range sync.ParamIn(s, "values", 3, 1, 1_000_000) {
				values = append(values, v)
			}
			return State{Value: sync.Input[Process]("value", values...)}
		},
		Body: func(s *sync.Scope, x State) sync.Prog[State] {
			return iteration(s, x, quorum(enough(sync.SizeOf[Process](s).N)))
		},
		Properties: func(_ *sync.Scope, x State) []sync.Property {
			return []sync.Property{
				sync.Agreement(x.Decision), sync.Validity(x.Decision, x.Value), sync.Decides(x.Decision),
				sync.Termination(x.Decision, 2).OnRequest(),
			}
		},
	}
}

func iteration(s *sync.Scope, x State, q quorum) sync.Prog[State] {
	heard := sync.Let(s, sync.Comm("value", x.Value, sync.Const[Process](sync.List[int]{}), insert))

	return sync.Ret(State{
		Decision: sync.Map(heard, q.decide),
		Value:    sync.Map2(x.Value, heard, q.update),
	})
}

// insert keeps the list sorted, so that the order of hearing leaves no trace.
func insert(heard sync.List[int], v int) sync.List[int] {
	return sync.ListOf(slices.Sorted(heard.Append(v).All())...)
}

// mode is the smallest of the most frequent values in a sorted list.
func mode(heard sync.List[int]) (value, count int) {
	counts := map[int]int{}
	for v := range heard.All() {
		if counts[v]++; counts[v] > count {
			value, count = v, counts[v]
		}
	}
	return value, count
}

type quorum int

func (q quorum) update(own int, heard sync.List[int]) int {
	if value, _ := mode(heard); heard.Len() >= int(q) {
		return value
	}
	return own
}

func (q quorum) decide(heard sync.List[int]) sync.Option[int] {
	value, count := mode(heard)
	return sync.SomeIf(count >= int(q), value)
}

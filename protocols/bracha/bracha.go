// Package bracha is Bracha's reliable broadcast of a bit from a Byzantine sender, with one round each
// for the value, the echoes and the readies.
package bracha

import "github.com/lockstep/lockstep/sync"

// Sender is the one node that has a value. It is Byzantine by default.
type Sender struct{}

// Replica echoes and delivers.
type Replica struct{}

// State has the sender's input and what each replica delivers.
type State struct {
	Value    sync.At[Sender, bool]
	Decision sync.At[Replica, sync.Option[bool]]
}

// The protocol and its variant, which differ in how many echoes make a replica ready. They run once.
var (
	Protocol  = variant("", "reliable broadcast from a Byzantine sender", 4, func(n, f int) int { return (n+f)/2 + 1 })
	ShortEcho = variant("short-echo", "is ready on ⌈(n+f)/2⌉ echoes", 5, func(n, f int) int { return (n + f + 1) / 2 })
)

type echoQuorum func(n, f int) int

func variant(name, summary string, n int, q echoQuorum) sync.Protocol[State] {
	return sync.Protocol[State]{
		Name: "bracha", Variant: name, Summary: summary, Flawed: name != "",
		Roles: []sync.AnyRole{
			sync.Role[Replica]{N: n, F: sync.Under(3), Byzantine: true},
			sync.Role[Sender]{N: 1, F: sync.Every, Byzantine: true},
		},
		Init:       func(*sync.Scope) State { return State{Value: sync.Input[Sender]("value", true, false)} },
		Body:       q.broadcast,
		Properties: properties,
		Once:       true,
	}
}

func (q echoQuorum) broadcast(s *sync.Scope, x State) sync.Prog[State] {
	size, empty := sync.SizeOf[Replica](s), sync.Const[Replica](tally{})

	value := sync.Let(s, sync.Comm("send", x.Value, sync.Const[Replica](sync.None[bool]()), take))
	echoes := sync.Let(s, sync.Comm("echo", value, empty, tally.add))
	readies := sync.Let(s, sync.Comm("ready", sync.Map(echoes, heldBy(q(size.N, size.F))), empty, tally.add))

	return sync.Ret(State{Decision: sync.Map(readies, heldBy(2*size.F+1))})
}

func take(_ sync.Option[bool], v bool) sync.Option[bool] { return sync.Some(v) }

type tally struct{ True, False int }

func (t tally) add(m sync.Option[bool]) tally {
	switch m {
	case sync.Some(true):
		t.True++
	case sync.Some(false):
		t.False++
	}
	return t
}

// heldBy is the more frequent value, if at least count messages have it.
func heldBy(count int) func(tally) sync.Option[bool] {
	return func(t tally) sync.Option[bool] { return sync.SomeIf(max(t.True, t.False) >= count, t.True >= t.False) }
}

// Package bracha is Bracha's reliable broadcast of a bit from a Byzantine sender, with one round each
// for the value, the echoes and the readies.
//
// A node echoes the sender's bit, is ready on more than (n+f)/2 echoes, and delivers on 2f + 1 readies. There is no ready on
// f + 1 readies, so one delivery does not force the others. The size sender=1,1,0 gives a good sender.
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

// Protocol is the broadcast. It runs once.
var Protocol = sync.Protocol[State]{
	Name: "bracha", Summary: "reliable broadcast from a Byzantine sender",
	Roles: []sync.AnyRole{
		sync.Role[Replica]{N: 4, F: sync.Under(3), Byzantine: true},
		sync.Role[Sender]{N: 1, F: sync.Every, Byzantine: true},
	},
	Init:       func(*sync.Scope) State { return State{Value: sync.Input[Sender]("value", true, false)} },
	Body:       broadcast,
	Properties: properties,
	Once:       true,
}

type bit = sync.Option[bool]

func broadcast(s *sync.Scope, x State) sync.Prog[State] {
	value := sync.Let(s, sync.Comm("send", x.Value, sync.Const[Replica](bit{}), take))
	readiness := sync.Let(s, sync.Gather[Replica]("echo", value, ready))
	return sync.Ret(State{Decision: sync.Let(s, sync.Gather[Replica]("ready", readiness, deliver))})
}

func take(_ bit, v bool) bit { return sync.Some(v) }

func ready(echoes sync.Tally[bit]) bit {
	return sync.Somes(echoes).Winner(func(c sync.Count) bool { return c.Times(2).Over(echoes.N().Plus(echoes.F())) })
}

func deliver(readies sync.Tally[bit]) bit {
	return sync.Somes(readies).Winner(func(c sync.Count) bool { return c.Over(readies.F().Times(2)) })
}

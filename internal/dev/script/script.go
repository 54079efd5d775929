// Package script is for tests only. It takes the projected nodes through a run that a paper describes.
package script

import (
	"slices"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// Script says what happens at each step. Both functions are given the step, without its value or list.
type Script struct {
	// Chooses is the value of a choice. If it is nil, or gives one that the node cannot get, it gets its first option.
	Chooses func(async.Label) any
	// Hears reports whether a receiver hears a sender.
	Hears func(l async.Label, from int) bool
}

// Run is the system after k iterations, step by step in the order of the program.
func (s Script) Run(t require.TestingT, m sync.AnyModel, k int) *async.System {
	p := core.Open(m)
	system, err := async.New(m, k)
	require.NoError(t, err)
	take := func(role core.Role) {
		for node := range role.Good() {
			machine, err := system.Node(role.Name, node)
			require.NoError(t, err)
			a := machine.Next()
			l := async.Label{Kind: a.Kind, Iteration: a.Iteration, Channel: a.Channel, Role: role.Name, Node: node}
			switch {
			case a.Kind == async.KindReceive:
				l.Heard = slices.DeleteFunc(system.Inbox(a.Iteration, a.Channel, node), func(m async.Message) bool { return !s.Hears(l, m.From) })
			case a.Kind == async.KindChoose && s.Chooses != nil && slices.Contains(a.Values, s.Chooses(l)):
				l.Value = s.Chooses(l)
			default:
				l.Value = a.Values[0]
			}
			require.NoError(t, system.Step(l))
		}
	}
	for _, step := range slices.Repeat(p.Steps, k) {
		if step.Kind == core.Comm {
			take(p.Roles[step.From])
		}
		take(p.Roles[step.To])
	}
	require.NoError(t, adequacy.Witness(system.Trace()))
	return system
}

// Sent prints what each node sent on a channel.
func Sent(system *async.System, iteration int, channel string) []string {
	return lo.Map(system.Inbox(iteration, channel, 0), func(m async.Message, _ int) string { return value.Format(m.Value) })
}

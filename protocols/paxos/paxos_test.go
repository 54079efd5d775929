package paxos_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/protocols/paxos"
	"github.com/lockstep/lockstep/sync"
)

func Example() {
	m, _ := paxos.OwnValue.Build()
	report, _ := m.Check(context.Background(), sync.Options{Properties: []string{"agreement"}})
	fmt.Println(report.Verdict())
	// Output: violated
}

// The run of the thesis's section 3.6. Its P4 and P5 are proposers 0 and 1, and A1 to A3 are acceptors 0 to 2.
func TestTheThesisRun(t *testing.T) {
	m, err := paxos.Protocol.Build(sync.WithInput("value", "def", "abc"))
	require.NoError(t, err)
	system, err := async.New(m, 3)
	require.NoError(t, err)

	// pass runs an iteration in which one proposer is elected, and talks to its quorum alone.
	pass := func(iteration, elected int, quorum ...int) {
		for _, channel := range []string{"elected", "prepare", "promise", "accept"} {
			for _, kind := range []async.Kind{async.KindChoose, async.KindSend, async.KindReceive} {
				for role, nodes := range map[string]int{"proposer": 2, "acceptor": 3} {
					for node := range nodes {
						machine, err := system.Node(role, node)
						require.NoError(t, err)
						a := machine.Next()
						if a.Iteration != iteration || a.Channel != channel || a.Kind != kind {
							continue
						}
						l := async.Label{Kind: kind, Iteration: iteration, Channel: channel, Role: role, Node: node, Value: node == elected}
						switch kind {
						case async.KindSend:
							l.Value = a.Values[0]
						case async.KindReceive:
							l.Value, l.Heard = nil, slices.DeleteFunc(system.Inbox(iteration, channel, node), func(m async.Message) bool {
								if role == "proposer" {
									return !slices.Contains(quorum, m.From)
								}
								return m.From != elected || !slices.Contains(quorum, node)
							})
						}
						require.NoError(t, system.Step(l))
					}
				}
			}
		}
	}
	pass(1, 1, 1, 2)
	pass(2, 0, 0, 1)
	pass(3, 0, 0, 1)

	out, completed := async.Output(m, system)
	require.True(t, completed)
	holding := func(n int) paxos.Registers {
		return paxos.Registers{N: sync.Some(n), Pr: sync.Some(paxos.Proposal{Number: n, Value: "abc"})}
	}
	require.Equal(t, []paxos.Registers{holding(15), holding(15), holding(10)}, out.Registers.Values())
	steps := system.Trace().String()
	for _, step := range []string{"proposer1 sends Some 10 on prepare", "proposer0 sends Some 5 on prepare", "Nack {5}", "proposer0 sends Restart", "Accept (15, abc)"} {
		require.Contains(t, steps, step)
	}
	require.NoError(t, adequacy.Witness(system.Trace()))
	outputs, err := m.Eval(t.Context(), sync.Options{Iterations: 3})
	require.NoError(t, err)
	require.True(t, outputs.Contains(out))
}

package async_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/protocols/simplevote"
	"github.com/lockstep/lockstep/sync"
)

func TestMain(m *testing.M) { seeded.Main(m, 200) }

func ExampleProject() {
	m, _ := simplevote.Protocol.Build()
	leader, _ := async.Project(m, "leader", 0, map[string]any{"proposal": true})
	fmt.Println(leader.Next().Kind, leader.Next().Channel)
	leader, _ = leader.Step(true, false, true)
	fmt.Println(leader.Next().Kind, leader.Next().Values[1])
	// Output:
	// receive vote
	// return Some true
}

func ExampleSystem_Explore() {
	m, _ := simplevote.Protocol.Build(sync.WithInput("proposal", true), sync.WithInput("vote", true, true, false))
	system, _ := async.New(m, 1)
	_, _ = system.Explore(context.Background(), 0, func() {
		out, _ := async.Output(m, system)
		fmt.Println(out.Decision)
	})
	// Unordered output:
	// [None]
	// [Some true]
}

func TestForbiddenStepsAreRefusedByRule(t *testing.T) {
	m, err := bosco.Protocol.Build(sync.WithInput("vote", true, true, false))
	require.NoError(t, err)
	system, err := async.New(m, 1)
	require.NoError(t, err)
	label := func(kind async.Kind, node int, v any, heard ...async.Message) async.Label {
		return async.Label{Kind: kind, Iteration: 1, Channel: "vote", Role: "replica", Node: node, Value: v, Heard: heard}
	}
	refused := func(rule, reason string, l async.Label) {
		t.Helper()
		before := system.Trace().String()
		var e *async.RuleError
		require.ErrorAs(t, system.Step(l), &e)
		require.Equal(t, rule, e.Rule)
		require.Contains(t, e.Reason, reason)
		require.Equal(t, before, system.Trace().String())
	}
	yes := func(from int) async.Message { return async.Message{From: from, Value: true} }

	refused("SEND", "the node sends true", label(async.KindSend, 0, false))
	refused("SEND", "no such good node", label(async.KindSend, 3, true))
	refused("RECEIVE", "next action is to send", label(async.KindReceive, 0, nil))
	require.NoError(t, system.Step(label(async.KindSend, 0, true)))
	require.NoError(t, system.Step(label(async.KindSend, 1, true)))
	refused("SEND", "next action is to receive", label(async.KindSend, 0, true))
	refused("BYZ_SEND", "not Byzantine", label(async.KindByzSend, 2, true))
	refused("BYZ_SEND", "not of type bool", label(async.KindByzSend, 3, 7))
	refused("RECEIVE", "fewer than n − f = 3", label(async.KindReceive, 0, nil, yes(0), yes(1)))
	refused("RECEIVE", "replica3 has not sent", label(async.KindReceive, 0, nil, yes(0), yes(1), yes(3)))
	refused("RECEIVE", "replica1 twice", label(async.KindReceive, 0, nil, yes(0), yes(1), yes(1)))
	require.NoError(t, system.Step(label(async.KindByzSend, 3, false)))
	refused("BYZ_SEND", "already sent", label(async.KindByzSend, 3, true))
	refused("RECEIVE", "sent false, not true", label(async.KindReceive, 0, nil, yes(0), yes(1), yes(3)))
	refused("RECEIVE", "replica3 has not sent", label(async.KindReceive, 1, nil, yes(0), yes(1), async.Message{From: 3, Value: false}))
	require.NoError(t, system.Step(label(async.KindReceive, 0, nil, yes(1), async.Message{From: 3, Value: false}, yes(0))))
	refused("RECEIVE", "has returned", label(async.KindReceive, 0, nil, yes(0), yes(1), yes(3)))
	require.False(t, system.Completed())
}

func TestSchedulersAreSeededAndDoWhatTheySay(t *testing.T) {
	seeded.Long(t)
	m, err := bosco.Protocol.Build(sync.WithSize(7, 2, 1))
	require.NoError(t, err)
	system, err := async.New(m, 3)
	require.NoError(t, err)
	run := func(how async.Scheduler, seed uint64) *async.Trace {
		require.NoError(t, system.Run(how, rand.New(rand.NewPCG(seed, 0))))
		return system.Trace()
	}
	cutShort := 0
	for seed := range uint64(30) {
		for _, how := range async.Schedulers() {
			require.Equal(t, run(how, seed).String(), run(how, seed).String())
			if !system.Completed() {
				require.Equal(t, async.Crashes, how)
				cutShort++
			}
		}
		for _, l := range run(async.BareQuorums, seed).Labels() {
			require.True(t, l.Kind != async.KindReceive || len(l.Heard) == 5)
		}
		told := map[any]bool{}
		for _, l := range run(async.Equivocate, seed).OfChannel(1, "vote") {
			if l.Kind == async.KindReceive {
				told[l.Heard[slices.IndexFunc(l.Heard, func(m async.Message) bool { return m.From == 6 })].Value] = true
			}
		}
		require.Len(t, told, 2)
		lagging := run(async.Laggard, seed).Labels()
		for _, l := range lagging[:len(lagging)/2] {
			require.NotEqual(t, lagging[len(lagging)-1].Node, l.Node, "the laggard moves last")
		}
	}
	require.Positive(t, cutShort)
}

// everyInterleaving is the explorer's twin: it takes every step that Step accepts, in every order,
// Byzantine sends included, and shares nothing with Explore but the rules.
func everyInterleaving(t *rapid.T, m *sync.Model[literal.State]) map[string]bool {
	system, err := async.New(m, 1)
	require.NoError(t, err)
	p, start := core.Open(m), system.Trace()
	outputs, seen := map[string]bool{}, map[string]bool{}
	for queue := [][]async.Label{nil}; len(queue) > 0; queue = queue[1:] {
		if len(queue) > 3000 {
			t.Skip("too many interleavings")
		}
		require.NoError(t, system.Replay(start.With(queue[0])))
		if out, done := async.Output(m, system); done {
			outputs[fmt.Sprint(out.Vectors())] = true
		}
		for _, l := range candidates(t, p, system) {
			next := append(slices.Clone(queue[0]), l)
			var steps []string // the set of steps fixes the state
			for _, l := range next {
				steps = append(steps, l.String())
			}
			if slices.Sort(steps); !seen[fmt.Sprint(steps)] && system.Replay(start.With(next)) == nil {
				seen[fmt.Sprint(steps)], queue = true, append(queue, next)
			}
		}
	}
	return outputs
}

func candidates(t *rapid.T, p *core.Program, system *async.System) (labels []async.Label) {
	for _, s := range p.Steps {
		from, to := p.Roles[s.From], p.Roles[s.To]
		for receiver := range to.Good() {
			for sender := from.Good(); sender < from.N && s.Kind == core.Comm; sender++ {
				for _, v := range s.Domain {
					labels = append(labels, async.Label{Kind: async.KindByzSend, Iteration: 1, Channel: s.Name, Role: from.Name, Node: sender, To: receiver, Value: v})
				}
			}
		}
	}
	for _, role := range p.Roles {
		for node := range role.Good() {
			machine, err := system.Node(role.Name, node)
			require.NoError(t, err)
			a := machine.Next()
			l := async.Label{Kind: a.Kind, Iteration: 1, Channel: a.Channel, Role: role.Name, Node: node}
			switch a.Kind {
			case async.KindSend, async.KindChoose:
				for _, l.Value = range a.Values {
					labels = append(labels, l)
				}
			case async.KindReceive:
				for l.Heard = range netwk.Async(netwk.Size{}, system.Inbox(1, a.Channel, node)).All() {
					labels = append(labels, l)
				}
			}
		}
	}
	return labels
}

func TestExplorerEqualsEveryInterleaving(t *testing.T) {
	seeded.Long(t)
	rapid.Check(t, func(t *rapid.T) {
		p := literal.Random(literal.Seeded(rapid.Uint64().Draw(t, "seed")), 2, 2, 2)
		p.Pinned = [literal.Roles]bool{true, true, true}
		m, err := p.Model(nil)
		require.NoError(t, err)
		system, err := async.New(m, 1)
		require.NoError(t, err)
		got := map[string]bool{}
		_, err = system.Explore(t.Context(), 0, func() {
			out, _ := async.Output(m, system)
			got[fmt.Sprint(out.Vectors())] = true
		})
		require.NoError(t, err)
		require.Equal(t, everyInterleaving(t, m), got)
	})
}

func TestOversizedRunsAreRefused(t *testing.T) {
	m, err := bosco.Protocol.Build(sync.WithSize(9000, 0, 0))
	require.NoError(t, err)
	_, err = async.New(m, 1)
	require.ErrorContains(t, err, "the limit for one run is 50000000")
	small, err := seqpaxos.Protocol.Build()
	require.NoError(t, err)
	_, err = async.New(small, -1)
	require.ErrorContains(t, err, "k = -1")
}

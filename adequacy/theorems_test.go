package adequacy_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/adequacy/proptest"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

func TestMain(m *testing.M) { seeded.Main(m, 300) }

func randomModel(t *rapid.T, k int) (*literal.Program, *sync.Model[literal.State]) {
	p := literal.Tractable(literal.Seeded(rapid.Uint64().Draw(t, "seed")), 3, 4, 3, k)
	m, err := p.Model(nil)
	require.NoError(t, err)
	return p, m
}

// randomTrace is a run that may stop at any point.
func randomTrace(t *rapid.T) (*async.System, *async.Trace) {
	m, err := literal.Random(literal.Seeded(rapid.Uint64().Draw(t, "seed")), 5, 9, 4).Model(nil)
	require.NoError(t, err)
	whole := proptest.Traces(m, 3).Draw(t, "trace")
	system, err := async.New(m, whole.Iterations())
	require.NoError(t, err)
	cut := len(whole.Labels()) - rapid.IntRange(0, len(whole.Labels())).Draw(t, "cut")
	require.NoError(t, system.Replay(whole.With(whole.Labels()[:cut])))
	return system, system.Trace()
}

// state spells out a global state: each node's next action, each channel's inboxes, and the outputs so far.
func state(t *rapid.T, system *async.System) (parts []string) {
	trace := system.Trace()
	p := core.Open(trace).Program
	for _, role := range p.Roles {
		for node := range role.Good() {
			machine, err := system.Node(role.Name, node)
			require.NoError(t, err)
			parts = append(parts, fmt.Sprint(machine.Next()))
			for _, s := range p.Steps {
				for it := range trace.Iterations() {
					parts = append(parts, fmt.Sprint(system.Inbox(it+1, s.Name, node)))
				}
			}
		}
	}
	return append(parts, fmt.Sprint(core.Open(trace).Outputs))
}

func TestAllInterleavingsGiveExactlyTheDenotation(t *testing.T) {
	seeded.Long(t)
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(1, 2).Draw(t, "k")
		p, m := randomModel(t, k)
		c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: k})
		require.NoError(t, err)
		require.True(t, c.Equal(), "%+v\n%v", c, m)
		require.Len(t, p.Denotation(k), c.Reached)
	})
}

func TestTheorem51SampledOutputsAreInTheDenotation(t *testing.T) {
	seeded.Long(t)
	rapid.Check(t, func(t *rapid.T) {
		p, m := randomModel(t, 2)
		want, rng := p.Denotation(2), rand.New(rand.NewPCG(1, 2))
		system, err := async.New(m, 2)
		require.NoError(t, err)
		for _, how := range slices.Repeat(async.Schedulers(), 5) {
			require.NoError(t, system.Run(how, rng))
			require.NoError(t, adequacy.Witness(system.Trace()))
			if out, done := async.Output(m, system); done {
				require.NotNil(t, want[fmt.Sprint(out.Vectors())].Records)
			}
		}
	})
}

func TestTheorem52AnAlignedTraceIsPermittedAndEndsInTheSameState(t *testing.T) {
	reordered := 0
	rapid.Check(t, func(t *rapid.T) {
		system, trace := randomTrace(t)
		want, aligned := state(t, system), adequacy.Align(trace)
		require.NoError(t, system.Replay(aligned))
		require.Equal(t, want, state(t, system))
		require.NoError(t, adequacy.Witness(trace))

		var byChannel []async.Label // Definition 5.1, word for word
		for it := range trace.Iterations() {
			for _, s := range core.Open(trace).Program.Steps {
				byChannel = append(byChannel, trace.OfChannel(it+1, s.Name)...)
			}
		}
		require.Equal(t, trace.With(byChannel).String(), aligned.String())
		if aligned.String() != trace.String() {
			reordered++
		}
	})
	require.Positive(t, reordered)
}

func TestLemma41EachProjectionIsALocalRun(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		system, trace := randomTrace(t)
		facts := core.Open(trace)
		for r, role := range facts.Program.Roles {
			for node := range role.Good() {
				want, err := system.Node(role.Name, node)
				require.NoError(t, err)
				require.Equal(t, want.Next(), runAlone(t, trace, r, node).Next())
			}
		}
		for it := range trace.Iterations() {
			for _, s := range facts.Program.Steps {
				checkChannelAlone(t, facts.Program.Roles[s.From].Size, trace.OfChannel(it+1, s.Name))
			}
		}
	})
}

func runAlone(t *rapid.T, trace *async.Trace, role, node int) async.Machine {
	facts := core.Open(trace)
	name := facts.Program.Roles[role].Name
	machine, err := async.Project(trace.Model(), name, node, map[string]any{fmt.Sprint("x", role): facts.Inputs[role][node]})
	require.NoError(t, err)
	step := func(values ...any) {
		machine, err = machine.Step(values...)
		require.NoError(t, err)
	}
	settle := func() {
		for machine.Next().Kind == async.KindReturn && machine.Next().Iteration < trace.Iterations() {
			step()
		}
	}
	settle()
	for _, l := range trace.OfNode(name, node) {
		require.Equal(t, []any{l.Kind, l.Channel}, []any{machine.Next().Kind, machine.Next().Channel})
		var values []any
		for _, m := range l.Heard {
			values = append(values, m.Value)
		}
		switch l.Kind {
		case async.KindSend:
			require.Equal(t, l.Value, machine.Next().Values[0])
		case async.KindChoose:
			values = []any{l.Value}
		}
		step(values...)
		settle()
	}
	return machine
}

// checkChannelAlone is Definition 4.5 on values, without the senders that the product keeps.
func checkChannelAlone(t *rapid.T, sender netwk.Size, labels []async.Label) {
	var broadcast []any
	forged, acted := map[int][]any{}, map[string]bool{}
	for _, l := range labels {
		require.False(t, acted[fmt.Sprint(l.Kind, l.Node, l.To)])
		acted[fmt.Sprint(l.Kind, l.Node, l.To)] = true
		switch l.Kind {
		case async.KindSend:
			broadcast = append(broadcast, l.Value)
		case async.KindByzSend:
			forged[l.To] = append(forged[l.To], l.Value)
		case async.KindReceive:
			var heard []any
			for _, m := range l.Heard {
				heard = append(heard, m.Value)
			}
			require.True(t, netwk.Async(sender, slices.Concat(broadcast, forged[l.Node])).Contains(heard))
		}
	}
}

func TestLemma42AnyOrderWithTheSameProjectionsIsARun(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		system, trace := randomTrace(t)
		want, labels, draw := state(t, system), slices.Clone(trace.Labels()), literal.Seeded(1)
		for swaps := 20 * len(labels); swaps > 0 && len(labels) > 1; swaps-- {
			i := draw(len(labels) - 1)
			a, b := labels[i], labels[i+1]
			if (a.Role != b.Role || a.Node != b.Node) && (a.Iteration != b.Iteration || a.Channel != b.Channel) {
				labels[i], labels[i+1] = b, a
			}
		}
		require.NoError(t, system.Replay(trace.With(labels)))
		require.Equal(t, want, state(t, system))
	})
}

func TestEveryCounterexampleReplaysInAsync(t *testing.T) {
	seeded.Long(t)
	lifted := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		p := literal.Random(literal.Seeded(rapid.Uint64().Draw(t, "seed")), 3, 5, 3)
		m, err := p.Model(func(_ *sync.Scope, x literal.State) []sync.Property {
			noTwo := func(w sync.World) bool { return x.X.A.In(w).Count(2) == 0 }
			return []sync.Property{sync.Always("safe", noTwo), sync.Progress("live", 2, noTwo)}
		})
		require.NoError(t, err)
		report, err := m.Check(t.Context(), sync.Options{Iterations: 1})
		require.NoError(t, err)
		for _, r := range report.Results {
			if r.Counterexample == nil {
				continue
			}
			trace, err := adequacy.Lift(r.Counterexample)
			require.NoError(t, err)
			replayed, err := adequacy.Replay(trace)
			require.NoError(t, err)
			require.NoError(t, replayed.Differs)
			require.Equal(t, r.Counterexample.String(), replayed.Story())
			_, err = json.Marshal(trace)
			require.NoError(t, err)
			lifted[r.Name]++
		}
	})
	require.Len(t, lifted, 2)
}

// A node sends and receives on just the channels of Δ that its role has a part in, in that order.
func TestLemma53EachNodeKeepsTheOrderOfTheChannelContext(t *testing.T) {
	seeded.Long(t)
	rapid.Check(t, func(t *rapid.T) {
		_, m := drawMix(t, 0, oracle.Everything&^oracle.Weakened, 2)
		system, err := async.New(m, 2)
		require.NoError(t, err)
		require.NoError(t, system.Run(rapid.SampledFrom(async.Schedulers()).Draw(t, "scheduler"), rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "run"), 0))))
		for _, r := range core.Open(m).Roles {
			role, want := r.Name, []string{}
			for _, c := range slices.Repeat(m.Channels(), 2) {
				want = append(want, lo.Compact([]string{lo.Ternary(c.From == role, "send "+c.Name, ""), lo.Ternary(c.To == role, "receive "+c.Name, "")})...)
			}
			for node := range r.Good() {
				got := lo.FilterMap(system.Trace().OfNode(role, node), func(l async.Label, _ int) (string, bool) {
					return fmt.Sprint(l.Kind, " ", l.Channel), l.Kind != async.KindChoose
				})
				require.Equal(t, want[:lo.Ternary(system.Completed(), len(want), len(got))], got)
			}
		}
	})
}

package chandratoueg_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy/proptest"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/script"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/protocols/chandratoueg"
	"github.com/lockstep/lockstep/sync"
)

func TestMain(m *testing.M) { seeded.Main(m, 100) }

func verdicts(t *testing.T, p sync.Protocol[chandratoueg.State], k int, properties ...string) []sync.Verdict {
	m, err := p.Build()
	require.NoError(t, err)
	report, err := m.Check(t.Context(), sync.Options{Iterations: k, Properties: properties})
	require.NoError(t, err)
	return lo.Map(report.Results, func(r sync.Result, _ int) sync.Verdict { return r.Verdict })
}

func TestLemmas2And3(t *testing.T) {
	for _, p := range []sync.Protocol[chandratoueg.State]{chandratoueg.Protocol, chandratoueg.Halting} {
		require.Equal(t, []sync.Verdict{sync.Holds, sync.Holds}, verdicts(t, p, 6, "decides-locked", "one-lock"))
	}
	// Each process decides its own estimate at once, and stamps it.
	rash := chandratoueg.Protocol
	rash.Body = func(_ *sync.Scope, x chandratoueg.State) sync.Prog[chandratoueg.State] {
		return sync.Ret(chandratoueg.State{
			Decision: sync.Map(x.Estimate, func(e chandratoueg.Estimate) sync.Option[int] { return sync.Some(e.Value) }),
			Round:    sync.Const[chandratoueg.Process](2),
			Estimate: sync.Map(x.Estimate, func(e chandratoueg.Estimate) chandratoueg.Estimate {
				return chandratoueg.Estimate{Value: e.Value, Stamp: 1}
			}),
		})
	}
	require.Equal(t, []sync.Verdict{sync.Violated, sync.Violated}, verdicts(t, rash, 1, "decides-locked", "one-lock"))
}

// Lemma 1: in a run that can go no further a minority at most has crashed. Lemma 4: all others have been in every round.
func TestLemmas1And4(t *testing.T) {
	crashes := 0
	rapid.Check(t, func(rt *rapid.T) {
		n, k := rapid.IntRange(1, 7).Draw(rt, "n"), rapid.IntRange(1, 9).Draw(rt, "k")
		m, err := chandratoueg.Protocol.Build(sync.WithSize(n, sync.Default, 0))
		require.NoError(rt, err)
		system, err := async.New(m, k)
		require.NoError(rt, err)
		require.NoError(rt, system.Run(async.Crashes, rand.New(rand.NewPCG(rapid.Uint64().Draw(rt, "seed"), 0))))
		correct := lo.Filter(lo.Range(n), func(node, _ int) bool { return lo.Must(system.Node("process", node)).Next().Kind == async.KindReturn })
		require.GreaterOrEqual(rt, len(correct), n-(n-1)/2)
		crashes += n - len(correct)
		for _, node := range correct {
			require.Equal(rt, lo.RangeFrom(1, k), lo.FilterMap(system.Trace().OfNode("process", node), func(l async.Label, _ int) (int, bool) {
				return l.Iteration, l.Kind == async.KindSend && l.Channel == "estimate"
			}))
		}
	})
	require.Positive(t, crashes)
}

// Every run with a trusted process is finite: all live processes decide, and one that has decided takes no part.
func TestTheorem2(t *testing.T) {
	seeded.Long(t)
	require.Equal(t, []sync.Verdict{sync.Holds}, verdicts(t, chandratoueg.Halting, 4, "termination"))
	m, err := chandratoueg.Halting.Build()
	require.NoError(t, err)
	halted := 0
	rapid.Check(t, func(rt *rapid.T) {
		trace := proptest.Traces(m, 5).Draw(rt, "trace")
		for _, l := range trace.Labels() {
			if l.Kind == async.KindSend && l.Channel != "decide" && l.Iteration > 1 && core.Open(trace).Outputs[l.Iteration-2][0][l.Node] != sync.None[int]() {
				require.Regexp(rt, `^(None|decided \d)$`, fmt.Sprint(l.Value))
				halted++
			}
		}
	})
	require.Positive(t, halted)

	unheard := chandratoueg.Halting
	unheard.Properties = func(_ *sync.Scope, x chandratoueg.State) []sync.Property {
		return []sync.Property{sync.Termination(x.Decision, 1, sync.OneHeard[chandratoueg.Process]())}
	}
	require.Equal(t, []sync.Verdict{sync.Violated}, verdicts(t, unheard, 1, "termination"), "the trusted process must get its turn")
}

// The paper's processes 1 to 5 are 0 to 4 here. Its first two fall silent in round 2, and here are only not listened to.
func TestTheRunOfTable6(t *testing.T) {
	m, err := chandratoueg.Protocol.Build(sync.WithSize(5, 2, 0), sync.WithInput("value", 1, 2, 3, 4, 5))
	require.NoError(t, err)
	system := script.Script{Hears: func(l async.Label, from int) bool {
		if l.Channel != "propose" {
			return from >= 2
		}
		return from != l.Iteration-1 || l.Iteration == 1 && l.Node == 4
	}}.Run(t, m, 4)
	estimates := func(round int) []string {
		return lo.Map(script.Sent(system, round, "estimate"), func(text string, _ int) string {
			return strings.Join(regexp.MustCompile(`\d+`).FindAllString(text, 2), ",")
		})
	}
	require.Equal(t, "Some 3", script.Sent(system, 1, "propose")[0])
	require.Equal(t, []string{"false", "false", "true"}, script.Sent(system, 1, "ack")[2:])
	require.Equal(t, "3,1", estimates(2)[0])
	require.Equal(t, []string{"3,0", "4,0", "3,1"}, estimates(2)[2:])
	require.Equal(t, []string{"false", "false", "false"}, script.Sent(system, 2, "ack")[2:])
	require.Equal(t, []string{"3,0", "4,0", "3,1"}, estimates(3)[2:])
	require.Equal(t, "Some 3", script.Sent(system, 3, "propose")[2])
	require.Equal(t, []string{"false", "false"}, script.Sent(system, 3, "ack")[3:])
	require.Equal(t, []string{"3,3", "4,0", "3,1"}, estimates(4)[2:])
	require.Equal(t, "false", script.Sent(system, 4, "ack")[2])
	out, _ := async.Output(m, system)
	require.Equal(t, make([]sync.Option[int], 5), out.Decision.Values())
}

package paxos_test

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/dev/script"
	"github.com/lockstep/lockstep/protocols/paxos"
	"github.com/lockstep/lockstep/sync"
)

func Example() {
	m, _ := paxos.OwnValue.Build()
	report, _ := m.Check(context.Background(), sync.Options{Properties: []string{"agreement"}})
	fmt.Println(report.Verdict())
	// Output: violated
}

// In the run of the thesis's section 3.6, its P4 and P5 are proposers 0 and 1, and A1 to A3 are acceptors 0 to 2.
// P5 is elected first, and then P4 twice.
var (
	quorums = [][]int{{0, 1}, {1, 2}}
	elected = []int{1: 1, 2: 0, 3: 0}
	values  = sync.WithInput("value", "def", "abc")
)

func elect(l async.Label) any { return l.Channel == "elected" && l.Node == elected[l.Iteration] }

func holding(n int) paxos.Registers {
	return paxos.Registers{N: sync.Some(n), Pr: sync.Some(paxos.Proposal{Number: n, Value: "abc"})}
}

func TestTheThesisRun(t *testing.T) {
	m, err := paxos.Protocol.Build(values)
	require.NoError(t, err)
	system := script.Script{Chooses: elect, Hears: func(l async.Label, from int) bool {
		if proposer := elected[l.Iteration]; l.Role == "acceptor" {
			return from == proposer && slices.Contains(quorums[proposer], l.Node)
		}
		return slices.Contains(quorums[elected[l.Iteration]], from)
	}}.Run(t, m, 3)
	out, completed := async.Output(m, system)
	require.True(t, completed)
	require.Equal(t, []paxos.Registers{holding(15), holding(15), holding(10)}, out.Registers.Values())
	for _, step := range []string{"proposer1 sends Some 10 on prepare", "proposer0 sends Some 5 on prepare", "Nack {5}", "proposer0 sends Restart", "Accept (15, abc)"} {
		require.Contains(t, system.Trace().String(), step)
	}
	outputs, err := m.Eval(t.Context(), sync.Options{Iterations: 3})
	require.NoError(t, err)
	require.True(t, outputs.Contains(out))
}

// Here nothing is lost: only the quorums keep A1 from P5, and A3 from P4.
func TestTheThesisRunInSessions(t *testing.T) {
	seeded.Long(t)
	m, err := paxos.Thesis.Build(values)
	require.NoError(t, err)
	system := script.Script{Chooses: elect, Hears: func(l async.Label, from int) bool {
		return l.Channel != "join" || slices.Contains(quorums[l.Node], from)
	}}.Run(t, m, 3)
	out, _ := async.Output(m, system)
	require.Equal(t, []paxos.Registers{holding(15), holding(15), holding(10)}, out.Registers.Values())
	require.Equal(t, [][]string{{"Restart", "Accept"}, {"Restart", "idle"}, {"Accept", "idle"}},
		lo.Times(3, func(i int) []string { return script.Sent(system, i+1, "decision") }))
	require.Contains(t, script.Sent(system, 2, "l1b")[1], "Nack {5}")
	outputs, err := m.Eval(t.Context(), sync.Options{Iterations: 3})
	require.NoError(t, err)
	require.True(t, outputs.Contains(out))
}

func TestTerminationNeedsTheWeakBranchAndEachAssumption(t *testing.T) {
	seeded.OnlyInCI(t)
	check := func(p sync.AnyProtocol) sync.Result {
		m, err := p.BuildAny()
		require.NoError(t, err)
		report, err := m.Check(t.Context(), sync.Options{Properties: []string{"termination"}, Iterations: 2})
		require.NoError(t, err)
		if c := report.Results[0].Counterexample; c != nil {
			_, err := adequacy.Lift(c)
			require.NoError(t, err)
		}
		return report.Results[0]
	}
	assuming := func(assume ...sync.Assumption) sync.AnyProtocol {
		p := paxos.Thesis
		p.Properties = func(_ *sync.Scope, x paxos.Sessions) []sync.Property {
			return []sync.Property{sync.Progress("termination", 4, func(w sync.World) bool {
				return x.Accepted.In(w).CountFunc(func(s sync.Set[paxos.Proposal]) bool { return s.Len() > 0 }) >= 2
			}, assume...)}
		}
		return p
	}
	require.Equal(t, sync.Holds, check(paxos.Thesis).Verdict)
	require.Equal(t, sync.Violated, check(paxos.Protocol).Verdict, "an Accept is missed, and its proposer has stopped")
	require.Equal(t, sync.Holds, check(assuming(sync.OneChooses("elected", true), sync.Up[paxos.Acceptor]())).Verdict)
	require.Equal(t, sync.Violated, check(assuming(sync.Up[paxos.Acceptor](), sync.Up[paxos.Proposer]())).Verdict)
	require.Equal(t, sync.Violated, check(assuming(sync.OneChooses("elected", true))).Verdict)
}

// A proposer ends once it has sent its proposal, accepted or not. So with two at once, all can end with nothing chosen.
func TestTheThesisCanEndWithNothingChosen(t *testing.T) {
	m, err := paxos.Thesis.Build()
	require.NoError(t, err)
	system := script.Script{
		Chooses: func(l async.Label) any { return l.Channel == "elected" || l.Channel == "decision:crash" && l.Node == 1 },
		Hears:   func(async.Label, int) bool { return true },
	}.Run(t, m, 2)
	require.Equal(t, []string{"Accept", "Abort"}, script.Sent(system, 1, "decision"))
	require.Equal(t, []string{"idle", "idle"}, script.Sent(system, 2, "decision"))
	out, _ := async.Output(m, system)
	require.Equal(t, slices.Repeat([]paxos.Registers{{N: sync.Some(10)}}, 3), out.Registers.Values())
}

func Example_localType() {
	m, _ := paxos.Thesis.Build()
	fmt.Println(regexp.MustCompile(`⟨.*⟩`).ReplaceAllString(m.LocalTypes()["acceptor"], ""))
	// Output:
	// μt.
	// [proposer]!u join .
	// [proposer]?u l1a .
	// [proposer]!u l1b .
	// [proposer]?w decision {
	//   Accept .
	//     [proposer]?w l2a .
	//     end
	// ⊕ Restart . t
	// ⊕ Abort (default) . end
	// }
}

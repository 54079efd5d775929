package adequacy_test

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/adequacy/proptest"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/sync"
)

// honest is what a program of only good nodes may have, where each step is one of its node's own.
const honest = oracle.Rounds | oracle.Peers | oracle.Tallies | oracle.Certificates

// reopened replays a trace from its file.
func reopened(t require.TestingT, trace *async.Trace, p sync.AnyProtocol) *adequacy.Replayed {
	data, err := json.Marshal(trace)
	require.NoError(t, err)
	stored, err := async.ParseTrace(data, p)
	require.NoError(t, err)
	require.Equal(t, trace.String(), stored.String())
	replayed, err := adequacy.Replay(stored)
	require.NoError(t, err)
	require.NoError(t, replayed.Differs)
	return replayed
}

func TestProjectedAndHandwrittenBranchesGiveExactlyTheDenotation(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(3)()
	rapid.Check(t, func(t *rapid.T) {
		p, m := drawMix(t, oracle.Branches, 0, 2)
		k := lo.Ternary(p.Sizes[0].N+p.Sizes[1].N+p.Sizes[2].N == 3, 2, 1)
		for _, nodes := range [][]async.Replacement{nil, p.ByHand()} {
			c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: lo.Ternary(nodes == nil, k, 1), Nodes: nodes})
			require.NoError(t, err)
			require.True(t, c.Equal(), "%+v", c)
			c, err = adequacy.Sampled(t.Context(), m, adequacy.Options{Iterations: 3, Runs: 12, Nodes: nodes})
			require.NoError(t, err)
			require.Zero(t, c.Outside)
		}
	})
}

// reduce is what is left of a local type after a step, which must be its first.
func reduce(t *rapid.T, p *core.Program, rest []core.LocalTerm, l async.Label) []core.LocalTerm {
	require.NotEmpty(t, rest, "%v is past the end of the type", l)
	head := rest[0]
	require.False(t, head.End, "%v comes after end", l)
	require.Equal(t, p.Prefix(head.Action), p.Prefix(core.Action{Step: p.StepNamed(l.Channel), Receive: l.Kind != async.KindSend}))
	if head.Arms == nil {
		return rest[1:]
	}
	labels := core.Spoken(lo.Without(append(lo.Map(l.Heard, func(m async.Message, _ int) any { return m.Value }), l.Value), nil))
	arms := lo.Filter(head.Arms, func(arm core.LocalArm, _ int) bool { return slices.Contains(labels, arm.Label) })
	require.Len(t, arms, len(lo.Uniq(labels)), "%v has a label that the type has not", l)
	bodies := lo.FlatMap(arms, func(arm core.LocalArm, _ int) []core.LocalTerm { return arm.Body })
	goOn, ends := lo.FilterReject(bodies, func(term core.LocalTerm, _ int) bool { return !term.End })
	return slices.Concat(goOn, rest[1:], lo.Ternary(len(ends) == len(arms), ends[:min(1, len(ends))], nil))
}

// Torres, Theorem 1. A crashed node has any type.
func TestSubjectReduction(t *testing.T) {
	seeded.Long(t)
	rapid.Check(t, func(t *rapid.T) {
		_, m := drawMix(t, oracle.Branches, honest, 1)
		p, trace := core.Open(m), proptest.Traces(m, 3).Draw(t, "trace")
		for r, role := range p.Roles {
			for node := range role.N {
				machine, err := async.Project(m, role.Name, node, lo.PickByKeys(map[string]any{"x": lo.NthOrEmpty(core.Open(trace).Inputs[0], node)}, lo.Ternary(r == 0, []string{"x"}, nil)))
				require.NoError(t, err)
				rest, said, crashed := p.Locals[r], map[int]bool{}, false
				for _, l := range trace.OfNode(role.Name, node) {
					if machine.Next().Kind == async.KindReturn {
						if ended := len(rest) > 0 && rest[0].End; !ended && !crashed {
							require.Empty(t, rest, "the node returns, and its type goes on")
							rest = p.Locals[r]
						}
						clear(said)
						machine = lo.Must(machine.Step())
					}
					s := &p.Steps[p.StepNamed(l.Channel)]
					if !machine.Idle() && (l.Kind != async.KindSend || !said[s.Twin]) {
						require.False(t, crashed, "%v comes after a crash", l)
						rest, crashed = reduce(t, p, rest, l), s.Crash && l.Value == true
						said[s.Twin] = said[s.Twin] || l.Kind == async.KindSend
					}
					machine = lo.Must(machine.Step(lo.Ternary(l.Kind == async.KindChoose, []any{l.Value}, lo.Map(l.Heard, func(m async.Message, _ int) any { return m.Value }))...))
				}
			}
		}
	})
}

// Torres, Theorem 2. Whichever nodes stop, among those that may, some other node can move until all others are done.
func TestNoWellTypedSystemIsStuck(t *testing.T) {
	seeded.Long(t)
	rapid.Check(t, func(t *rapid.T) {
		_, m := drawMix(t, oracle.Branches, honest, 1)
		p := core.Open(m)
		system, err := async.New(m, 2)
		require.NoError(t, err)
		stopped, stops := map[string]bool{}, map[string]int{}
		for {
			var moves []async.Label
			waiting := false
			for _, role := range p.Roles {
				for node := range role.N {
					a := lo.Must(system.Node(role.Name, node)).Next()
					if a.Kind == async.KindReturn || stopped[role.Node(node)] {
						continue
					}
					l := async.Label{Kind: a.Kind, Iteration: a.Iteration, Channel: a.Channel, Role: role.Name, Node: node}
					if waiting = true; a.Kind != async.KindReceive {
						l.Value = rapid.SampledFrom(a.Values).Draw(t, "")
					} else if l.Heard = system.Inbox(a.Iteration, a.Channel, node); len(l.Heard) < p.Steps[p.StepNamed(a.Channel)].Delivery.Least() {
						continue
					}
					moves = append(moves, l)
				}
			}
			if !waiting {
				return
			}
			require.NotEmpty(t, moves, "stuck after\n%v", system.Trace())
			l := rapid.SampledFrom(moves).Draw(t, "")
			require.NoError(t, system.Step(l))
			// A role that sends weakly reliably crashes by a step of its own.
			if role := p.Roles[p.RoleNamed(l.Role)]; stops[role.Name] < role.F && role.Crashed == nil && rapid.IntRange(0, 9).Draw(t, "") == 9 {
				stopped[role.Node(l.Node)] = true
				stops[role.Name]++
			}
		}
	})
}

func TestAllInterleavingsOfBranchesWithAnyOtherFormGiveExactlyTheDenotation(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(3)()
	rapid.Check(t, func(t *rapid.T) {
		_, m := drawMix(t, oracle.Branches, oracle.Everything, 2)
		c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: 1})
		require.NoError(t, err)
		require.True(t, c.Equal(), "%+v", c)
		c, err = adequacy.Sampled(t.Context(), m, adequacy.Options{Iterations: 2, Runs: 24})
		require.NoError(t, err)
		require.Zero(t, c.Outside)
	})
}

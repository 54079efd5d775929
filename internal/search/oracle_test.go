package search_test

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/sync"
)

func TestMain(m *testing.M) { seeded.Main(m, 400) }

// The evaluator's shortcuts, each turned off or taken at once.
func smallLattices(s *eval.Shortcuts) { s.SmallLattice = 1 }
func wholeLattices(s *eval.Shortcuts) { s.SmallLattice, s.KindsAfter = math.MaxInt, math.MaxInt }
func foldedTells(s *eval.Shortcuts)   { s.Tells = false }
func noClouds(s *eval.Shortcuts)      { s.Clouds = false }
func kindsAtOnce(s *eval.Shortcuts)   { s.KindsAfter = 0 }
func fewBags(s *eval.Shortcuts)       { s.Bags = 2 }
func noSubBags(s *eval.Shortcuts)     { s.FewCopies = -1 }
func noSymmetry(s *eval.Shortcuts)    { s.Symmetry = false }

// eachWayToFold runs f with every fold tested for commutation, with none, without clouds, with Tells folded, by kinds of message,
// with all worlds factored, with bags soon forgotten, and as the product does.
func eachWayToFold(t *rapid.T, f func(context.Context)) {
	for _, change := range []func(*eval.Shortcuts){smallLattices, wholeLattices, noClouds, foldedTells, kindsAtOnce, productsAtOnce, fewBags} {
		f(eval.WithShortcuts(t.Context(), change))
	}
	f(t.Context())
}

func TestEvaluatorEqualsLiteralDefinition(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
		k := 1 + draw(2)
		p := literal.Tractable(draw, 4, 4, 3, k)
		want, others := p.Denotation(k), p.Denotation(k-1)
		maps.Copy(others, want)
		m, err := p.Model(nil)
		require.NoError(t, err)
		eachWayToFold(t, func(ctx context.Context) {
			got, err := m.Eval(ctx, sync.Options{Iterations: k, Workers: 1 + draw(3)})
			require.NoError(t, err)
			require.EqualValues(t, len(want), got.Size().Int64(), "%v\n%v", m.Config(), m)
			listed := map[string]bool{}
			for record := range got.All() {
				listed[fmt.Sprint(record.Vectors())] = true
				require.NotNil(t, want[fmt.Sprint(record.Vectors())].Records)
			}
			require.Len(t, listed, len(want))
			for _, v := range others { // near misses as well as members
				_, member := want[fmt.Sprint(v.Records)]
				require.Equal(t, member, got.Contains(literal.StateOf(v.Records)))
			}
		})
	})
}

func TestAFoldThatMakesOneExceptionIsNotTakenToCommute(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := literal.OneFold(literal.Seeded(rapid.Uint64().Draw(t, "seed")))
		m, err := p.Model(nil)
		require.NoError(t, err)
		want := p.Denotation(1)
		eachWayToFold(t, func(ctx context.Context) {
			got, err := m.Eval(ctx, sync.Options{})
			require.NoError(t, err)
			requireSet(t, want, got)
		})
	})
}

func requireSet(t *rapid.T, want literal.Set, got *sync.Denotation[literal.State]) {
	var listed []string
	for record := range got.All() {
		listed = append(listed, fmt.Sprint(record.Vectors()))
	}
	require.Equal(t, slices.Sorted(maps.Keys(want)), slices.Sorted(slices.Values(listed)))
}

// The lattice is held to the literal definition above, so it can be the twin at sizes that one cannot reach.
func TestOnePassEqualsLatticeAtLargerSizes(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
		p := literal.Random(draw, 5, 5, 2)
		for r := range p.Sizes {
			more := draw(4)
			p.Sizes[r].N, p.Sizes[r].F, p.Sizes[r].B = p.Sizes[r].N+more, p.Sizes[r].F+more, p.Sizes[r].B+more
		}
		m, err := p.Model(nil)
		require.NoError(t, err)
		var sets []*sync.Denotation[literal.State]
		eachWayToFold(t, func(ctx context.Context) {
			set, err := m.Eval(ctx, sync.Options{Iterations: 1})
			require.NoError(t, err)
			sets = append(sets, set)
		})
		for _, set := range sets[1:] {
			require.True(t, sets[0].Equal(set), "%v\n%v", m.Config(), m)
		}
	})
}

// A goal is a random test of how many live nodes of role A hold some value in x.
type goal struct{ value, least int }

func (g goal) in(w sync.World, x literal.State) bool { return x.X.A.In(w).Count(g.value) >= g.least }

func (g goal) literal(v literal.Value, down []literal.Place) bool {
	count := 0
	for i, held := range v.Records[0][0] {
		if held == g.value && !slices.Contains(down, literal.Place{Index: i}) {
			count++
		}
	}
	return count >= g.least
}

func TestCheckerFindsTheShortestAndCheapestViolation(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	violations := 0
	rapid.Check(t, func(t *rapid.T) {
		draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
		p, bad := literal.Tractable(draw, 3, 4, 3, 3), goal{1 + draw(3), 1 + draw(2)}
		m, err := p.Model(func(_ *sync.Scope, x literal.State) []sync.Property {
			return []sync.Property{
				sync.Always("safe", func(w sync.World) bool { return !bad.in(w, x) }),
				sync.Reachable("unsafe", func(w sync.World) bool { return bad.in(w, x) }),
			}
		})
		require.NoError(t, err)
		first, cheapest := -1, math.MaxInt
		for it := 0; it <= 3 && first < 0; it++ {
			for _, v := range p.Denotation(it) {
				if bad.literal(v, nil) {
					first, cheapest = it, min(cheapest, v.Cost)
				}
			}
		}
		eachWayToFold(t, func(ctx context.Context) {
			report, err := m.Check(ctx, sync.Options{Iterations: 2})
			require.NoError(t, err)
			safe, found := report.Results[0], first >= 0 && first <= 2
			require.Equal(t, found, safe.Verdict == sync.Violated)
			require.Equal(t, found, report.Results[1].Verdict == sync.Holds)
			if safe.Verdict == sync.Proved {
				require.Equal(t, -1, first, "proved, but false after the bound")
			}
			if found {
				violations++
				run := core.Open(safe.Counterexample).History
				require.Len(t, run.Moves, first)
				require.Equal(t, cheapest, faults(safe.Counterexample))
			}
		})
	})
	require.Positive(t, violations)
}

// faults counts a run's missed and forged messages.
func faults(c *sync.Counterexample) (n int) {
	run := core.Open(c).History
	for _, steps := range run.Moves {
		for i, moves := range steps {
			s := run.Program.Steps[i]
			for _, move := range moves {
				if good := run.Program.Roles[s.From].Good(); s.Kind == core.Comm {
					n += good
					for _, m := range move.Heard {
						if m.From < good {
							n--
						} else {
							n++
						}
					}
				}
			}
		}
	}
	return n
}

// networks lists each tolerated set of crashes, with the nodes that are then always heard.
func networks(p *literal.Program, oneHeard, bUp bool) (all []literal.Network) {
	var nodes []literal.Place
	for r, size := range p.Sizes {
		for i := range size.Good() {
			nodes = append(nodes, literal.Place{Role: r, Index: i})
		}
	}
subsets:
	for subset := range 1 << len(nodes) {
		var down, live []literal.Place
		var crashed [literal.Roles]int
		for i, node := range nodes {
			if subset>>i&1 == 0 {
				live = append(live, node)
				continue
			}
			down = append(down, node)
			if crashed[node.Role]++; crashed[node.Role] > p.Sizes[node.Role].F-p.Sizes[node.Role].B || bUp && node.Role == 1 {
				continue subsets
			}
		}
		if !oneHeard {
			all = append(all, literal.Network{Down: down, Heard: live})
		}
		for _, node := range live {
			if oneHeard && node.Role == 0 {
				all = append(all, literal.Network{Down: down, Heard: []literal.Place{node}})
			}
		}
	}
	return all
}

func TestProgressEqualsLiteralDefinition(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	verdicts := map[[2]bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
		p, avoid, within := literal.Tractable(draw, 3, 3, 2, 4), goal{draw(3), 1 + draw(2)}, 1+draw(2)
		oneHeard, bUp := draw(2) == 1 && p.Sizes[0].Good() > 0, draw(2) == 1
		starts := 2
		if p.Once = draw(3) == 0; p.Once {
			starts, within = 1, 1
		}
		var assume []sync.Assumption
		if oneHeard {
			assume = append(assume, sync.OneHeard[literal.A]())
		}
		if bUp {
			assume = append(assume, sync.Up[literal.B]())
		}
		m, err := p.Model(func(_ *sync.Scope, x literal.State) []sync.Property {
			return []sync.Property{sync.Progress("live", within, func(w sync.World) bool { return !avoid.in(w, x) }, assume...)}
		})
		require.NoError(t, err)
		stalls := false
		for _, net := range networks(p, oneHeard, bUp) {
			down := net.Down
			if p.Once { // those that crash may be heard, and need not be
				net.Down = nil
			}
			for k := range starts {
				states := p.Denotation(k)
				for range within {
					states = p.Next(states, net)
					for key, v := range states {
						if !avoid.literal(v, down) {
							delete(states, key)
						}
					}
				}
				stalls = stalls || len(states) > 0
			}
		}
		verdicts[[2]bool{p.Once, stalls}]++
		eachWayToFold(t, func(ctx context.Context) {
			report, err := m.Check(ctx, sync.Options{Iterations: 1})
			require.NoError(t, err)
			require.Equal(t, stalls, report.Verdict() == sync.Violated, "%v\n%v", m.Config(), m)
			if stalls {
				_, err = adequacy.Lift(report.Results[0].Counterexample)
				require.NoError(t, err)
			}
		})
	})
	require.Len(t, verdicts, 4)
}

func TestEvaluatorEqualsDenote(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := literal.Tractable(literal.Seeded(rapid.Uint64().Draw(t, "seed")), 3, 4, 3, 1)
		m, err := p.Model(nil)
		require.NoError(t, err)
		want := map[string]bool{}
		for _, start := range p.Start() {
			outputs, err := core.Denote(core.Open(m), recordOf(start.Records), 1)
			require.NoError(t, err)
			for _, output := range outputs {
				want[output.Key()] = true
			}
		}
		set, err := m.Eval(t.Context(), sync.Options{Iterations: 1})
		require.NoError(t, err)
		got := map[string]bool{}
		for state := range set.All() {
			got[recordOf(state.Vectors()).Key()] = true
		}
		require.Equal(t, want, got)
	})
}

func recordOf(records []literal.Vectors) (r core.Record) {
	for _, record := range records {
		for _, vector := range record {
			r = append(r, lo.ToAnySlice(vector))
		}
	}
	return r
}

func TestDenoteRefusesWhatTheDefinitionLacks(t *testing.T) {
	t.Parallel()
	led := func(p *oracle.Program) bool {
		return p.Has(func(s oracle.Statement) bool { return s.Form == oracle.Lead })
	}
	m := lo.Must(oracle.Programs(oracle.Leaders, 0, 1, led).Example(1).Build())
	_, err := core.Denote(core.Open(m.AnyModel), nil, 1)
	require.ErrorContains(t, err, "a form that Definition 2.3 does not")
}

package search_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/sync"
)

type folded = sync.At[folding, int]

// folding is a role whose nodes fold messages by a random table, in which some messages often act alike.
type folding struct{}

func foldingModel(t *rapid.T, message func(x folded) folded, settings ...sync.Setting) *sync.Model[folded] {
	draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
	rows := lo.Times(3, func(int) [3]int { return [3]int{draw(3), draw(3), draw(3)} })
	table := lo.Times(9, func(int) [3]int { return rows[draw(3)] })
	table[draw(3)][draw(3)] = draw(3)
	watched, most := draw(3), draw(4)
	return lo.Must(sync.Protocol[folded]{
		Name: "folding", Roles: []sync.AnyRole{sync.Role[folding]{N: 3}},
		Init: func(*sync.Scope) folded { return sync.Input[folding]("x", 0, 1) },
		Body: func(_ *sync.Scope, x folded) sync.Prog[folded] {
			return sync.Comm("c", message(x).Forgeable(1, 3), sync.Const[folding](0), func(acc, m int) int { return table[m][acc] })
		},
		Properties: func(_ *sync.Scope, x folded) []sync.Property {
			return []sync.Property{sync.Monitor("few", nil, func(before int, w sync.World) (int, error) {
				n := x.In(w).Count(watched)
				return n, lo.Ternary(n == most && before == most+1, errors.New("one fewer"), nil)
			})}
		},
	}.Build(settings...))
}

// checked is a search's verdict and worlds. Its counterexample must replay.
func checked(ctx context.Context, t *rapid.T, m *sync.Model[folded]) []any {
	report, err := m.Check(ctx, sync.Options{Iterations: 3})
	require.NoError(t, err)
	if c := report.Results[0].Counterexample; c != nil {
		_, err := adequacy.Lift(c)
		require.NoError(t, err)
	}
	return []any{report.Results[0].Verdict, report.Worlds}
}

func TestManyCopiesAndKindsOfMessageEqualTheWholeLattice(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(2)()
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(5, 9).Draw(t, "n")
		f := rapid.IntRange(0, n-1).Draw(t, "f")
		m := foldingModel(t, func(x folded) folded { return x }, sync.WithSize(n, f, rapid.IntRange(0, min(f, 3)).Draw(t, "b")))
		whole := eval.WithShortcuts(t.Context(), wholeLattices)
		want, outputs := checked(whole, t, m), lo.Must(m.Eval(whole, sync.Options{Iterations: 2}))
		byKind := eval.WithShortcuts(t.Context(), kindsAtOnce)
		for _, ctx := range []context.Context{t.Context(), byKind, eval.WithShortcuts(byKind, fewBags)} {
			require.Equal(t, want, checked(ctx, t, m))
			require.True(t, outputs.Equal(lo.Must(m.Eval(ctx, sync.Options{Iterations: 2}))))
		}
	})
}

func TestNodesThatCarryNothingMayForgetTheirID(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(2)()
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(2, 5).Draw(t, "n")
		m := foldingModel(t, func(folded) folded { return sync.ID[folding]() }, sync.WithSize(n, rapid.IntRange(1, n-1).Draw(t, "f"), rapid.IntRange(0, 1).Draw(t, "b")))
		require.Equal(t, checked(eval.WithShortcuts(t.Context(), noSymmetry), t, m), checked(t.Context(), t, m))
	})
}

// The function is a random one of the whole multiset. A link that is down changes how many of the same messages may be missed.
func TestSmallerBagsGiveWhatLinesDo(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(4)()
	rapid.Check(t, func(t *rapid.T) {
		draw, n := literal.Seeded(rapid.Uint64().Draw(t, "seed")), rapid.IntRange(3, 5).Draw(t, "n")
		table, faults := lo.Times(101, func(int) int { return draw(24) / 12 * draw(9) }), rapid.SampledFrom([]string{"", "lossy", "duplicate", "cut=1"}).Draw(t, "faults")
		sent := lo.Times(n, func(int) int { return draw(4) })
		m := lo.Must(sync.Protocol[folded]{
			Name: "tallying", Roles: []sync.AnyRole{sync.Role[folding]{N: 3}},
			Init: func(*sync.Scope) folded { return sync.Vec[folding](sent...) },
			Body: func(_ *sync.Scope, x folded) sync.Prog[folded] {
				return sync.Gather[folding]("c", x, func(t sync.Tally[int]) int {
					hash := 0
					for v := range t.All() {
						for copies := 0; t.Of(v).Over(sync.Number(copies)); copies++ {
							hash = (7*hash + v + 1) % len(table)
						}
					}
					return table[hash]
				})
			},
			Properties: func(*sync.Scope, folded) []sync.Property {
				return []sync.Property{sync.Always("true", func(sync.World) bool { return true })}
			},
		}.Build(sync.WithSize(n, rapid.IntRange(1, n/2).Draw(t, "f"), 0), sync.WithFaults(faults)))
		want, _ := checkOne(eval.WithShortcuts(t.Context(), noSubBags), t, m, 1, "true")
		got, _ := checkOne(t.Context(), t, m, 1, "true")
		require.Equal(t, want.Worlds, got.Worlds)
	})
}

func TestSmallerBagsChangeNoReportOfAnyForm(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(2)()
	rapid.Check(t, func(t *rapid.T) {
		l := drawLively(t, environments, oracle.Everything, 2, realRounds)
		requireSameReports(eval.WithShortcuts(t.Context(), noSubBags), t.Context(), t, l.model(2).AnyModel, 2)
	})
}

// The function depends on the order of peers only if one is heard twice. A trial with one copy of each says nothing of that.
func TestAnEarlierTrialDoesNotClearMoreCopies(t *testing.T) {
	type (
		peer  = sync.Peer[folding]
		state struct {
			Named sync.At[folding, peer]
			Twice sync.At[folding, bool]
		}
	)
	for _, place := range []int{0, 1} {
		m := lo.Must(sync.Protocol[state]{
			Name: "names", Roles: []sync.AnyRole{sync.Role[folding]{N: 3, F: sync.Under(2)}},
			Body: func(s *sync.Scope, x state) sync.Prog[state] {
				me := sync.Self[folding]()
				twice := sync.Let(s, sync.GatherWith("named", x.Named, me, func(me peer, t sync.Tally[peer]) bool {
					named := slices.Collect(t.All())
					return len(named) == 2 && named[place] == me && t.Of(me).Over(sync.Number(1))
				}))
				leads := sync.Let(s, sync.Lead[folding]("view"))
				told := sync.Let(s, sync.Tell[folding]("leader", leads, me))
				return sync.Ret(state{sync.Map3(leads, told, me, func(leads bool, told sync.Option[peer], me peer) peer { return lo.Ternary(leads, me, told.Or(me)) }), twice})
			},
			Properties: func(*sync.Scope, state) []sync.Property {
				return []sync.Property{sync.Always("true", func(sync.World) bool { return true })}
			},
		}.Build())
		_, err := m.Check(eval.WithShortcuts(t.Context(), noSubBags), sync.Options{Iterations: 2, Workers: 1})
		require.ErrorContains(t, err, "depends on which Peer is which", place)
	}
}

// Each of the 65,536 sets of senders is a result, so the options of all smaller bags would be 43 million.
func TestATallyWithManyResultsTakesLittleMemory(t *testing.T) {
	seeded.OnlyInCI(t)
	type learner struct{}
	type heard = sync.At[learner, int]
	m := lo.Must(sync.Protocol[heard]{
		Name: "who", Once: true, Roles: []sync.AnyRole{sync.Role[folding]{N: 16, F: sync.Every}, sync.Role[learner]{N: 1}},
		Body: func(*sync.Scope, heard) sync.Prog[heard] {
			return sync.Gather[learner]("id", sync.ID[folding](), func(t sync.Tally[int]) int {
				return lo.SumBy(slices.Collect(t.All()), func(id int) int { return 1 << id })
			})
		},
	}.Build())
	outputs, err := m.Eval(t.Context(), sync.Options{Memory: 400 << 20})
	require.NoError(t, err)
	require.EqualValues(t, 1<<16, outputs.Size().Int64())
}

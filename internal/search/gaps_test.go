package search_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	stdsync "sync"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/sync"
)

func openGaps(s *eval.Shortcuts)     { s.Gaps, s.History = false, 0 }
func wholeHistory(s *eval.Shortcuts) { s.History = math.MaxInt }

type (
	stamping struct{}
	stamp    = sync.At[stamping, sync.Round]
	stamps   struct{ A, B stamp }
)

// A stamper is a random protocol whose steps overwrite rounds with others, by their order and perhaps by whether they are neighbours.
// Its property "sees" notes the order of all rounds in each world, and "fails" remembers a round, and is broken by some.
type stamper struct {
	*sync.Model[stamps]
	mu   stdsync.Mutex
	seen map[string]bool
}

func drawStamper(t *rapid.T) *stamper {
	seed, follows := rapid.Uint64().Draw(t, "seed"), rapid.Bool().Draw(t, "follows")
	relation := func(a, b sync.Round) int {
		return slices.Index([]bool{a == b, a.Before(b), follows && a.Follows(b), true}, true)
	}
	body := func(s *sync.Scope, x stamps) sync.Prog[stamps] {
		draw, values := literal.Seeded(seed), []stamp{sync.Now[stamping](), x.A, x.B}
		pick := func() stamp { return values[draw(len(values))] }
		for step := range 2 + draw(3) {
			name, got := fmt.Sprint("step", step), pick()
			switch draw(3) {
			case 0:
				got = sync.Map3(sync.Let(s, sync.Choose[stamping](name, false, true)), values[0], got, lo.Ternary[sync.Round])
			case 1:
				got = sync.Map2(sync.Let(s, sync.Tell[stamping](name, sync.Let(s, sync.Lead[stamping](name+"s")), pick())), got, sync.Option[sync.Round].Or)
			default:
				got = sync.Let(s, sync.Gather[stamping](name, got, func(t sync.Tally[sync.Round]) sync.Round {
					return t.Latest(func(r sync.Round) sync.Round { return r }).Or(sync.Round{})
				}))
			}
			takes, over := lo.Times(4, func(int) bool { return draw(4) > 0 }), 1+draw(2)
			values[over] = sync.Map2(got, values[over], func(got, old sync.Round) sync.Round { return lo.Ternary(takes[relation(got, old)], got, old) })
		}
		return sync.Ret(stamps{values[1], values[2]})
	}
	p, broken := &stamper{}, rapid.IntRange(0, 3).Draw(t, "broken")
	properties := func(_ *sync.Scope, x stamps) []sync.Property {
		both := sync.Map3(x.A, x.B, sync.Now[stamping](), func(a, b, now sync.Round) [3]sync.Round { return [3]sync.Round{a, b, now} })
		all := func(w sync.World) (nodes [][3]sync.Round, rounds []sync.Round) {
			for node, n := range both.In(w).All() {
				nodes, rounds = append(nodes, slices.Repeat([][3]sync.Round{node}, n)...), append(rounds, node[:]...)
			}
			return nodes, rounds
		}
		return []sync.Property{
			sync.Always("sees", func(w sync.World) bool {
				nodes, rounds := all(w)
				sight := lo.Map(nodes, func(node [3]sync.Round, _ int) string {
					return fmt.Sprint(lo.Map(node[:], func(r sync.Round, _ int) map[int]int {
						return lo.CountValuesBy(append(rounds, sync.Round{}), func(other sync.Round) int { return relation(r, other) })
					}))
				})
				p.mu.Lock()
				defer p.mu.Unlock()
				p.seen[fmt.Sprint(slices.Sorted(slices.Values(sight)))] = true
				return true
			}),
			sync.Monitor("fails", nil, func(before sync.Round, w sync.World) (sync.Round, error) {
				agreed := x.A.In(w).Unanimous().Or(before)
				return agreed, lo.Ternary(before != sync.Round{} && relation(agreed, before) == broken, errors.New("so it does"), nil)
			}),
		}
	}
	p.Model = lo.Must(sync.Protocol[stamps]{Name: "stamper", Roles: []sync.AnyRole{sync.Role[stamping]{N: 2}}, Body: body, Properties: properties}.
		Build(sync.WithSize(rapid.IntRange(2, 3).Draw(t, "n"), 1, 0)))
	return p
}

func (p *stamper) check(ctx context.Context, t *rapid.T, k int) (*sync.Report, map[string]bool) {
	p.seen = map[string]bool{}
	report, err := p.Check(ctx, sync.Options{Iterations: k, Workers: 2})
	require.NoError(t, err)
	return report, p.seen
}

func TestClosedGapsAndAHistoryLoseNoWorld(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(4)()
	rapid.Check(t, func(t *rapid.T) {
		p, k := drawStamper(t), rapid.IntRange(3, 5).Draw(t, "k")
		counted := rapid.SampledFrom([]int{2, 8, 32, 1000}).Draw(t, "counted")
		ctx := eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Counted = counted })
		_, sights := p.check(eval.WithShortcuts(t.Context(), noSymmetry), t, k)
		want, _ := p.check(eval.WithShortcuts(ctx, openGaps), t, k)
		for _, change := range []func(*eval.Shortcuts){wholeHistory, productsAtOnce, func(s *eval.Shortcuts) { s.History = 8 }} {
			got, seen := p.check(eval.WithShortcuts(ctx, change), t, k)
			require.Equal(t, want.String(), got.String())
			require.Equal(t, want.Worlds, got.Worlds)
			require.Equal(t, sights, seen)
		}
	})
}

func TestAHistoryChangesNoReportOfAnyForm(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(4)()
	rapid.Check(t, func(t *rapid.T) {
		l := drawLively(t, anyForm, oracle.Everything, 3, realRounds)
		requireSameReports(eval.WithShortcuts(t.Context(), openGaps), eval.WithShortcuts(t.Context(), wholeHistory), t, l.model(3).AnyModel, 3)
	})
}

// A node keeps each round until it has 40, and then only the last of them.
func TestAWorldMayHoldMoreRoundsThanAWordHasBits(t *testing.T) {
	type log = sync.At[stamping, sync.List[sync.Round]]
	m := lo.Must(sync.Protocol[log]{
		Name: "hoard", Roles: []sync.AnyRole{sync.Role[stamping]{N: 1}},
		Body: func(s *sync.Scope, x log) sync.Prog[log] {
			kept := sync.Map2(x, sync.Let(s, sync.Choose[stamping]("one", 1)), func(l sync.List[sync.Round], _ int) sync.List[sync.Round] {
				return lo.Ternary(l.Len() == 40, sync.ListOf(lo.LastOrEmpty(slices.Collect(l.All()))), l)
			})
			return sync.Ret(sync.Map3(kept, sync.Let(s, sync.Choose[stamping]("two", 2)), sync.Now[stamping](),
				func(l sync.List[sync.Round], _ int, now sync.Round) sync.List[sync.Round] { return l.Append(now) }))
		},
		Properties: func(_ *sync.Scope, x log) []sync.Property {
			return []sync.Property{sync.Always("rising", func(w sync.World) bool {
				return !x.In(w).Any(func(l sync.List[sync.Round]) bool {
					return !slices.IsSortedFunc(slices.Collect(l.All()), func(a, b sync.Round) int { return lo.Ternary(a.After(b), 1, -1) })
				})
			})}
		},
	}.Build())
	report, rising := checkOne(t.Context(), t, m, 50, "rising")
	require.Equal(t, sync.Proved, rising.Verdict)
	require.Equal(t, append(slices.Repeat([]int{1}, 40), 0), report.Worlds)
}

// Nodes pick any of eight numbers once, and all those worlds then lead to the same one. A sample shows too few new ones, so all are taken again.
func TestTheSampleOfALastIterationHidesNoWorldFromItsCount(t *testing.T) {
	type number = sync.At[stamping, int]
	m := lo.Must(sync.Protocol[number]{
		Name: "settles", Roles: []sync.AnyRole{sync.Role[stamping]{N: 2}},
		Body: func(s *sync.Scope, x number) sync.Prog[number] {
			picked := sync.Let(s, sync.Choose[stamping]("pick", lo.RangeFrom(1, 8)...))
			next := sync.Map2(x, picked, func(n, picked int) int { return lo.Ternary(n == 0, picked, -1) })
			return sync.Ret(sync.Map2(next, sync.Let(s, sync.Choose[stamping]("pause", 0)), func(n, pause int) int { return n + pause }))
		},
		Properties: func(_ *sync.Scope, x number) []sync.Property {
			return []sync.Property{sync.Always("small", func(w sync.World) bool { return x.In(w).Count(9) == 0 })}
		},
	}.Build())
	report, small := checkOne(eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Counted = 2 }), t, m, 2, "small")
	require.Equal(t, []int{36, 1}, report.Worlds)
	require.Equal(t, sync.Holds, small.Verdict)
}

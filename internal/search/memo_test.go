package search_test

import (
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/sync"
)

type (
	tosser struct{}
	tosses struct {
		A, B, C sync.At[tosser, bool]
		Stamp   sync.At[tosser, sync.Round]
	}
)

// A monitor here reads each thing only if all before it had the right count, so most worlds hide what it can read.
func TestWorldsThatLookAlikeGetTheAnswerThatEachWouldHave(t *testing.T) {
	seeded.OnlyInCI(t)
	t.Parallel()
	verdicts := map[sync.Verdict]int{}
	rapid.Check(t, func(t *rapid.T) {
		readings := rapid.SliceOfN(rapid.IntRange(0, 5), 2, 4).Draw(t, "readings")
		counts := rapid.SliceOfN(rapid.IntRange(0, 2), 4, 4).Draw(t, "counts")
		patience := rapid.IntRange(1, 5).Draw(t, "patience")
		m, err := sync.Protocol[tosses]{
			Name: "tosses", Roles: []sync.AnyRole{sync.Role[tosser]{N: 2}},
			Body: func(s *sync.Scope, x tosses) sync.Prog[tosses] {
				a, b := sync.Let(s, sync.Choose[tosser]("a", true, false)), sync.Let(s, sync.Choose[tosser]("b", true, false))
				return sync.Ret(tosses{a, b, x.A, sync.Map3(x.B, sync.Now[tosser](), x.Stamp, lo.Ternary[sync.Round])})
			},
			Properties: func(_ *sync.Scope, x tosses) []sync.Property {
				return []sync.Property{sync.Monitor("rare", nil, func(seen int, w sync.World) (int, error) {
					all := []sync.At[tosser, bool]{
						x.A, x.B, x.C,
						sync.Map2(x.B, x.C, func(b, c bool) bool { return b != c }),
						sync.Map(x.A, func(a bool) bool { return a && x.C.In(w).Count(true) == 1 }),
						sync.Map2(x.Stamp, sync.Now[tosser](), sync.Round.Before),
					}
					for i, reading := range readings {
						if all[reading].In(w).Count(true) != counts[i] {
							return seen, nil
						}
					}
					return seen + 1, lo.Ternary(seen+1 == patience, errors.New("once too often"), nil)
				})}
			},
		}.Build()
		require.NoError(t, err)
		reports := lo.Map([]int{0, 3, 1000}, func(most, _ int) *sync.Report {
			ctx := eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Answers = most })
			report, err := m.Check(ctx, sync.Options{Iterations: 3})
			require.NoError(t, err)
			return report
		})
		for _, report := range reports[1:] {
			require.Equal(t, reports[0].String(), report.String())
			require.Equal(t, reports[0].Worlds, report.Worlds)
		}
		verdicts[reports[0].Verdict()]++
	})
	require.Positive(t, verdicts[sync.Violated])
	require.Positive(t, verdicts[sync.Holds])
}

// The tie comes late, when calls are seldom repeated, and in worlds that all look alike.
func TestAPropertyThatRangesOverAMapIsNotTakenAtItsFirstWord(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	type poll struct{ Vote, Unread sync.At[tosser, int] }
	m, err := sync.Protocol[poll]{
		Name: "poll", Roles: []sync.AnyRole{sync.Role[tosser]{N: 4}},
		Body: func(s *sync.Scope, _ poll) sync.Prog[poll] {
			return sync.Ret(poll{sync.Let(s, sync.Choose[tosser]("vote", lo.Range(6)...)), sync.Let(s, sync.Choose[tosser]("unread", lo.Range(4)...))})
		},
		Properties: func(_ *sync.Scope, x poll) []sync.Property {
			return []sync.Property{sync.Always("tie", func(w sync.World) bool {
				votes := maps.Collect(x.Vote.In(w).All())
				return votes[4] != 2 || votes[5] != 2 || slices.Collect(maps.Keys(votes))[0] == 4
			})}
		},
	}.Build()
	require.NoError(t, err)
	passed := 0
	for range 20 {
		if report, err := m.Check(t.Context(), sync.Options{Workers: 1}); err == nil && report.Verdict() != sync.Violated {
			passed++
		}
	}
	require.LessOrEqual(t, passed, 2, "each check misses it about one time in 5,000")
}

// Whether rounds must keep their neighbours is found out by a goal that asks, so each world must be shown to it.
func TestAGoalThatIsReachedStillSeesTheRestOfItsIteration(t *testing.T) {
	t.Parallel()
	var seen [4]atomic.Bool
	m, err := sync.Protocol[sync.At[tosser, bool]]{
		Name: "heads", Roles: []sync.AnyRole{sync.Role[tosser]{N: 3}},
		Body: func(*sync.Scope, sync.At[tosser, bool]) sync.Prog[sync.At[tosser, bool]] {
			return sync.Choose[tosser]("toss", true, false)
		},
		Properties: func(_ *sync.Scope, x sync.At[tosser, bool]) []sync.Property {
			return []sync.Property{sync.Reachable("some", func(w sync.World) bool {
				heads := x.In(w).Count(true)
				seen[heads].Store(true)
				return heads > 0
			})}
		},
	}.Build()
	require.NoError(t, err)
	_, err = m.Check(t.Context(), sync.Options{Workers: 1})
	require.NoError(t, err)
	for heads := range seen {
		require.True(t, seen[heads].Load(), heads)
	}
}

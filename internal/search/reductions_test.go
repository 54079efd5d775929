package search_test

import (
	"context"
	"fmt"
	"math"
	stdsync "sync"
	"sync/atomic"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/search"
	"github.com/lockstep/lockstep/protocols/pbft"
	"github.com/lockstep/lockstep/sync"
)

func productsAtOnce(s *eval.Shortcuts) { s.Factor, s.Growth = 0, 0 }
func noProducts(s *eval.Shortcuts)     { s.Factor, s.Growth = math.MaxInt, math.MaxInt }
func noFollowers(s *eval.Shortcuts)    { s.Followers = false }
func slicedAtOnce(s *eval.Shortcuts)   { s.Counted = 1 }

// anyForm is the mixes on which a shortcut is compared with the search without it.
var anyForm = append([]oracle.Mix{oracle.Certificates | oracle.Liars, oracle.Branches, oracle.Coins}, environments...)

// requireSameReports checks each property of a lively program without a shortcut, and with it.
func requireSameReports(plain, fast context.Context, t *rapid.T, m sync.AnyModel, k int) {
	for _, property := range []string{"watch", "living", "bounded", "eventually"} {
		want, _ := checkOne(plain, t, m, k, property)
		got, _ := checkOne(fast, t, m, k, property)
		require.Equal(t, want.String(), got.String())
		require.Equal(t, want.Worlds, got.Worlds)
	}
}

func TestProductsChangeNoReport(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(2)()
	rapid.Check(t, func(t *rapid.T) {
		l := drawLively(t, anyForm, oracle.Everything, 2, realRounds)
		requireSameReports(eval.WithShortcuts(t.Context(), noProducts), eval.WithShortcuts(t.Context(), productsAtOnce), t, l.model(2).AnyModel, 2)
	})
}

func TestProductsAndSlicesKeepTheLiteralVerdicts(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(2)()
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(2, 3).Draw(t, "k")
		must := rapid.SampledFrom([]oracle.Mix{0, oracle.Certificates | oracle.Liars, oracle.Branches, oracle.Leaders | oracle.Liars, oracle.Weakened}).Draw(t, "must")
		ctx := eval.WithShortcuts(eval.WithShortcuts(t.Context(), productsAtOnce), slicedAtOnce)
		requireLiteralVerdicts(ctx, t, oracle.Programs(must, oracle.Everything, k, realRounds).Draw(t, "program"), k)
	})
}

type (
	relaying struct{}
	digit    = sync.At[relaying, int8]
	digits   struct{ X, Y, Z digit }
)

// A relay is a random protocol in which any value may go into any later step: of two leaders' Tells, of Gathers, or of a certificate
// that the second leader passes on. It notes what its property sees of X in each iteration, and of Y from some iteration on.
type relay struct {
	*sync.Model[digits]
	protocol   sync.Protocol[digits]
	readsYFrom int
	calls      atomic.Int64 // of its functions
	mu         stdsync.Mutex
	seen       map[string]bool
}

func drawRelay(t *rapid.T) *relay {
	seed, liars := rapid.Uint64().Draw(t, "seed"), rapid.IntRange(0, 1).Draw(t, "liars")
	r := &relay{}
	body := func(s *sync.Scope, x digits) sync.Prog[digits] {
		draw, values := literal.Seeded(seed), []digit{x.X, x.Y}
		pick := func() digit { return values[max(draw(len(values)), draw(len(values)))] }
		mixed := func() digit {
			table := lo.Times(9, func(int) int8 { return int8(draw(3)) })
			return sync.Map2(pick(), pick(), func(a, b int8) int8 {
				r.calls.Add(1)
				return table[3*a+b]
			})
		}
		gather := func(name string) {
			values = append(values, sync.Let(s, sync.Gather[relaying](name, mixed().Forgeable(0, 2), func(t sync.Tally[int8]) int8 { return t.Winner(t.Majority).Or(1) })))
		}
		tell := func(name string, leads sync.At[relaying, bool]) {
			told := sync.Let(s, sync.Tell[relaying](name, leads, mixed().Forgeable(1)))
			values = append(values, sync.Map2(told, pick(), sync.Option[int8].Or))
		}
		first := sync.Let(s, sync.Lead[relaying]("first"))
		gather("ask")
		values = append(values, sync.Let(s, sync.Choose[relaying]("client", int8(0), 2)))
		second := first
		if draw(2) == 1 {
			second = sync.Let(s, sync.Lead[relaying]("second"))
		}
		tell("propose", first)
		if draw(2) == 1 {
			tell("again", second)
			gather("vote")
		} else {
			cert := sync.Let(s, sync.Certify[relaying]("certify", sync.Map(mixed(), func(v int8) bool { return v > 0 }),
				func(t sync.Tally[bool]) sync.Option[bool] { return t.Winner(t.Quorum) }))
			shown := sync.Let(s, sync.Tell[relaying]("show", second, cert))
			values = append(values, sync.Map2(shown, pick(), func(c sync.Option[sync.Cert[bool]], old int8) int8 {
				return sync.MapOption(c.Or(sync.Cert[bool]{}).Claim(), func(v bool) int8 { return lo.Ternary[int8](v, 2, 0) }).Or(old)
			}))
		}
		return sync.Ret(digits{mixed(), mixed(), mixed()})
	}
	r.protocol = sync.Protocol[digits]{
		Name: "relay", Roles: []sync.AnyRole{sync.Role[relaying]{N: 3 + liars, F: sync.Under(2 + liars), Byzantine: liars > 0}}, Body: body,
		Properties: func(_ *sync.Scope, x digits) []sync.Property {
			return []sync.Property{
				sync.Monitor("sees", nil, func(before int, w sync.World) (int, error) {
					read := x.X
					if before+1 >= r.readsYFrom {
						read = sync.Map2(x.X, x.Y, func(x, y int8) int8 { return 3*x + y })
					}
					sight := fmt.Sprint(before+1, lo.Times(9, func(v int) int { return read.In(w).Count(int8(v)) }))
					r.mu.Lock()
					defer r.mu.Unlock()
					r.seen[sight] = true
					return before + 1, nil
				}),
				sync.Progress("live", 2, func(w sync.World) bool { return x.X.In(w).Count(0) > 0 }, sync.GoodLeader()),
			}
		},
	}
	r.Model = lo.Must(r.protocol.Build())
	return r
}

// sights is what the property sees in two iterations, and the new worlds of each.
func (r *relay) sights(ctx context.Context, t *rapid.T) (map[string]bool, []int) {
	r.seen = map[string]bool{}
	report, err := r.Check(ctx, sync.Options{Iterations: 2, Properties: []string{"sees"}, Workers: 1})
	require.NoError(t, err)
	return r.seen, report.Worlds
}

func TestFollowersForgetOnlyWhatNoLaterStepReads(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(8)()
	var saved int64
	rapid.Check(t, func(t *rapid.T) {
		r, plain := drawRelay(t), eval.WithShortcuts(t.Context(), noFollowers)
		want, worlds := r.sights(plain, t)
		calls := r.calls.Swap(0)
		got, fewer := r.sights(t.Context(), t)
		saved += calls - r.calls.Load()
		require.Equal(t, want, got)
		require.Equal(t, worlds, fewer)
		require.True(t, lo.Must(r.Eval(plain, sync.Options{Iterations: 1})).Equal(lo.Must(r.Eval(t.Context(), sync.Options{Iterations: 1}))))
		stalls, _ := checkOne(plain, t, r.Model, 1, "live")
		forgetful, _ := checkOne(t.Context(), t, r.Model, 1, "live")
		require.Equal(t, stalls.String(), forgetful.String())
	})
	require.Positive(t, saved)
}

func TestASlicedLastIterationShowsThePropertiesAllThatAWholeOneDoes(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(4)()
	sliced := 0
	rapid.Check(t, func(t *rapid.T) {
		r := drawRelay(t)
		for r.readsYFrom = 1; r.readsYFrom <= 3; r.readsYFrom++ {
			want, worlds := r.sights(t.Context(), t)
			got, counted := r.sights(eval.WithShortcuts(t.Context(), slicedAtOnce), t)
			require.Equal(t, want, got)
			if len(worlds) > 1 && worlds[1] > 0 {
				sliced, worlds[1] = sliced+1, 1
			}
			require.Equal(t, worlds, counted)
		}
	})
	require.Positive(t, sliced)
}

type counting struct{}

// Each node counts up to 3 or stays, and a property reads a copy of the count only once it sees that all have come to the end.
func TestAPropertyMayReadAFieldInTheLastIterationAlone(t *testing.T) {
	type counts struct{ Count, Copy sync.At[counting, int] }
	m := lo.Must(sync.Protocol[counts]{
		Name: "counting", Roles: []sync.AnyRole{sync.Role[counting]{N: 12}},
		Body: func(s *sync.Scope, x counts) sync.Prog[counts] {
			next := sync.Map2(x.Count, sync.Let(s, sync.Choose[counting]("step", 0, 1)), func(n, step int) int { return min(n+step, 3) })
			return sync.Ret(counts{next, sync.Map(next, func(n int) int { return -n })})
		},
		Properties: func(_ *sync.Scope, x counts) []sync.Property {
			return []sync.Property{
				sync.Always("early", func(w sync.World) bool { return x.Count.In(w).Count(3) < 12 || x.Copy.In(w).Count(-3) == 0 }),
				sync.Always("copied", func(w sync.World) bool { return x.Count.In(w).Count(3) < 12 || x.Copy.In(w).Count(-3) == 12 }),
			}
		},
	}.Build())
	for _, c := range []struct {
		property string
		k        int
		want     sync.Verdict
	}{{"early", 2, sync.Holds}, {"early", 3, sync.Violated}, {"copied", 3, sync.Holds}, {"copied", 4, sync.Proved}} {
		_, got := checkOne(eval.WithShortcuts(t.Context(), slicedAtOnce), t, m, c.k, c.property)
		require.Equal(t, c.want, got.Verdict, c)
	}
}

func TestAFunctionThatPanicsOnlyAtFollowersIsReported(t *testing.T) {
	m := lo.Must(sync.Protocol[digit]{
		Name: "halves", Roles: []sync.AnyRole{sync.Role[relaying]{N: 3}},
		Body: func(s *sync.Scope, x digit) sync.Prog[digit] {
			leads := sync.Let(s, sync.Lead[relaying]("view"))
			share := sync.Map2(leads, sync.Let(s, sync.Choose[relaying, int8]("parts", 1, 2)), func(leads bool, parts int8) int8 { return 2 / lo.Ternary(leads, parts, 0) })
			return sync.Ret(sync.Map2(sync.Let(s, sync.Tell[relaying]("tell", leads, share)), x, sync.Option[int8].Or))
		},
		Properties: anyDigits,
	}.Build())
	_, err := m.Check(t.Context(), sync.Options{})
	require.ErrorContains(t, err, "divide by zero")
}

func anyDigits(_ *sync.Scope, x digit) []sync.Property {
	return []sync.Property{sync.Always("small", func(w sync.World) bool { return x.In(w).Count(77) == 0 })}
}

func TestTheWorldsThatOneIterationEndsInDoNotCountItsDuplicates(t *testing.T) {
	m := lo.Must(sync.Protocol[digit]{
		Name: "sums", Once: true, Roles: []sync.AnyRole{sync.Role[relaying]{N: 3}},
		Init: func(*sync.Scope) digit { return sync.Input[relaying]("x", lo.RangeFrom[int8](0, 16)...) },
		Body: func(s *sync.Scope, x digit) sync.Prog[digit] {
			sum := sync.Let(s, sync.Comm("add", sync.Const[relaying, int8](1), x, func(sum, m int8) int8 { return min(sum+m, 18) }))
			return sync.Comm("idle", sync.Const[relaying](true), sum, func(sum int8, _ bool) int8 { return sum })
		},
		Properties: anyDigits,
	}.Build(sync.WithFaults("duplicate")))
	for _, products := range []func(*eval.Shortcuts){noProducts, productsAtOnce} {
		report := lo.Must(m.Check(eval.WithShortcuts(t.Context(), products), sync.Options{}))
		require.Equal(t, []int{816}, report.Worlds, "the multisets of three sums from 3 to 18")
	}
}

// The search that confirms a hit among forged rounds has worlds of its own to spend.
func TestALimitOnWorldsLosesNoViolationThatHasBeenSeen(t *testing.T) {
	type stamps = sync.At[relaying, sync.Round]
	m := lo.Must(sync.Protocol[stamps]{
		Name: "stamps", Iterations: 4, Roles: []sync.AnyRole{sync.Role[relaying]{N: 4, F: sync.Under(3), Byzantine: true}},
		Body: func(_ *sync.Scope, _ stamps) sync.Prog[stamps] {
			return sync.Gather[relaying]("now", sync.Now[relaying](), func(t sync.Tally[sync.Round]) sync.Round {
				return t.Latest(func(r sync.Round) sync.Round { return r }).Or(sync.Round{})
			})
		},
		Properties: func(_ *sync.Scope, x stamps) []sync.Property {
			return []sync.Property{
				sync.Always("same", func(w sync.World) bool { return x.In(w).Unanimous().IsSome() }),
				sync.Monitor("counts", nil, func(before int, _ sync.World) (int, error) { return before + 1, nil }),
			}
		},
	}.Build())
	_, same := checkOne(search.WithMost(t.Context(), 0), t, m, 4, "same")
	require.NotNil(t, same.Counterexample)
	report := lo.Must(m.Check(search.WithMost(t.Context(), 0), sync.Options{Properties: []string{"counts"}}))
	require.ErrorIs(t, report.Stopped, search.ErrTooMany)
}

func TestOnlyACheckWithABoundOfItsOwnCountsFewWorlds(t *testing.T) {
	ctx, m := eval.WithShortcuts(t.Context(), slicedAtOnce), lo.Must(pbft.Protocol.Build())
	bounded, _ := checkOne(ctx, t, m, 3, "agreement")
	require.True(t, bounded.Capped)
	want, _ := checkOne(t.Context(), t, m, 0, "agreement")
	got, agreement := checkOne(ctx, t, m, 0, "agreement")
	require.Equal(t, sync.Proved, agreement.Verdict)
	require.Equal(t, want.Worlds, got.Worlds)
	require.False(t, got.Capped)
}

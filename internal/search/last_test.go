package search_test

import (
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/sync"
)

// summed is a sum that each node adds to, with a flag that a Gather sets.
type summed struct {
	Sum  sync.At[counting, int]
	Flag sync.At[counting, bool]
}

func addOneOf(s *sync.Scope, sum sync.At[counting, int], steps ...int) sync.At[counting, int] {
	return sync.Map2(sum, sync.Let(s, sync.Choose[counting]("step", steps...)), func(sum, step int) int { return sum + step })
}

// The order of a choice's values changes how states are numbered, as the number of workers does.
func TestAPanicThatOnlyASampleMeetsIsMetHoweverStatesAreNumbered(t *testing.T) {
	seeded.Long(t)
	outcomes := map[bool]bool{}
	for most := 1; most <= 5; most++ {
		panics := lo.Map([][]int{{0, 1, 2, 3, 4}, {4, 3, 2, 1, 0}, {2, 4, 0, 3, 1}, {3, 0, 4, 1, 2}, {1, 0, 3, 4, 2}}, func(steps []int, i int) bool {
			m := lo.Must(sync.Protocol[summed]{
				Name: "unread", Roles: []sync.AnyRole{sync.Role[counting]{N: 6}},
				Body: func(s *sync.Scope, x summed) sync.Prog[summed] {
					sum := addOneOf(s, x.Sum, steps...)
					return sync.Ret(summed{sum, sync.Let(s, sync.Gather[counting]("report", sum, func(t sync.Tally[int]) bool {
						return lo.Must(true, !t.Of(12).AtLeast(sync.Number(most)))
					}))})
				},
				Properties: func(_ *sync.Scope, x summed) []sync.Property {
					return []sync.Property{sync.Always("small", func(w sync.World) bool { return x.Sum.In(w).Count(99) == 0 })}
				},
			}.Build())
			_, err := m.Check(t.Context(), sync.Options{Iterations: 3, Workers: 1 + i/3})
			return err != nil
		})
		require.Len(t, lo.Uniq(panics), 1, most)
		outcomes[panics[0]] = true
	}
	require.Len(t, outcomes, 2, "the sample meets some, and misses others")
}

// Only the last iteration can give the certificate, in one world of many, and no good node keeps it.
func TestALastIterationKeepsTheCertificatesThatOnlyLiarsUse(t *testing.T) {
	type cert = sync.Cert[bool]
	m := lo.Must(sync.Protocol[summed]{
		Name: "shown", Roles: []sync.AnyRole{sync.Role[counting]{N: 4, F: sync.Under(3), Byzantine: true}},
		Body: func(s *sync.Scope, x summed) sync.Prog[summed] {
			sum := addOneOf(s, x.Sum, 1, 2, 3, 4, 5)
			sync.Let(s, sync.Certify[counting]("sign", sync.Map(sum, func(sum int) bool { return sum == 10 }), func(t sync.Tally[bool]) sync.Option[bool] {
				return sync.SomeIf(t.Quorum(t.Of(true)), true)
			}))
			return sync.Ret(summed{sum, sync.Let(s, sync.Gather[counting]("show", sync.Const[counting](cert{}), func(t sync.Tally[cert]) bool {
				return t.Where(func(c cert) bool { return c.Claim().IsSome() }).Any()
			}))})
		},
		Properties: func(_ *sync.Scope, x summed) []sync.Property {
			return []sync.Property{sync.Always("none", func(w sync.World) bool { return x.Flag.In(w).Count(true) == 0 })}
		},
	}.Build())
	report, err := m.Check(eval.WithShortcuts(t.Context(), slicedAtOnce), sync.Options{Iterations: 2})
	require.NoError(t, err)
	require.Equal(t, sync.Violated, report.Verdict())
}

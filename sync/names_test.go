package sync_test

import (
	"context"
	"runtime"
	stdsync "sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

type bits = sync.At[Replica, bool]

// still is a protocol whose nodes keep their inputs.
func still(n int, property func(s *sync.Scope, x bits) sync.Property) sync.Protocol[bits] {
	return sync.Protocol[bits]{
		Name: "still", Roles: []sync.AnyRole{sync.Role[Replica]{N: n}},
		Init:       func(*sync.Scope) bits { return sync.Input[Replica]("x", true, false) },
		Body:       func(_ *sync.Scope, x bits) sync.Prog[bits] { return sync.Ret(x) },
		Properties: func(s *sync.Scope, x bits) []sync.Property { return []sync.Property{property(s, x)} },
	}
}

func TestAMapInAPropertyMayReadTheWorld(t *testing.T) {
	p := still(3, func(_ *sync.Scope, x bits) sync.Property {
		return sync.Always("backed", func(w sync.World) bool {
			majority := x.In(w).Len()/2 + 1
			return sync.Map(x, func(v bool) bool { return x.In(w).Count(v) >= majority }).In(w).Count(false) == 0
		})
	})
	for votes := range 8 {
		report, err := check(t, p, sync.Options{}, sync.WithInput("x", votes&1 > 0, votes&2 > 0, votes&4 > 0))
		require.NoError(t, err)
		require.Equal(t, votes%7 != 0, report.Verdict() == sync.Violated, votes)
	}
}

// The Map is made once, and is told of each world through a variable.
func TestAMapIsNotJudgedByWhatItGaveInAnotherWorld(t *testing.T) {
	report, err := check(t, still(9, func(_ *sync.Scope, x bits) sync.Property {
		var now sync.World
		copies := sync.Map(x, func(v bool) int { return x.In(now).Count(v) })
		return sync.Always("counted", func(w sync.World) bool {
			now = w
			return copies.In(w).Every(func(n int) bool { return copies.In(w).Count(n) == n })
		})
	}), sync.Options{Workers: 1})
	require.NoError(t, err)
	require.Equal(t, sync.Proved, report.Verdict())
}

func TestAPropertyMayReadItsWorldFromSeveralGoroutines(t *testing.T) {
	report, err := check(t, still(20, func(_ *sync.Scope, x bits) sync.Property {
		return sync.Always("whole", func(w sync.World) bool {
			var total atomic.Int64
			var wg stdsync.WaitGroup
			for _, v := range []bool{true, false} {
				wg.Go(func() { total.Add(int64(x.In(w).Count(v))) })
				wg.Go(func() { total.Add(int64(sync.Map(x, func(b bool) bool { return !b }).In(w).Count(v))) })
			}
			wg.Wait()
			return total.Load() == 40
		})
	}), sync.Options{})
	require.NoError(t, err)
	require.Equal(t, sync.Proved, report.Verdict())
}

func TestAKeptBagStaysAndAKeptWorldIsRefused(t *testing.T) {
	kept := map[string]sync.Bag[bool]{}
	var first *sync.World
	_, err := check(t, still(400, func(_ *sync.Scope, x bits) sync.Property {
		return sync.Always("keeps", func(w sync.World) bool {
			kept[x.In(w).String()] = x.In(w)
			return true
		})
	}), sync.Options{Workers: 1})
	require.NoError(t, err)
	require.Len(t, kept, 401)
	for text, bag := range kept {
		require.Equal(t, text, bag.String())
	}
	_, err = check(t, still(3, func(_ *sync.Scope, x bits) sync.Property {
		return sync.Always("same", func(w sync.World) bool {
			if first == nil {
				first = &w
			}
			return x.In(*first).Count(true) == x.In(w).Count(true)
		})
	}), sync.Options{Workers: 1})
	require.Regexp(t, `^trust_test.go:\d+: a World is read outside the call`, err)
}

func TestAKeptScopeChangesNothing(t *testing.T) {
	m, err := still(30, func(s *sync.Scope, _ bits) sync.Property {
		return sync.Always("late", func(sync.World) bool { return sync.Param(s, "late", 7) == 7 })
	}).Build()
	require.NoError(t, err)
	report, err := m.Check(t.Context(), sync.Options{Workers: 4})
	require.NoError(t, err)
	require.Equal(t, sync.Proved, report.Verdict())
	require.NotContains(t, m.GoString(), "late")
}

func TestAFunctionThatEndsItsGoroutineNeverPasses(t *testing.T) {
	for workers := 1; workers <= 4; workers++ {
		for at := range 12 {
			exitAt := func(n int) bool {
				if n == at {
					runtime.Goexit()
				}
				return true
			}
			_, err := check(t, still(11, func(_ *sync.Scope, x bits) sync.Property {
				return sync.Always("fatal", func(w sync.World) bool { return exitAt(x.In(w).Count(true)) })
			}), sync.Options{Workers: workers})
			require.Regexp(t, `^trust_test.go:\d+: a function ended its goroutine`, err)

			m, err := deciding(func(n int) sync.Option[bool] { return sync.Some(exitAt(n)) }).Build(sync.WithSize(11, 1, 0))
			require.NoError(t, err)
			_, err = m.Eval(t.Context(), sync.Options{Workers: workers})
			require.ErrorContains(t, err, "a function ended its goroutine")
		}
	}
}

// The budget ends at the moment that the search sees the violation.
func TestAKnownViolationIsViolatedWithoutItsRun(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	calls := 0
	m, err := still(40, func(_ *sync.Scope, x bits) sync.Property {
		return sync.Always("few", func(w sync.World) bool {
			if x.In(w).Count(true) != 3 {
				return true
			}
			if calls++; calls == 17 { // the last of the calls that test it for determinism
				cancel()
			}
			return false
		})
	}).Build()
	require.NoError(t, err)
	report, err := m.Check(ctx, sync.Options{Workers: 1})
	require.NoError(t, err)
	require.ErrorIs(t, report.Stopped, context.Canceled)
	require.Equal(t, sync.Violated, report.Verdict())
	require.Nil(t, report.Results[0].Counterexample)
	require.Contains(t, report.Results[0].Detail, "it fails in iteration 0")
}

func TestABudgetSaysWhichStepUsedIt(t *testing.T) {
	report, err := check(t, seqpaxos.Protocol, sync.Options{Iterations: 50, Memory: 32 << 20}, sync.WithSize(9, 4, 0))
	require.NoError(t, err)
	require.Regexp(t, `ran out (at step \w+ of|after) iteration \d \(worlds: [\d,]{5,}, node states: [\d,]+\)`, report.Stopped)
}

func TestValuesThatGrowWithoutEndMeetTheMemoryBudget(t *testing.T) {
	type history = sync.At[Replica, string]
	longest := 0
	m, err := sync.Protocol[history]{
		Name: "history", Roles: []sync.AnyRole{sync.Role[Replica]{N: 2}},
		Init: func(*sync.Scope) history { return sync.Const[Replica]("x") },
		Body: func(_ *sync.Scope, x history) sync.Prog[history] {
			return sync.Comm("c", x, sync.Const[Replica](""), func(a, m string) string {
				longest = max(longest, len(a)+len(m))
				return a + m
			})
		},
	}.Build()
	require.NoError(t, err)
	_, err = m.Eval(t.Context(), sync.Options{Iterations: 29, Memory: 32 << 20, Workers: 1})
	require.ErrorIs(t, err, sync.ErrMemory)
	require.LessOrEqual(t, longest, 32<<20)
}

func TestARoleWithoutGoodNodesHasOnlyEmptyVectors(t *testing.T) {
	p := still(1, func(*sync.Scope, bits) sync.Property { return sync.Always("", nil).Named("any") })
	outputs := func(settings ...sync.Setting) *sync.Denotation[bits] {
		m, err := p.Build(settings...)
		require.NoError(t, err)
		set, err := m.Eval(t.Context(), sync.Options{})
		require.NoError(t, err)
		return set
	}
	empty, one := outputs(sync.WithSize(1, 1, 1)), outputs(sync.WithInput("x", false))
	require.False(t, one.Equal(empty) || empty.Equal(one))
	require.True(t, empty.Equal(outputs(sync.WithSize(2, 2, 2))))
	require.False(t, empty.Contains(sync.Vec[Replica](true, true)))
	require.True(t, empty.Contains(sync.Vec[Replica, bool]()))
}

func countSome[V comparable](s *sync.Scope, m sync.At[Replica, sync.Option[V]]) {
	sync.Let(s, sync.Comm("c", m, sync.Const[Leader](0), func(n int, m sync.Option[V]) int {
		if m.IsSome() {
			n++
		}
		return n
	}))
}

func TestAClosureIsNotNamedAfterWhatItCalls(t *testing.T) {
	m, err := withBody(func(s *sync.Scope, x Poll) sync.Prog[Poll] {
		countSome(s, sync.Map(x.Vote, sync.Some[bool]))
		return sync.Ret(x)
	}).Build()
	require.NoError(t, err)
	require.Regexp(t, `\[0\]_leader \[λ trust_test.go:\d+\]_leader`, m.String())
}

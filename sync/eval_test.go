package sync_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/sync"
)

type numbered struct {
	Own   sync.At[Replica, int]
	Heard sync.At[Leader, int]
}

// folding has n replicas keep their inputs, and a leader fold them from 0.
func folding(n int, values []int, fold func(acc, m int) int, properties func(x numbered) []sync.Property) sync.Protocol[numbered] {
	return sync.Protocol[numbered]{
		Name: "folding", Roles: []sync.AnyRole{sync.Role[Replica]{N: n}, sync.Role[Leader]{N: 1}},
		Init: func(*sync.Scope) numbered {
			return numbered{sync.Input[Replica]("own", values...), sync.Const[Leader](0)}
		},
		Body: func(s *sync.Scope, x numbered) sync.Prog[numbered] {
			return sync.Ret(numbered{x.Own, sync.Let(s, sync.Comm("own", x.Own, sync.Const[Leader](0), fold))})
		},
		Properties: func(_ *sync.Scope, x numbered) []sync.Property { return properties(x) },
	}
}

func plus(a, b int) int { return a + b }

func noProperties(numbered) []sync.Property { return nil }

func foldResults(t *testing.T, fold func(acc, m int) int, f int, inputs ...int) (results []int) {
	t.Helper()
	p := folding(len(inputs), slices.Compact(slices.Clone(inputs)), fold, noProperties)
	for x := range eval(t, p, 1, sync.WithSize(len(inputs), f, 0), sync.WithInput("own", inputs...)).All() {
		results = append(results, x.Heard.Values()...)
	}
	return results
}

func TestAnyOneClassOfMessagesMayBeMissedWhole(t *testing.T) {
	union := func(acc, m int) int { return acc | m }
	require.ElementsMatch(t, []int{1 | 2, 1 | 4, 2 | 4, 1 | 2 | 4}, foldResults(t, union, 3, 1, 1, 1, 2, 2, 2, 4, 4, 4))
}

// Two messages commute from the initial value, and only there.
func TestACounterThatSaturatesDependsOnOrder(t *testing.T) {
	clamp := func(acc, m int) int { return max(-1, min(acc+m, 1)) }
	require.ElementsMatch(t, []int{-1, 0, 1}, foldResults(t, clamp, 0, 1, 1, 1, 1, -1, -1, -1, -1))
}

func TestEachOfManyBagsOfMessagesHasItsOwnResult(t *testing.T) {
	p := folding(10, []int{0, 1, 2, 3, 4, 5, 6, 7}, plus, func(x numbered) []sync.Property {
		return []sync.Property{sync.Monitor("sum", func(sync.World) (bool, error) { return false, nil }, func(_ bool, w sync.World) (bool, error) {
			sum := 0
			for v, n := range x.Own.In(w).All() {
				sum += v * n
			}
			if x.Heard.In(w).Count(sum) == 0 {
				return false, fmt.Errorf("the leader lacks the sum %d", sum)
			}
			return false, nil
		})}
	})
	report, err := check(t, p, sync.Options{Iterations: 1, Workers: 1})
	require.NoError(t, err)
	require.NotContains(t, []sync.Verdict{sync.Violated, sync.Inconclusive}, report.Verdict())
}

func TestABagHasEachValueOnceAndInOrderWhileOthersAreRead(t *testing.T) {
	p := folding(4, []int{0, 1, 2, 3, 4, 5}, plus, func(x numbered) []sync.Property {
		scrambled := sync.Map(x.Own, func(v int) int { return []int{2, 3, 0, 2, 1, 3}[v] })
		return []sync.Property{sync.Always("tidy", func(w sync.World) bool {
			bag, leader, last := scrambled.In(w), x.Heard.In(w), -1
			for v := range bag.All() {
				if v <= last {
					return false
				}
				last = v
			}
			return bag.Len() == 4 && leader.Len() == 1
		})}
	})
	report, err := check(t, p, sync.Options{})
	require.NoError(t, err)
	require.Equal(t, sync.Proved, report.Verdict())
}

func TestAVecInTheBodyTellsEqualNodesApart(t *testing.T) {
	p := folding(3, []int{0}, plus, noProperties)
	p.Body = func(_ *sync.Scope, x numbered) sync.Prog[numbered] {
		return sync.Ret(numbered{sync.Map2(x.Own, sync.Vec[Replica](4, 5, 6), plus), x.Heard})
	}
	require.True(t, eval(t, p, 1).Contains(numbered{sync.Vec[Replica](4, 5, 6), sync.Vec[Leader](0)}))
}

func TestAnyNodeMayBeTheOneThatCrashes(t *testing.T) {
	for _, once := range []bool{false, true} {
		for v := range 3 {
			p := folding(3, []int{0, 1, 2}, plus, func(x numbered) []sync.Property {
				return []sync.Property{sync.Progress("survives", 1, func(w sync.World) bool { return x.Own.In(w).Count(v) > 0 })}
			})
			p.Once = once
			report, err := check(t, p, sync.Options{}, sync.WithSize(3, 1, 0), sync.WithInput("own", 0, 1, 2))
			require.NoError(t, err)
			require.Equal(t, sync.Violated, report.Verdict(), "once %v, value %d", once, v)
		}
	}
}

func TestProgressOfAOneShotProtocolIsJudgedOnlyFromItsInput(t *testing.T) {
	p := folding(2, []int{0}, plus, func(x numbered) []sync.Property {
		return []sync.Property{sync.Progress("one", 1, func(w sync.World) bool { return x.Own.In(w).Count(1) == 2 })}
	})
	p.Once = true
	p.Body = func(_ *sync.Scope, x numbered) sync.Prog[numbered] {
		return sync.Ret(numbered{sync.Map(x.Own, func(v int) int { return v + 1 }), x.Heard})
	}
	report, err := check(t, p, sync.Options{})
	require.NoError(t, err)
	require.Equal(t, sync.Holds, report.Verdict())
}

func TestOneOddAnswerIsEnoughToRefuseAFunction(t *testing.T) {
	var calls int
	odd := func() bool {
		calls++
		return calls == 2
	}
	only := func(p sync.Property) func(numbered) []sync.Property {
		return func(numbered) []sync.Property { return []sync.Property{p} }
	}
	for name, p := range map[string]sync.Protocol[numbered]{
		"goal":   folding(8, []int{0, 1}, plus, only(sync.Reachable("odd", func(sync.World) bool { return !odd() }))),
		"memory": folding(8, []int{0, 1}, plus, only(sync.Monitor("odd", nil, func(bool, sync.World) (bool, error) { return odd(), nil }))),
		"fold": folding(8, []int{0, 1}, func(acc, m int) int {
			if odd() {
				return -1
			}
			return acc + m
		}, only(sync.Always("any", func(sync.World) bool { return true }))),
	} {
		calls = 0
		_, err := check(t, p, sync.Options{Workers: 1}, sync.WithInput("own", 0, 0, 0, 0, 1, 1, 1, 1))
		require.ErrorContains(t, err, "not deterministic", name)
	}
}

// The property turns true after some calls, which may be in either search or when the run is executed again.
func TestAViolationThatDoesNotRecurIsAnError(t *testing.T) {
	for limit := 1; ; limit++ {
		calls := 0
		report, err := check(t, folding(1, []int{0}, plus, func(numbered) []sync.Property {
			return []sync.Property{sync.Always("fickle", func(sync.World) bool {
				calls++
				return calls > limit
			})}
		}), sync.Options{Workers: 1})
		if calls <= limit {
			require.NoError(t, err)
			require.NotNil(t, report.Results[0].Counterexample)
			return
		}
		require.ErrorContains(t, err, "not deterministic", limit)
	}
}

// A large role leaves a world few bits with which to refer to a state.
func TestMoreStatesThanAWorldCanReferToNeverPass(t *testing.T) {
	values := make([]int, 1<<17+2)
	for i := range values {
		values[i] = i
	}
	p := folding(1<<13, []int{0}, plus, func(x numbered) []sync.Property {
		return []sync.Property{sync.Always("small", func(w sync.World) bool { return x.Heard.In(w).Count(len(values)-1) == 0 })}
	})
	p.Init = func(*sync.Scope) numbered {
		return numbered{sync.Const[Replica](0), sync.Input[Leader]("heard", values...)}
	}
	p.Body = func(_ *sync.Scope, x numbered) sync.Prog[numbered] { return sync.Ret(x) }
	report, err := check(t, p, sync.Options{Workers: 1})
	require.NoError(t, err)
	require.Contains(t, []sync.Verdict{sync.Violated, sync.Inconclusive}, report.Verdict())
}

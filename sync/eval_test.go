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

func TestAVecInTheBodyTellsEqualNodesApart(t *testing.T) {
	p := folding(3, []int{0}, plus, noProperties)
	p.Body = func(_ *sync.Scope, x numbered) sync.Prog[numbered] {
		return sync.Ret(numbered{sync.Map2(x.Own, sync.Vec[Replica](4, 5, 6), plus), x.Heard})
	}
	require.True(t, eval(t, p, 1).Contains(numbered{sync.Vec[Replica](4, 5, 6), sync.Vec[Leader](0)}))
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

package sync_test

import (
	"context"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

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
	seeded.OnlyInCI(t)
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

// A large role leaves a world few bits with which to refer to a state.
func TestMoreStatesThanAWorldCanReferToNeverPass(t *testing.T) {
	seeded.Long(t)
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

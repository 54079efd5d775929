package sync_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/sync"
)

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

package search_test

import (
	"context"
	stdsync "sync"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/sync"
)

// sights gives the first iteration in which a property sees each state of the first role, with rounds by their order, and the worlds that this took.
func sights(ctx context.Context, t *rapid.T, p *oracle.Program, k int) (first map[string]int, worlds int) {
	m := lo.Must(p.Build())
	prog, first := core.Open(m), map[string]int{}
	var mu stdsync.Mutex
	step := func(before any, w core.World) (any, error) {
		sight, iteration := ranked(firstRole(w)...), before.(int)+1
		mu.Lock()
		defer mu.Unlock()
		first[sight] = min(lo.ValueOr(first, sight, iteration), iteration)
		return iteration, nil
	}
	prog.Properties = append(prog.Properties, &core.Property{Name: "sights", Step: step, Start: func(w core.World) (any, error) { return step(-1, w) }})
	report, err := m.Check(ctx, sync.Options{Iterations: k, Properties: []string{"sights"}})
	require.NoError(t, err)
	return first, lo.Sum(report.Worlds)
}

func TestLiarsThatKnowMoreReachAllThatOthersDo(t *testing.T) {
	seeded.OnlyInCI(t)
	defer seeded.Fewer(4)()
	saved := 0
	rapid.Check(t, func(t *rapid.T) {
		const k = 3
		p := oracle.Programs(oracle.Certificates|oracle.Liars, oracle.Tallies|oracle.Leaders|oracle.Announcements|oracle.Synchrony|oracle.Weakened, 2,
			func(p *oracle.Program) bool { return p.Faults.Late == 0 }).Draw(t, "program")
		plain := eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Covers = false })
		want, all := sights(plain, t, p, k)
		got, fewer := sights(t.Context(), t, p, k)
		require.Equal(t, want, got)
		saved += all - fewer

		m := lo.Must(p.Build())
		_, stalls := checkOne(plain, t, m, 2, "calm")
		_, covered := checkOne(t.Context(), t, m, 2, "calm")
		require.Equal(t, stalls.Verdict == sync.Violated, covered.Verdict == sync.Violated)
	})
	require.Positive(t, saved)
}

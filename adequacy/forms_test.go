package adequacy_test

import (
	"cmp"
	"context"
	"encoding/json"
	"testing"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/sync"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/adequacy/proptest"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/dev/oracle"
)

func drawMix(t *rapid.T, must, may oracle.Mix, k int) (*oracle.Program, oracle.Model) {
	p := oracle.Programs(must, may, k).Draw(t, "program")
	m, err := p.Build()
	require.NoError(t, err)
	t.Log(m.AnyModel)
	return p, m
}

var watched = []string{"watch", "low"}

func TestAllInterleavingsOfEachFormGiveExactlyTheDenotation(t *testing.T) {
	seeded.Long(t)
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(1, 2).Draw(t, "k")
		_, m := drawMix(t, 0, oracle.Everything&^oracle.Weakened&^oracle.Branches, k)
		c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: k})
		require.NoError(t, err)
		require.True(t, c.Equal(), "%+v\n%v\n%v", c, m.Config(), m)
	})
}

func TestEachFormsRunsAreWitnessedStoredAndShrunk(t *testing.T) {
	seeded.Long(t)
	found := 0
	rapid.Check(t, func(t *rapid.T) {
		_, m := drawMix(t, 0, oracle.Everything, 1)
		whole := proptest.Traces(m, 3).Draw(t, "trace")
		system, err := async.New(m, whole.Iterations())
		require.NoError(t, err)
		require.NoError(t, system.Replay(whole.With(whole.Labels()[:rapid.IntRange(0, len(whole.Labels())).Draw(t, "cut")])))
		for _, trace := range []*async.Trace{whole, system.Trace()} {
			require.NoError(t, adequacy.Witness(trace))
			data, err := json.Marshal(trace)
			require.NoError(t, err)
			stored, err := async.ParseTrace(data, m.Protocol)
			require.NoError(t, err)
			require.Equal(t, trace.String(), stored.String())
			replayed, err := adequacy.Replay(stored)
			require.NoError(t, err)
			require.NoError(t, replayed.Differs)
			require.Contains(t, replayed.Story(), "input")
		}
		batch, err := adequacy.Runs(t.Context(), m, adequacy.Options{Iterations: 3, Runs: 14, Properties: watched})
		require.NoError(t, err)
		if batch.Finding != nil {
			require.Contains(t, watched, batch.Finding.Property, batch.Finding.Message)
			found++
		}
	})
	require.Positive(t, found)
}

func TestAsyncDoesExactlyWhatAStatedEnvironmentAllows(t *testing.T) {
	seeded.Long(t)
	for name, must := range map[string]oracle.Mix{
		"synchrony": oracle.Synchrony, "turns": oracle.Turns | oracle.Leaders, "waiting": oracle.Waiting, "stake": oracle.Stake, "ending": oracle.Ending,
		"announcements": oracle.Announcements | oracle.Certificates | oracle.Liars, "coins": oracle.Coins, "cuts": oracle.Cuts,
	} {
		t.Run(name, func(t *testing.T) {
			defer seeded.Fewer(10)()
			rapid.Check(t, func(t *rapid.T) {
				_, m := drawMix(t, must, oracle.Everything, 3)
				k := 2
				if n := core.Open(m).Roles[0].N; n > 3 || n > 2 && !seeded.InCI() {
					k = 1
				}
				c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: k})
				require.NoError(t, err)
				require.True(t, c.Equal(), "%+v", c)
				opts := adequacy.Options{Iterations: min(cmp.Or(core.Open(m).Iterations, 5), 5), Runs: 24, Properties: watched}
				for _, sample := range []func(context.Context, sync.AnyModel, adequacy.Options) (*adequacy.Batch, error){adequacy.Runs, adequacy.Search} {
					batch, err := sample(t.Context(), m, opts)
					require.NoError(t, err)
					require.True(t, batch.Finding == nil || batch.Finding.Property != "", "%+v", batch.Finding)
				}
				trace := proptest.Traces(m, opts.Iterations).Draw(t, "trace")
				require.NoError(t, lo.Must(async.New(m, trace.Iterations())).Replay(adequacy.Align(trace)))
				require.NotContains(t, reopened(t, trace, m.Protocol).Story(), "idle")
			})
		})
	}
}

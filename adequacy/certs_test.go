package adequacy_test

import (
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/protocols/tendermint"
	"github.com/lockstep/lockstep/sync"
)

func TestAsyncLiarsShowJustAsMuch(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(12)()
	rapid.Check(t, func(t *rapid.T) {
		p, m := drawMix(t, oracle.Certificates|oracle.Liars, oracle.Tallies|oracle.Leaders|oracle.Branches, 2)
		c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: lo.Ternary(len(core.Open(m).NodeNames()) < 6 && p.Sizes[0].Good() < 3, 2, 1)})
		require.NoError(t, err)
		require.True(t, c.Equal(), "%+v", c)
		batch, err := adequacy.Runs(t.Context(), m, adequacy.Options{Iterations: 4, Runs: 14, Properties: watched})
		require.NoError(t, err)
		if batch.Finding != nil {
			require.Contains(t, watched, batch.Finding.Property, batch.Finding.Message)
			require.Equal(t, batch.Finding.Property, reopened(t, batch.Finding.Trace, m.Protocol).Property)
		}
	})
}

func TestACertificateThatNobodyCouldHaveMadeIsRefused(t *testing.T) {
	seeded.Long(t)
	m, err := tendermint.StaleUnlock.Build()
	require.NoError(t, err)
	report, err := m.Check(t.Context(), sync.Options{Properties: []string{"agreement"}})
	require.NoError(t, err)
	trace, err := adequacy.Lift(report.Results[0].Counterexample)
	require.NoError(t, err)
	at := slices.IndexFunc(trace.Labels(), func(l async.Label) bool { return l.Kind == async.KindAssemble })
	for want, spoil := range map[string]func(l *async.Label){
		"no earlier messages have made": func(l *async.Label) { l.Heard = l.Heard[:3] }, // without the liar's own, there is no quorum
		"fewer than n − f":              func(l *async.Label) { l.Heard = l.Heard[2:] },
		"validator3 twice":              func(l *async.Label) { l.Heard[0] = l.Heard[3] },
	} {
		spoilt := trace.With(trace.Labels())
		spoil(&spoilt.Labels()[at])
		require.ErrorContains(t, lo.Must(async.New(m, 3)).Replay(spoilt), want)
		require.ErrorContains(t, adequacy.Witness(spoilt), want)
	}
}

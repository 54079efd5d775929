package adequacy_test

import (
	"math"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/literal/ledger"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/protocols/tendermint"
	"github.com/lockstep/lockstep/sync"
)

func drawLedger(t *rapid.T, k int) (*ledger.Meaning, *sync.Model[ledger.Record]) {
	p := ledger.Random(literal.Seeded(rapid.Uint64().Draw(t, "seed")), k)
	m, err := p.Build()
	require.NoError(t, err)
	t.Logf("%v\n%v", p.Size, m)
	return &ledger.Meaning{Program: p, Fuel: math.MaxInt}, m
}

func TestLiarsShowExactlyTheCertificatesThatSignedMessagesMake(t *testing.T) {
	defer seeded.Fewer(6)()
	stories := ""
	rapid.Check(t, func(t *rapid.T) {
		k := 1 + min(rapid.IntRange(0, 7).Draw(t, "k")%4, 2)
		meaning, m := drawLedger(t, k)
		set, err := m.Eval(t.Context(), sync.Options{Iterations: k})
		require.NoError(t, err)
		got := map[ledger.Vector]bool{}
		for x := range set.All() {
			var vector ledger.Vector
			copy(vector[:], lo.Map(x.Values(), func(v ledger.Typed, _ int) ledger.Value { return v.Plain() }))
			got[vector] = true
		}
		require.Equal(t, meaning.After(k), got)

		first := slices.IndexFunc(lo.Range(k+1), func(it int) bool {
			return lo.SomeBy(lo.Keys(meaning.After(it)), func(x ledger.Vector) bool { return slices.ContainsFunc(x[:], meaning.Breaks) })
		})
		report, err := m.Check(t.Context(), sync.Options{Iterations: k})
		require.NoError(t, err)
		require.Equal(t, first >= 0, report.Verdict() == sync.Violated)
		if c := report.Results[0].Counterexample; c != nil {
			trace, err := adequacy.Lift(c)
			require.NoError(t, err)
			require.Equal(t, first, trace.Iterations())
			stories += reopened(t, trace, meaning.Protocol()).Story()
		}
	})
	require.Contains(t, stories, "was assembled by a liar")
}

func TestAsyncLiarsShowJustAsMuch(t *testing.T) {
	defer seeded.Fewer(12)()
	rapid.Check(t, func(t *rapid.T) {
		meaning, m := drawLedger(t, 2)
		c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: lo.Ternary(meaning.Size.Good() < 3 && meaning.Size.N < 4, 2, 1)})
		require.NoError(t, err)
		require.True(t, c.Equal(), "%+v", c)
		batch, err := adequacy.Runs(t.Context(), m, adequacy.Options{Iterations: 4, Runs: 14})
		require.NoError(t, err)
		if batch.Finding != nil {
			require.Equal(t, "watch", batch.Finding.Property, batch.Finding.Message)
			require.Equal(t, "watch", reopened(t, batch.Finding.Trace, meaning.Protocol()).Property)
		}
	})
}

func TestACertificateThatNobodyCouldHaveMadeIsRefused(t *testing.T) {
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

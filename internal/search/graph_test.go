package search_test

import (
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/search"
	"github.com/lockstep/lockstep/sync"
)

func graphOf(t *rapid.T, m sync.AnyModel, property string, k int) (plain, kept *search.Answer) {
	p := core.Open(m)
	q := search.Question{Bound: k, Properties: lo.Filter(p.Properties, func(q *core.Property, _ int) bool { return q.Name == property })}
	plain, err := search.Check(t.Context(), p, q, eval.Options{})
	require.NoError(t, err)
	q.KeepGraph = true
	kept, err = search.Check(t.Context(), p, q, eval.Options{})
	require.NoError(t, err)
	return plain, kept
}

func TestTheGraphHasAnEdgeForEachPairOfClassesThatOneIterationJoins(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		const k = 2
		p, m := build(t, oracle.Programs(oracle.Rounds, named, k, realRounds))
		meaning := p.Meaning(k)
		successors, states := map[string]map[string]struct{}{}, meaning.After(0)
		for it := 1; it <= k; it++ {
			for x := range states {
				next := lo.Keys(meaning.Next(oracle.States{x: 0}, it))
				successors[meaning.Class(x.X, it-1)] = lo.Keyify(lo.Map(next, func(y oracle.State, _ int) string { return meaning.Class(y.X, it) }))
			}
			states = meaning.Next(states, it)
		}
		plain, kept := graphOf(t, m.AnyModel, "nothing", k)
		require.Equal(t, plain.Worlds, kept.Worlds)
		require.Len(t, kept.Graph.Edges, kept.Graph.Inputs+lo.Sum(kept.Worlds))
		want := lo.MapToSlice(successors, func(_ string, to map[string]struct{}) int { return len(to) })
		got := lo.Map(kept.Graph.Edges, func(to []int, _ int) int { return len(to) })
		require.ElementsMatch(t, lo.Compact(want), lo.Compact(got))
	})
}

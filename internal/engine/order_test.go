package engine_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/engine"
	"github.com/lockstep/lockstep/sync"
)

func work(t require.TestingT, m sync.AnyModel, err error) int {
	require.NoError(t, err)
	n, err := engine.Work(context.Background(), core.Open(m))
	require.NoError(t, err)
	return n
}

func TestAChoiceCostsTheSameBeforeAndAfterAComm(t *testing.T) {
	eagerlyApart := 0
	rapid.Check(t, func(t *rapid.T) {
		draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
		p := literal.Random(draw, 5, 6, 3)
		for !p.SwapChoice() {
			p = literal.Random(draw, 5, 6, 3)
		}
		apart := func() bool {
			first, err := p.Model(nil)
			a := work(t, first, err)
			p.SwapChoice()
			second, err := p.Model(nil)
			b := work(t, second, err)
			return max(a, b) > 2*min(a, b)
		}
		require.False(t, apart())
		engine.WithoutClouds(func() {
			if apart() {
				eagerlyApart++
			}
		})
	})
	require.Positive(t, eagerlyApart, "no program shows what clouds are for")
}

package eval_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/sync"
)

func TestMain(m *testing.M) { seeded.Main(m, 400) }

func work(ctx context.Context, t require.TestingT, m sync.AnyModel, err error) int {
	require.NoError(t, err)
	n, err := eval.Work(ctx, core.Open(m))
	require.NoError(t, err)
	return n
}

func TestAChoiceCostsTheSameBeforeAndAfterAComm(t *testing.T) {
	seeded.Long(t)
	eagerlyApart := 0
	rapid.Check(t, func(t *rapid.T) {
		draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
		p := literal.Random(draw, 5, 6, 3)
		for !p.SwapChoice() {
			p = literal.Random(draw, 5, 6, 3)
		}
		apart := func(ctx context.Context) bool {
			first, err := p.Model(nil)
			a := work(ctx, t, first, err)
			p.SwapChoice()
			second, err := p.Model(nil)
			b := work(ctx, t, second, err)
			return max(a, b) > 2*min(a, b)
		}
		require.False(t, apart(t.Context()))
		if apart(eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Clouds = false })) {
			eagerlyApart++
		}
	})
	require.Positive(t, eagerlyApart, "no program shows what clouds are for")
}

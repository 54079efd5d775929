package adequacy_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/adequacy/proptest"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/sync"
)

func TestAsyncDoesExactlyWhatTheFaultsAllow(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(2)()
	steps := ""
	rapid.Check(t, func(t *rapid.T) {
		_, m := drawMix(t, oracle.Weakened, oracle.Everything&^oracle.Branches, 3)
		c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: 2})
		require.NoError(t, err)
		require.True(t, c.Equal(), "%+v", c)
		c, err = adequacy.Sampled(t.Context(), m, adequacy.Options{Iterations: 3, Runs: 60})
		require.NoError(t, err)
		require.Zero(t, c.Outside)

		trace := proptest.Traces(m, 6).Draw(t, "trace")
		require.NoError(t, adequacy.Witness(trace))
		require.NoError(t, lo.Must(async.New(m, trace.Iterations())).Replay(adequacy.Align(trace)))
		steps += reopened(t, trace, m.Protocol).Story()
		batch, err := adequacy.Runs(t.Context(), m, adequacy.Options{Iterations: 5, Runs: 14, Properties: watched})
		require.NoError(t, err)
		require.True(t, batch.Finding == nil || batch.Finding.Property != "", "%+v", batch.Finding)
	})
	for _, words := range []string{"(late, sent in iteration", "(duplicate)", "forgets"} {
		require.True(t, strings.Contains(steps, words) || !seeded.InCI(), words) // fewer cases need not have each
	}
}

// Here a node hears several channels before it speaks, so it stays a set of states while its messages wait.
func TestAListenerOfSeveralChannelsUnderEachFault(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(4)()
	type (
		speaker  struct{}
		listener struct{}
		state    = sync.At[listener, int]
	)
	rapid.Check(t, func(t *rapid.T) {
		small := rapid.IntRange(0, 2)
		says, table := rapid.SliceOfN(rapid.SliceOfN(small, 2, 2), 2, 3).Draw(t, "says"), literal.Seeded(rapid.Uint64().Draw(t, "seed"))
		folds := lo.Times(len(says)*12, func(int) int { return table(4) })
		m := lo.Must(sync.Protocol[state]{
			Name: "listening", Roles: []sync.AnyRole{sync.Role[speaker]{N: 2, F: sync.Under(1)}, sync.Role[listener]{N: 1}},
			Body: func(s *sync.Scope, x state) sync.Prog[state] {
				for i, vector := range says {
					heard := sync.Let(s, sync.Comm(fmt.Sprint("c", i), sync.Vec[speaker](vector...), sync.Const[listener](0), func(acc, m int) int { return folds[12*i+3*acc+m] }))
					x = sync.Map2(x, heard, func(x, heard int) int { return 4*x + heard })
				}
				return sync.Ret(x)
			},
		}.Build(sync.WithFaults(rapid.SampledFrom([]string{"late", "late=2", "late,duplicate", "late:c0,duplicate:c1,amnesia"}).Draw(t, "faults"))))
		c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: 2})
		require.NoError(t, err)
		require.True(t, c.Equal(), "%+v", c)
	})
}

func TestABudgetOf0ChangesNothingAndMoreFaultsRemoveNoOutput(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(4)()
	rapid.Check(t, func(t *rapid.T) {
		p, plain := drawMix(t, oracle.Branches, 0, 2)
		eval := func(m oracle.Model) []oracle.Vectors { return lo.Must(m.Eval(t.Context(), 2)) }
		faults := "late=0,duplicate=0,amnesia=0"
		before := eval(lo.Must(p.Build(sync.WithFaults(faults))))
		require.Equal(t, eval(plain), before)
		faults = ""
		for _, fault := range rapid.Permutation([]string{"lossy", "late", "duplicate", "amnesia"}).Draw(t, "order")[:3] {
			faults += "," + fault
			m := lo.Must(p.Build(sync.WithFaults(faults)))
			after := eval(m)
			require.Empty(t, lo.Without(before, after...), faults)
			c, err := adequacy.Sampled(t.Context(), m, adequacy.Options{Iterations: 2, Runs: 30})
			require.NoError(t, err)
			require.Zero(t, c.Outside)
			before = after
		}
	})
}

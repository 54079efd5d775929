package bosco_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/sync"
)

func Example() {
	m, _ := bosco.Protocol.Build(sync.WithSize(100, 33, 33))
	report, _ := m.Check(context.Background(), sync.Options{})
	for _, r := range report.Results {
		fmt.Println(r.Name, r.Verdict)
	}
	// Output:
	// agreement proved
	// validity proved
	// decides holds
}

type predicate = sync.Predicate[bosco.State]

// univalent is UC_B: more than (n+f)/2 good nodes vote v.
func univalent(v bool) predicate {
	return func(w sync.World, x bosco.State) bool {
		size := sync.SizeOf[bosco.Replica](w)
		return 2*x.Vote.In(w).Count(v) > size.N+size.F
	}
}

func eachSize(t *testing.T, test func(m *sync.Model[bosco.State], n, f, b int)) {
	for f := range 3 {
		for n := 3*f + 1; n <= 9; n++ {
			for b := range f + 1 {
				m, err := bosco.Protocol.Build(sync.WithSize(n, f, b))
				require.NoError(t, err)
				test(m, n, f, b)
			}
		}
	}
}

func TestLemma33(t *testing.T) {
	seeded.Long(t)
	eachSize(t, func(m *sync.Model[bosco.State], _, _, _ int) {
		for _, v := range []bool{true, false} {
			triple := func(pre, post predicate) sync.Verdict {
				result, err := m.Triple(t.Context(), pre, post, sync.Options{})
				require.NoError(t, err)
				return result.Verdict
			}
			nobodyDecides := func(v bool) predicate {
				return func(w sync.World, x bosco.State) bool { return x.Decision.In(w).Count(sync.Some(v)) == 0 }
			}
			// Step (1), as its contrapositive, and step (2).
			require.Equal(t, sync.Holds, triple(func(w sync.World, x bosco.State) bool { return !univalent(v)(w, x) }, nobodyDecides(v)))
			require.Equal(t, sync.Holds, triple(univalent(v), func(w sync.World, x bosco.State) bool {
				return nobodyDecides(!v)(w, x) && univalent(v)(w, x)
			}))
			require.Equal(t, sync.Violated, triple(univalent(v), nobodyDecides(v)))
		}
	})
}

func TestTheExactUnivalentConditions(t *testing.T) {
	eachSize(t, func(m *sync.Model[bosco.State], n, f, b int) {
		for _, v := range []bool{true, false} {
			got, err := m.WeakestPre(t.Context(), func(w sync.World, x bosco.State) bool { return x.Vote.In(w).Count(!v) == 0 }, sync.Options{})
			require.NoError(t, err)
			for bits := range 1 << (n - b) {
				votes, count := make([]bool, n-b), 0
				for i := range votes {
					if votes[i] = bits>>i&1 == 1; votes[i] == v {
						count++
					}
				}
				want := 2*count > n+f || v && 2*count == n+f
				input := bosco.State{Decision: sync.Const[bosco.Replica](sync.None[bool]()), Vote: sync.Vec[bosco.Replica](votes...)}
				require.Equal(t, want, got.Contains(input), "n=%d f=%d b=%d %v", n, f, b, votes)
			}
		}
	})
}

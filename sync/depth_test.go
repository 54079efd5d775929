package sync_test

import (
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/sync"
)

// counting has liars that show certificates, and raises its flag in the given iteration.
func counting(raisedIn int) sync.AnyProtocol {
	type state struct {
		Held  sync.At[Replica, sync.Cert[bool]]
		Count sync.At[Replica, int]
	}
	return sync.Protocol[state]{
		Name: "counting", Roles: []sync.AnyRole{sync.Role[Replica]{N: 2, F: func(int) int { return 1 }, Byzantine: true}},
		Body: func(s *sync.Scope, x state) sync.Prog[state] {
			held := sync.Let(s, sync.Certify[Replica]("c", x.Held, func(sync.Tally[sync.Cert[bool]]) sync.Option[bool] { return sync.Some(true) }))
			return sync.Ret(state{held, sync.Map(x.Count, func(n int) int { return n + 1 })})
		},
		Properties: func(_ *sync.Scope, x state) []sync.Property {
			return []sync.Property{sync.Always("early", func(w sync.World) bool { return x.Count.In(w).Count(raisedIn) == 0 })}
		},
	}
}

func TestACheckWithNoBoundOfItsOwnGoesOnWhileItIsCheap(t *testing.T) {
	require.Equal(t, sync.Violated, verdictOf(t, counting(8), 0).Verdict)
	require.Equal(t, "early holds: up to 8 iterations", verdictOf(t, counting(9), 0).String())
	require.Equal(t, "early holds: up to 3 iterations", verdictOf(t, counting(4), 3).String())
}

func TestASearchWithNoBoundOfItsOwnGoesDeeperThanACheck(t *testing.T) {
	batch, err := adequacy.Search(t.Context(), lo.Must(counting(15).BuildAny()), adequacy.Options{Runs: 100})
	require.NoError(t, err)
	require.Equal(t, "early", batch.Finding.Property)
}

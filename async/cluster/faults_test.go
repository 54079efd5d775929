package cluster

import (
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/sync"
)

type sums = sync.At[signer, int]

var timesOut = sync.Protocol[sums]{
	Name: "times-out", Roles: []sync.AnyRole{sync.Role[signer]{N: 3}},
	Body: func(*sync.Scope, sums) sync.Prog[sums] {
		return sync.Over(sync.Lossy, sync.Comm("hello", sync.Const[signer](1), sync.Const[signer](0), func(sum, m int) int { return sum + m }))
	},
}

func TestALossyChannelTimesOut(t *testing.T) {
	g := newGroup(t, timesOut)
	cfg := g.config("signer0")
	cfg.Startup = g.grace
	g.startWith(cfg)
	require.Equal(t, map[string][]string{"signer0": {"x = 1", "x = 1"}}, g.run(0, 2), "f is 0, and yet it goes on alone")
}

func TestAClusterRefusesFaultsThatItWouldNotKeepTo(t *testing.T) {
	volatile := timesOut
	volatile.Init = func(*sync.Scope) sums { return sync.Volatile(sync.Const[signer](0)) }
	start := func(p sync.AnyProtocol, faults string) error {
		g := newGroup(t, p, sync.WithFaults(faults))
		g.unsound = true
		return lo.T2(newNode(g.config("signer0"))).B
	}
	require.ErrorContains(t, start(volatile, ""), "has Volatile fields")
	require.ErrorContains(t, start(timesOut, "late"), "are for checking")
	require.NoError(t, start(volatile, "amnesia=0"))
}

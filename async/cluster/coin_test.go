package cluster

import (
	stdsync "sync"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/protocols/benor"
)

func TestACommonCoinIsTheProgramsToSupply(t *testing.T) {
	g := newGroup(t, benor.Common)
	g.start(g.names()...)
	spec := Instance{Iterations: 4, Inputs: map[string]any{"value": true}}
	_, err := g.nodes["process0"].admit(spec)
	require.ErrorContains(t, err, "Instance.CommonCoin")
	spec.CommonCoin = func(iteration int, _ string, sides int) int { return iteration % sides }
	var running stdsync.WaitGroup
	for _, n := range g.nodes {
		running.Go(func() {
			for _, err := range n.Run(g.ctx, spec) {
				assert.NoError(t, err)
			}
		})
	}
	running.Wait()
	tosses := lo.Filter(g.audit()[0].Labels(), func(l async.Label, _ int) bool { return l.Channel == "coin" })
	require.Len(t, tosses, 12)
	for _, l := range tosses {
		require.Equal(t, l.Iteration%2 == 0, l.Value)
	}
}

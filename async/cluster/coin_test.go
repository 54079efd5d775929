package cluster

import (
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/protocols/benor"
)

func TestACommonCoinIsTheProgramsToSupply(t *testing.T) {
	g := newGroup(t, benor.Common)
	_, err := Start(g.ctx, g.config("process0"))
	require.ErrorContains(t, err, "Config.CommonCoin")
	for _, name := range g.names() {
		cfg := g.config(name)
		cfg.CommonCoin = func(_ uint64, iteration int, _ string, sides int) int { return iteration % sides }
		g.startWith(cfg)
	}
	g.run(0, 4)
	g.stopAll()
	tosses := lo.Filter(g.audit()[0].Labels(), func(l async.Label, _ int) bool { return l.Channel == "coin" })
	require.Len(t, tosses, 12)
	for _, l := range tosses {
		require.Equal(t, l.Iteration%2 == 0, l.Value)
	}
}

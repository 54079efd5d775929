package network_test

import (
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/netwk"
)

func TestTheConstraintsAllowWhatNetwkDoes(t *testing.T) {
	allowed := map[bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.IntRange(0, 2)
		sent, heard := rapid.SliceOfN(values, 1, 5).Draw(t, "sent"), rapid.SliceOfN(values, 0, 6).Draw(t, "heard")
		b := rapid.IntRange(0, 3).Draw(t, "b")
		size := netwk.Size{N: len(sent) + b, F: b + rapid.IntRange(0, len(sent)).Draw(t, "crashes"), B: b}
		sum := func(terms []network.Quantity) int {
			return lo.SumBy(terms, func(q network.Quantity) int {
				s, h := lo.Count(sent, q.Class), lo.Count(heard, q.Class)
				return [...]int{network.N: size.N, network.F: size.F, network.B: b, network.Sent: s, network.Heard: h, network.Forged: max(h-s, 0)}[q.Symbol]
			})
		}
		meets := lo.EveryBy(network.Rule(netwk.Delivery{}, 3), func(c network.Constraint) bool { return sum(c.Small) <= sum(c.Large) })
		require.Equal(t, lo.Must(netwk.Netwk(size, sent, []int{0, 1, 2})).Contains(heard), meets)
		allowed[meets]++
	})
	require.Len(t, allowed, 2)
}

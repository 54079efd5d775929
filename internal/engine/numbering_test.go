package engine

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// Among half a million values, about thirty pairs share a 32-bit hash.
func TestNumberingKeepsApartValuesWhoseHashesCollide(t *testing.T) {
	const count = 500_000
	var n numbering
	for range 2 {
		for i := range count {
			if got := n.of([2]int{i / 1000, i % 1000}); got != word(i) {
				t.Fatalf("value %d has the number %d", i, got)
			}
		}
	}
	require.Len(t, n.values, count)
}

func TestAWorldIsStoredWhole(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		words := rapid.Custom(func(t *rapid.T) word {
			return rapid.Uint32Range(1, rapid.SampledFrom([]word{1<<15 - 1, 1<<15 + 1, setFlag - 1}).Draw(t, "most")).Draw(t, "word") |
				rapid.SampledFrom([]word{0, setFlag}).Draw(t, "flag")
		})
		world := rapid.SliceOfN(words, 0, 7).Draw(t, "world")
		require.Equal(t, world, spreadOut([]word{}, squeeze(nil, world)))
	})
}

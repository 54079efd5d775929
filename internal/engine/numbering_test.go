package engine

import (
	"testing"

	"github.com/stretchr/testify/require"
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

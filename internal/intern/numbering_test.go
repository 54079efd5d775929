package intern

import (
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"
)

// Among half a million values, about thirty pairs share a 32-bit hash.
func TestNumberingKeepsApartValuesWhoseHashesCollide(t *testing.T) {
	seeded.Long(t)
	const count = 500_000
	var n Numbering
	for range 2 {
		for i := range count {
			if got := n.Of([2]int{i / 1000, i % 1000}); got != Word(i) {
				t.Fatalf("value %d has the number %d", i, got)
			}
		}
	}
	require.Len(t, n.Values, count)
}

package engine

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestSortingWordsEqualsInsertingEach(t *testing.T) {
	p := packing{8, 1<<8 - 1}
	rapid.Check(t, func(t *rapid.T) {
		var list, want []word
		for range rapid.IntRange(1, 40).Draw(t, "length") {
			w := p.refTo(rapid.IntRange(0, 12).Draw(t, "state")) | rapid.SampledFrom([]word{1, 2, 5, setFlag | 1}).Draw(t, "count")
			list, want = append(list, w), p.insert(want, w)
		}
		require.Equal(t, want, p.sorted(slices.Clone(list)))
	})
}

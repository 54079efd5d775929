package intern

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/dev/seeded"
)

func TestMain(m *testing.M) { seeded.Main(m, 400) }

func TestSortingWordsEqualsInsertingEach(t *testing.T) {
	p := Packing{8, 1<<8 - 1}
	rapid.Check(t, func(t *rapid.T) {
		var list, want []Word
		for range rapid.IntRange(1, 40).Draw(t, "length") {
			w := p.RefTo(rapid.IntRange(0, 12).Draw(t, "state")) | rapid.SampledFrom([]Word{1, 2, 5, SetFlag | 1}).Draw(t, "count")
			list, want = append(list, w), p.Insert(want, w)
		}
		require.Equal(t, want, p.Sorted(slices.Clone(list)))
	})
}

package intern

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestAWorldIsStoredWhole(t *testing.T) {
	var row []uint64 // keeps what earlier worlds left in it
	rapid.Check(t, func(t *rapid.T) {
		most := rapid.SampledFrom([]Word{1<<15 - 1, 1<<15 + 1, SetFlag - 1}).Draw(t, "most")
		words := rapid.Custom(func(t *rapid.T) Word {
			return rapid.Uint32Range(1, most).Draw(t, "Word") | rapid.SampledFrom([]Word{0, SetFlag}).Draw(t, "flag")
		})
		length := rapid.IntRange(0, 70).Draw(t, "length")
		world := rapid.SliceOfN(words, length, length).Draw(t, "world")
		fresh, s := pack(nil, world)
		require.Equal(t, world, unpack([]Word{}, fresh, s))
		row, _ = pack(row, world)
		require.Equal(t, fresh, row)
	})
}

func TestRowsWithOneHashAreKeptApart(t *testing.T) {
	var rows rowSet
	for range 2 {
		for i, row := range [][]uint64{{1, 2}, {1, 3}, {0, 2}} {
			require.Equal(t, i, rows.add(row, 7))
		}
	}
	require.False(t, rows.has([]uint64{2, 1}, 7))
}

// The second set is built in the memory of the first. Both are large enough to fill several chunks of a shard.
func TestAWorldSetHoldsWhatAMapDoes(t *testing.T) {
	seeded.Long(t)
	random := rand.New(rand.NewPCG(1, 2))
	draw := func() []Word {
		flag := []Word{0, 0, 0, SetFlag, 1 << 20}[random.IntN(5)]
		return lo.Times([]int{0, 1, 4, 5, 9, 9, 9, 9, 9, 23}[random.IntN(10)], func(int) Word { return flag | (1 + random.Uint32N(4)) })
	}
	for range 2 {
		set, want := &Set{}, map[string]bool{}
		k := &Sink{Set: set}
		for range 120_000 {
			world := draw()
			k.Put(world)
			want[fmt.Sprint(world)] = true
		}
		k.Close()
		require.Equal(t, len(want), set.Size())
		for range 20_000 {
			world := draw()
			require.Equal(t, want[fmt.Sprint(world)], set.Has(world))
		}
		for _, world := range slices.Collect(set.All()) {
			delete(want, fmt.Sprint(world))
		}
		require.Empty(t, want)
		for i := range set.shards {
			for j := range set.shards[i].byShape {
				set.shards[i].byShape[j].close()
				set.shards[i].byShape[j].discard()
			}
		}
	}
}

// Each batch has half of the last one's worlds, and fills several chunks of a shard.
func TestAnAgedSetGivesOnlyItsNewWorlds(t *testing.T) {
	const batch = 150_000
	set := &Set{}
	for first := Word(1); first < 2*batch; first += batch / 2 {
		held, _ := set.Use()
		set.Age()
		k := &Sink{Set: set}
		for i := range Word(batch) {
			k.Put([]Word{first + i})
		}
		k.Close()
		fresh := slices.Sorted(slices.Values(slices.Concat(slices.Collect(set.All())...)))
		require.True(t, slices.Equal(lo.RangeWithSteps(Word(held+1), first+batch, 1), fresh))
		require.Equal(t, len(fresh), set.Size())
		require.True(t, set.Has([]Word{1}))
		_, repeats := set.Use()
		require.Equal(t, min(held, batch/2), repeats)
	}
}

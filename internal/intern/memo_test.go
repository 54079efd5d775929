package intern

import (
	"math/rand/v2"
	stdsync "sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/dev/seeded"
)

const keys, rivals = 20_000, 4

// keyOf has many lengths, and is a prefix of other keys.
func keyOf(i int) []Word { return append([]Word{Word(i / 7)}, make([]Word, i%7)...) }

// race has goroutines ask about all keys twice, in pairs that take the same order, and requires that each key always gets one answer.
func race(t *testing.T, ask func(rival, i int) int) []int {
	var answers [rivals][keys]int
	var wg stdsync.WaitGroup
	for rival := range rivals {
		wg.Go(func() {
			order := rand.New(rand.NewPCG(1, uint64(rival/2))).Perm(keys)
			for _, i := range order {
				answers[rival][i] = ask(rival, i)
			}
			for _, i := range order {
				assert.Equal(t, answers[rival][i], ask(-1, i))
			}
		})
	}
	wg.Wait()
	for _, other := range answers[1:] {
		require.Equal(t, answers[0], other)
	}
	return answers[0][:]
}

func TestAMemoKeepsTheFirstPayloadOfEachKey(t *testing.T) {
	var m Memo
	for i, payload := range race(t, func(rival, i int) int {
		return int(m.Of(keyOf(i), func() Word { return Word(i*rivals + rival) }))
	}) {
		require.Equal(t, i, payload/rivals)
	}
	require.Equal(t, keys, m.Len())
}

func TestAColumnKeepsTheFirstItemOfEachIndex(t *testing.T) {
	var c Column[int]
	for i, item := range race(t, func(rival, i int) int { return c.Of(2*i, func() int { return i*rivals + rival }) }) {
		require.Equal(t, i, item/rivals)
		require.Nil(t, c.At(2*i+1))
	}
}

func TestARegistryGivesEachKeyOneNumberAndLeavesNoneOut(t *testing.T) {
	var r Registry[int]
	for i, number := range race(t, func(_, i int) int {
		number := r.Number(keyOf(i), func() int { return i })
		assert.Equal(t, i, r.At(number))
		return number
	}) {
		require.Less(t, number, keys)
		require.Equal(t, i, r.At(number))
	}
}

// Among half a million values, about thirty pairs share a 32-bit hash.
func TestAStoreKeepsApartValuesWhoseHashesCollide(t *testing.T) {
	seeded.Long(t)
	s := NewStore(budget.New(t.Context(), 0), 1)
	for range 2 {
		for i := range 500_000 {
			if got := s.ValueID([2]int{i / 1000, i % 1000}); got != Word(1+i) {
				t.Fatalf("value %d has the number %d", i, got)
			}
		}
	}
}

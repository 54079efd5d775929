package engine

import (
	"math/bits"
	stdsync "sync"
)

// Each pass fills tables as it empties others. Memory that goes from one to the other is warm and is never garbage,
// where fresh pages cost more than the work that is done in them.

// spares is arrays by the logarithm of their length.
type spares[T any] [40]stdsync.Pool

var (
	spareChunks spares[word]
	spareSlots  spares[uint64]
)

// pooledBits is the logarithm of the least length that is worth keeping.
const pooledBits = 9

// take is an array with anything in it.
func (s *spares[T]) take(logarithm int) []T {
	if array, ok := s[logarithm].Get().(*[]T); ok {
		return *array
	}
	return make([]T, 1<<logarithm)
}

func (s *spares[T]) give(array []T) {
	if len(array) >= 1<<pooledBits {
		s[bits.Len(uint(len(array)))-1].Put(&array)
	}
}

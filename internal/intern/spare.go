package intern

import (
	"math/bits"
	stdsync "sync"
)

// Each pass fills sets as it empties others. Memory that goes from one to the other is warm and is never garbage,
// where fresh pages cost more than the work that is done in them.

// sizeClass rounds a positive length up to one of 1, 2, 3, 4, 6, 8, 12, 16…, and gives its place among those.
func sizeClass(length int) (class, size int) {
	if length <= 4 {
		return length - 1, length
	}
	log := bits.Len(uint(length - 1))
	size = 3 << (log - 2)
	if length <= size {
		return 2*log - 2, size
	}
	return 2*log - 1, 1 << log
}

// spares is arrays by their size class.
type spares[T any] [64]stdsync.Pool

var (
	spareChunks spares[uint64]
	spareSlots  spares[uint32]
)

// leastSpare is the least length that is worth keeping.
const leastSpare = 32

// take is an array with anything in it. Its length must be that of a size class.
func (s *spares[T]) take(length int) []T {
	if class, _ := sizeClass(length); length >= leastSpare {
		if array, ok := s[class].Get().(*[]T); ok {
			return *array
		}
	}
	return make([]T, length)
}

func (s *spares[T]) give(array []T) {
	if len(array) >= leastSpare {
		class, _ := sizeClass(len(array))
		kept := array
		s[class].Put(&kept)
	}
}

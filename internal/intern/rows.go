package intern

import (
	"iter"
	"math/bits"

	"github.com/lockstep/lockstep/internal/budget"
)

// Most of a search is spent in asking whether a world is new, and most of that in loops whose length the processor
// cannot predict. So a world is stored as a row of a few long integers, beside other rows of just that length.

// A shape is how a world is packed in a row: a size class, and in the lowest bit whether words keep all their bits.
type shape int

func (s shape) whole() bool { return s&1 == 1 }

// pack puts a world in the memory of row: four words to an integer if all are small, as they mostly are, and else two.
// The rest is zeros, which no word is.
func pack(row []uint64, world []Word) ([]uint64, shape) {
	if cap(row) < len(world)+1 {
		row = make([]uint64, len(world)+1)
	}
	row = row[:cap(row)]
	row[0] = 0
	var all Word
	var last uint64
	for i, w := range world {
		all, last = all|w, last<<16|uint64(w&0xffff|w>>16)
		row[i>>2] = last
	}
	used, s := max(1, (len(world)+3)>>2), shape(0)
	row[used-1] &= ^uint64(0) >> (-len(world) & 3 << 4)
	if all&^SetFlag >= 1<<15 {
		used, s = (len(world)+1)>>1, 1
		clear(row[:used])
		for i, w := range world {
			row[i>>1] = row[i>>1]<<32 | uint64(w)
		}
	}
	class, width := sizeClass(used)
	for i := used; i < width; i++ {
		row[i] = 0
	}
	return row[:width], s | shape(class<<1)
}

// unpack is the inverse of pack, in the memory of world.
func unpack(world []Word, row []uint64, s shape) []Word {
	if cap(world) < 4*len(row) {
		world = make([]Word, 4*len(row))
	}
	world = world[:cap(world)]
	n := 0
	keep := func(w Word) {
		world[n] = w
		n += int((w | -w) >> 31)
	}
	widen := func(half uint64) Word { return Word(half&0x7fff | half&0x8000<<16) }
	for _, r := range row {
		if s.whole() {
			keep(Word(r >> 32))
			keep(Word(r))
			continue
		}
		keep(widen(r >> 48))
		keep(widen(r >> 32))
		keep(widen(r >> 16))
		keep(widen(r))
	}
	return world[:n]
}

func hashOfRow(row []uint64) uint64 {
	h := uint64(0x9e3779b97f4a7c15)
	for _, r := range row {
		hi, lo := bits.Mul64(h^r, 0xd1342543de82ef95)
		h = hi ^ lo
	}
	return h * 0xa0761d6478bd642f
}

// A rowSet numbers distinct rows of one length. They are compared whole, never by hash alone. The zero rowSet is empty.
type rowSet struct {
	width  int
	shift  uint8      // the logarithm of the rows in a chunk
	chunks [][]uint64 // full ones stay where they are, so a large set grows without a copy
	slots  []uint32   // a row's number plus one, and in the bits that this cannot need, those of its hash
	count  int
	old    int // the rows that it had when its Set was last aged
}

func (t *rowSet) row(number uint32) []uint64 {
	at := int(number&(1<<(t.shift&31)-1)) * t.width
	return t.chunks[number>>(t.shift&31)][at : at+t.width]
}

// slotBits is the part of a hash that a rowSet uses. The highest bits choose the shard.
func slotBits(hash uint64) uint32 { return uint32(hash >> (32 - shardBits)) }

// probe finds the slot of a row, or else the empty one where it belongs.
func (t *rowSet) probe(row []uint64, hash uint32) *uint32 {
	mask := uint32(len(t.slots) - 1)
	for at := hash; ; at++ {
		s := &t.slots[at&mask]
		if *s == 0 {
			return s
		}
		if *s^hash <= mask {
			var differs uint64
			for i, r := range t.row(*s&mask - 1)[:len(row)] {
				differs |= r ^ row[i]
			}
			if differs == 0 {
				return s
			}
		}
	}
}

func (t *rowSet) has(row []uint64, hash uint64) bool {
	return t.count > 0 && *t.probe(row, slotBits(hash)) != 0
}

// warm reads what adding rows with every stride-th of these hashes will read. No branch depends on what it finds, so the
// cache misses overlap. The result means nothing, but must be kept for the loads to be.
func (t *rowSet) warm(hashes []uint64, stride int) (touched uint64) {
	if len(t.slots) <= 256 {
		return 0
	}
	slots, mask := t.slots, uint32(len(t.slots)-1)
	for at := 0; at < len(hashes); at += stride {
		touched += uint64(slots[slotBits(hashes[at])&mask])
	}
	for at := 0; at < len(hashes); at += stride {
		hash := slotBits(hashes[at])
		number := func(s uint32) uint32 { return s & mask & uint32((uint64((s^hash)&^mask)-1)>>32) }
		found := number(slots[hash&mask]) | number(slots[(hash+1)&mask])
		touched += t.row(min(found-1, uint32(t.count-1)))[0]
	}
	return touched
}

// add returns the number of a row, which is the old count if it is new.
func (t *rowSet) add(row []uint64, hash uint64) int {
	if 2*t.count >= len(t.slots) {
		t.grow(len(row))
	}
	s, mask := t.probe(row, slotBits(hash)), uint32(len(t.slots)-1)
	if *s != 0 {
		return int(*s&mask) - 1
	}
	at := t.count >> (t.shift & 31)
	if at == len(t.chunks) {
		t.chunks = append(t.chunks, spareChunks.take(t.width << t.shift)[:0])
	}
	t.chunks[at] = append(t.chunks[at], row...)
	t.count++
	*s = slotBits(hash)&^mask | uint32(t.count)
	return t.count - 1
}

// rowChunkBits is the logarithm of the integers in a chunk, at most.
const rowChunkBits = 10

func (t *rowSet) grow(width int) {
	if t.count >= 1<<30 {
		panic(Stopped{budget.Exhausted{Cause: budget.ErrMemory}})
	}
	t.width, t.shift = width, uint8(max(0, rowChunkBits-bits.Len(uint(width-1))))
	size := max(8, 2*len(t.slots), min(4*len(t.slots), 512))
	if t.count < 1<<t.shift {
		t.growFirstChunk(min(size/2, 1<<t.shift))
	}
	spareSlots.give(t.slots)
	t.slots = spareSlots.take(size)
	clear(t.slots)
	mask := uint32(size - 1)
	for number, row := range t.from(0) {
		hash := slotBits(hashOfRow(row))
		at := hash
		for t.slots[at&mask] != 0 {
			at++
		}
		t.slots[at&mask] = hash&^mask | uint32(number+1)
	}
}

// growFirstChunk makes room for so many rows. Most sets are small, and never fill a whole chunk.
func (t *rowSet) growFirstChunk(rows int) {
	old := *Slot(&t.chunks, 0)
	t.chunks[0] = spareChunks.take(t.width * rows)[:len(old)]
	copy(t.chunks[0], old)
	spareChunks.give(old[:cap(old)])
}

// from yields the rows from a number on, in the order that they were added.
func (t *rowSet) from(first int) iter.Seq2[int, []uint64] {
	return func(yield func(int, []uint64) bool) {
		number := first
		for _, chunk := range t.chunks[first>>t.shift:] {
			for rest := chunk[number%(1<<t.shift)*t.width:]; len(rest) > 0; rest, number = rest[t.width:], number+1 {
				if !yield(number, rest[:t.width]) {
					return
				}
			}
		}
	}
}

// young yields the rows that are not old.
func (t *rowSet) young() iter.Seq2[int, []uint64] { return t.from(t.old) }

// close gives t's slots to other sets. Only young and discard may follow.
func (t *rowSet) close() {
	spareSlots.give(t.slots)
	t.slots = nil
}

// discard gives t's rows to other sets. Nothing may still refer to one.
func (t *rowSet) discard() {
	for _, chunk := range t.chunks {
		spareChunks.give(chunk[:cap(chunk)])
	}
	t.chunks = nil
}

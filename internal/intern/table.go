package intern

import (
	"math/bits"
	"slices"

	"github.com/lockstep/lockstep/internal/budget"
)

// A Table maps sequences of words to one word. Keys are compared whole, never by hash alone. The
// zero table is empty and ready to use.
type Table struct {
	// Each entry is its key's length, its payload, then its key. Full chunks stay where they are, so a large
	// table grows without a copy. An offset is a chunk's place, then a place in it.
	chunks [][]Word
	slots  []uint64 // the low half of a hash, then an entry's offset plus one
	Len    int
}

func hashOf(key []Word) uint64 {
	h := uint64(len(key)) + 0x9e3779b97f4a7c15
	for ; len(key) >= 2; key = key[2:] {
		hi, lo := bits.Mul64(h^(uint64(key[0])<<32|uint64(key[1])), 0xd1342543de82ef95)
		h = hi ^ lo
	}
	if len(key) == 1 {
		h ^= uint64(key[0])
	}
	hi, lo := bits.Mul64(h, 0xa0761d6478bd642f)
	return hi ^ lo
}

// probe finds key's entry, or else the empty slot where it belongs.
func (t *Table) probe(key []Word, hash uint32) (slot int, offset int) {
	mask := len(t.slots) - 1
	for slot = int(hash) & mask; t.slots[slot] != 0; slot = (slot + 1) & mask {
		if s := t.slots[slot]; uint32(s>>32) == hash {
			offset = int(uint32(s)) - 1
			if slices.Equal(t.key(offset), key) {
				return slot, offset
			}
		}
	}
	return slot, -1
}

const chunkBits = 13

// entry is an entry with whatever follows it.
func (t *Table) entry(offset int) []Word {
	return t.chunks[offset>>chunkBits][offset&(1<<chunkBits-1):]
}

func (t *Table) key(offset int) []Word {
	entry := t.entry(offset)
	return entry[2 : 2+entry[0]]
}

// All yields each key with its payload, in the order that they were added, those that are added meanwhile included.
func (t *Table) All(yield func(key []Word, payload Word) bool) {
	for chunk := 0; chunk < len(t.chunks); chunk++ {
		for at := 0; at < len(t.chunks[chunk]); at += 2 + int(t.chunks[chunk][at]) {
			entry := t.chunks[chunk][at:]
			if !yield(entry[2:2+entry[0]:2+entry[0]], entry[1]) {
				return
			}
		}
	}
}

// Get is a key's payload, if it has one.
func (t *Table) Get(key []Word) (Word, bool) {
	if t.Len == 0 {
		return 0, false
	}
	if _, offset := t.probe(key, uint32(hashOf(key))); offset >= 0 {
		return t.entry(offset)[1], true
	}
	return 0, false
}

// Add stores payload unless key is there already, and returns the payload that key then has.
func (t *Table) Add(key []Word, payload Word) (Word, bool) {
	return t.addHashed(key, uint32(hashOf(key)), payload)
}

func (t *Table) addHashed(key []Word, hash uint32, payload Word) (Word, bool) {
	if 8*t.Len >= 5*len(t.slots) {
		t.grow()
	}
	slot, offset := t.probe(key, hash)
	if offset >= 0 {
		return t.entry(offset)[1], false
	}
	at := len(t.chunks) - 1
	if at < 0 || len(t.chunks[at])+len(key)+2 > 1<<chunkBits {
		at++
		if at >= 1<<(31-chunkBits) {
			panic(Stopped{budget.Exhausted{Cause: budget.ErrMemory}})
		}
		t.chunks = append(t.chunks, nil)
		if at > 0 {
			t.chunks[at] = make([]Word, 0, 1<<chunkBits)
		}
	}
	offset = at<<chunkBits | len(t.chunks[at])
	t.slots[slot] = uint64(hash)<<32 | uint64(offset+1)
	t.chunks[at] = append(append(t.chunks[at], Word(len(key)), payload), key...)
	t.Len++
	return payload, true
}

func (t *Table) grow() {
	old := t.slots
	t.slots = make([]uint64, max(8, 2*len(old)))
	mask := len(t.slots) - 1
	for _, s := range old {
		if s != 0 {
			slot := int(s>>32) & mask
			for t.slots[slot] != 0 {
				slot = (slot + 1) & mask
			}
			t.slots[slot] = s
		}
	}
}

// Reset empties t.
func (t *Table) Reset() {
	clear(t.slots)
	t.chunks, t.Len = nil, 0
}

// A Recent maps pairs of words to a word in one step, and forgets a pair when another takes its place.
type Recent struct {
	entries []RecentEntry
	misses  int
}

// A RecentEntry is the value of one pair.
type RecentEntry struct {
	pair  uint64
	Value Word
	Set   bool
}

const maxRecent = 1 << 14

// At is the entry of a pair, which is valid until the next call. If it is not set, the caller sets it.
func (r *Recent) At(a, b Word) *RecentEntry {
	pair := uint64(a)<<32 | uint64(b)
	if r.misses >= len(r.entries) && len(r.entries) < maxRecent {
		r.entries, r.misses = make([]RecentEntry, max(4*len(r.entries), 4)), 0
	}
	e := &r.entries[int(pair*0x9e3779b97f4a7c15>>40)&(len(r.entries)-1)]
	if e.pair != pair || !e.Set {
		*e = RecentEntry{pair: pair}
		r.misses++
	}
	return e
}

// Slot returns &(*list)[i], growing the list to hold it.
func Slot[T any](list *[]T, i int) *T {
	if i >= len(*list) {
		*list = append(*list, make([]T, i+1+len(*list)/2-len(*list))...)
	}
	return &(*list)[i]
}

// Reset empties r.
func (r *Recent) Reset() { clear(r.entries) }

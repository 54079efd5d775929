package intern

import (
	"math/bits"
	"slices"
	stdsync "sync"
	"sync/atomic"

	"github.com/lockstep/lockstep/internal/budget"
)

// Workers meet mostly the same states, so what one has worked out is kept for all. These tables are read without a lock: an entry
// never changes, it is written before the atomic store that shows it, and a table that grows leaves its old memory as it was.
// Nothing is locked while an entry is worked out. Two workers may then find the same one, and the first to finish is kept.

// A Memo maps sequences of words to one word, as a Table does, for any number of goroutines. The zero Memo is empty.
type Memo struct {
	slots   atomic.Pointer[[]atomic.Uint64] // the low half of a hash, then an entry's offset plus one
	entries atomic.Pointer[[]Word]          // each is its key's length, its payload, then its key

	_ [64]byte // keeps writers out of the readers' cache line

	mu          stdsync.Mutex // guards what follows, and all writes
	count, used int           // entries, and their words

	_ [64]byte
}

// Of is the payload of a key, which find gives if it has none yet. find must leave the key as it is.
func (m *Memo) Of(key []Word, find func() Word) Word {
	hash := nearHash(key)
	if payload, ok := m.get(key, hash); ok {
		return payload
	}
	payload := find()
	return m.add(key, hash, func() Word { return payload })
}

// nearHash gives neighbouring slots to keys that differ only a little in their last word. Those are mostly looked up in turn, and
// then share a cache line.
func nearHash(key []Word) uint32 {
	last := len(key) - 1
	if last < 0 {
		return 0
	}
	high, low := bits.Mul64(hashOf(key[:last])^uint64(key[last]>>2), 0xd1342543de82ef95)
	return uint32(high^low) + key[last]&3
}

// Len is the number of keys.
func (m *Memo) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.count
}

func (m *Memo) get(key []Word, hash uint32) (Word, bool) {
	loaded := m.slots.Load()
	if loaded == nil {
		return 0, false
	}
	slots := *loaded
	for at := int(hash); ; at++ {
		s := slots[at&(len(slots)-1)].Load()
		if s == 0 {
			return 0, false
		}
		if uint32(s>>32) == hash {
			if entry := (*m.entries.Load())[uint32(s)-1:]; slices.Equal(entry[2:2+entry[0]], key) {
				return entry[1], true
			}
		}
	}
}

// add calls payload under the lock, unless the key has come meanwhile.
func (m *Memo) add(key []Word, hash uint32, payload func() Word) Word {
	m.mu.Lock()
	defer m.mu.Unlock()
	if known, ok := m.get(key, hash); ok {
		return known
	}
	entry := m.room(2 + len(key))
	entry[0], entry[1] = Word(len(key)), payload()
	copy(entry[2:], key)
	place(m.roomySlots(), uint64(hash)<<32|uint64(m.used+1))
	m.count, m.used = m.count+1, m.used+len(entry)
	return entry[1]
}

// room is the memory for the next entry.
func (m *Memo) room(length int) []Word {
	entries, end := contents(&m.entries), m.used+length
	if end >= 1<<30 {
		panic(Stopped{budget.Exhausted{Cause: budget.ErrMemory}})
	}
	if end > len(entries) {
		larger := make([]Word, 32+end+end/2)
		copy(larger, entries)
		m.entries.Store(&larger)
		entries = larger
	}
	return entries[m.used:end]
}

// roomySlots is the slots, with room for one more.
func (m *Memo) roomySlots() []atomic.Uint64 {
	slots := contents(&m.slots)
	if 8*m.count < 5*len(slots) {
		return slots
	}
	larger := make([]atomic.Uint64, max(8, 2*len(slots)))
	for i := range slots {
		if s := slots[i].Load(); s != 0 {
			place(larger, s)
		}
	}
	m.slots.Store(&larger)
	return larger
}

func place(slots []atomic.Uint64, s uint64) {
	at := int(s>>32) & (len(slots) - 1)
	for slots[at].Load() != 0 {
		at = (at + 1) & (len(slots) - 1)
	}
	slots[at].Store(s)
}

func contents[T any](list *atomic.Pointer[[]T]) []T {
	if loaded := list.Load(); loaded != nil {
		return *loaded
	}
	return nil
}

// A Column has an item for some of the indices of states or sets, for any number of goroutines. The zero Column is empty.
// It takes memory only for the pages that are in use: a stage meets few of all states, and those were mostly numbered together.
type Column[T any] struct {
	pages atomic.Pointer[[]atomic.Pointer[page[T]]]
	blank *page[T] // stands for each page that is not in use

	_  [64]byte
	mu stdsync.Mutex // guards all writes
	_  [64]byte
}

const pageBits, pageMask = 7, 1<<7 - 1

type page[T any] [1 << pageBits]struct {
	set  atomic.Bool
	item T
}

// At is the item of an index, or nil. It must not be changed.
func (c *Column[T]) At(index int) *T {
	if pages, at := c.pages.Load(), index>>pageBits; pages != nil && at < len(*pages) {
		if cell := &(*pages)[at].Load()[index&pageMask]; cell.set.Load() {
			return &cell.item
		}
	}
	return nil
}

// Of is the item of an index, which find gives if it has none yet.
func (c *Column[T]) Of(index int, find func() T) T {
	if item := c.At(index); item != nil {
		return *item
	}
	return *c.Add(index, find())
}

// Add gives an index an item unless it has one, and returns At.
func (c *Column[T]) Add(index int, item T) *T {
	c.mu.Lock()
	defer c.mu.Unlock()
	pages, at := contents(&c.pages), index>>pageBits
	if pages == nil {
		c.blank = &page[T]{}
	}
	if at >= len(pages) {
		larger := make([]atomic.Pointer[page[T]], 1+at+at/2)
		for i := copy(larger, pages); i < len(larger); i++ {
			larger[i].Store(c.blank)
		}
		c.pages.Store(&larger)
		pages = larger
	}
	if pages[at].Load() == c.blank {
		pages[at].Store(&page[T]{})
	}
	cell := &pages[at].Load()[index&pageMask]
	if !cell.set.Load() {
		cell.item = item
		cell.set.Store(true)
	}
	return &cell.item
}

// A Registry numbers sequences of words from 0, and keeps an item for each. The zero Registry is empty.
type Registry[T any] struct {
	numbers Memo
	items   Column[T]
}

// Number is that of a key, whose item find gives if it is new. find must leave the key as it is.
func (r *Registry[T]) Number(key []Word, find func() T) int {
	hash := nearHash(key)
	if number, ok := r.numbers.get(key, hash); ok {
		return int(number)
	}
	item := find()
	return int(r.numbers.add(key, hash, func() Word {
		r.items.Add(r.numbers.count, item)
		return Word(r.numbers.count)
	}))
}

// Get is the item of a key, if it has one.
func (r *Registry[T]) Get(key []Word) (item T, ok bool) {
	number, ok := r.numbers.get(key, nearHash(key))
	if ok {
		item = r.At(int(number))
	}
	return item, ok
}

// At is the item that has a number.
func (r *Registry[T]) At(number int) T {
	return (*r.items.pages.Load())[number>>pageBits].Load()[number&pageMask].item
}

// Of is the item of a key, which find gives if it is new.
func (r *Registry[T]) Of(key []Word, find func() T) T { return r.At(r.Number(key, find)) }

// Len is the number of keys.
func (r *Registry[T]) Len() int { return r.numbers.Len() }

// Package intern holds worlds in little memory. It numbers the states of nodes (state.go), so that a world is a sorted list of
// words (words.go), and keeps sets of those that workers fill side by side (sets.go). It knows no program.
package intern

import (
	"fmt"
	"math/bits"
	stdsync "sync"
	"sync/atomic"

	"github.com/lockstep/lockstep/internal/budget"
)

var errStates = budget.Exhausted{Cause: fmt.Errorf("%w: there are more node states than a world can refer to", budget.ErrMemory)}

// Stopped unwinds the evaluator to its caller.
type Stopped struct{ Err error }

// A Store numbers the values, states and sets of options of one computation, and keeps that within its budget.
type Store struct {
	Packing
	Budget  budget.Budget
	Tracing bool // whether options have costs and worlds have trails; needs a single worker

	failure atomic.Pointer[error] // of any worker

	mu       stdsync.Mutex // guards what follows
	valueIDs Numbering
	states   interner
	sets     interner
}

// NewStore is for worlds in which at most largest nodes share a state.
func NewStore(b budget.Budget, largest int) *Store {
	shift := uint8(bits.Len(uint(largest)))
	s := &Store{Packing: Packing{shift, 1<<shift - 1}, Budget: b}
	s.valueIDs.Of(nil)
	return s
}

// States is how many there are so far. It must not run beside a worker.
func (s *Store) States() int { return s.states.Len }

// Fail has all workers stop soon. The first error stays.
func (s *Store) Fail(err error) { s.failure.CompareAndSwap(nil, &err) }

// CheckFailure stops the computation if a worker has failed.
func (s *Store) CheckFailure() {
	if err := s.failure.Load(); err != nil {
		panic(Stopped{*err})
	}
}

// CheckBudget stops the computation if its time or memory has run out.
func (s *Store) CheckBudget() {
	if err := s.Budget.Check(); err != nil {
		panic(Stopped{err})
	}
}

// A Cache is one goroutine's way into a Store.
type Cache struct {
	*Store
	credit int // the work before the next poll

	ownValues          map[any]Word
	ownStates, ownSets Table
	retagged           Table      // a state and a tag → a state
	decoded            []*State   // by state index
	options            [][]Option // by set index

	key     []Word
	found   []Option // those offered so far
	foundAt []int32  // by state index: its place in found, plus one

	_ [64]byte // keeps two workers out of one cache line
}

// NewCache is empty.
func (s *Store) NewCache() *Cache { return &Cache{Store: s, ownValues: map[any]Word{}} }

// pollEvery is the work between two looks at the budget. A unit is about ten nanoseconds, or 64 bytes.
const pollEvery = 1 << 13

// Tick counts work, and now and then looks at the budget and at the other workers.
func (c *Cache) Tick(work int) {
	c.credit -= work
	if c.credit < 0 {
		c.poll()
	}
}

// BeforeCall counts a call of the author's code, which may take any time.
func (c *Cache) BeforeCall(work int) {
	c.credit -= work
	if c.credit < 0 || c.Budget.Err() != nil {
		c.poll()
	}
}

func (c *Cache) poll() {
	c.credit = pollEvery
	c.CheckFailure()
	c.CheckBudget()
}

// An interner numbers distinct sequences of words.
type interner struct {
	Table
	offsets []int
}

func (in *interner) intern(key []Word) int {
	index, fresh := in.Add(key, Word(len(in.offsets)))
	if fresh {
		in.offsets = append(in.offsets, in.last)
	}
	return int(index)
}

// ValueID numbers a value.
func (c *Cache) ValueID(v any) Word {
	if id, ok := c.ownValues[v]; ok {
		return id
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	id := c.valueIDs.Of(v)
	c.ownValues[v] = id
	return id
}

// Value is the inverse of ValueID.
func (c *Cache) Value(id Word) any {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.valueIDs.Values[id]
}

func (c *Cache) shared(own *Table, all *interner, key []Word) Word {
	ref, ok := own.Get(key)
	if !ok {
		ref, _ = own.Add(key, c.RefTo(c.internShared(all, key)))
	}
	return ref
}

func (s *Store) internShared(all *interner, key []Word) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return all.intern(key)
}

// Package intern holds worlds in little memory. It numbers the states of nodes (state.go), so that a world is a sorted list of
// words (words.go), and keeps sets of those that workers fill side by side (sets.go). It knows no program.
package intern

import (
	"fmt"
	"hash/maphash"
	"math/bits"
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

	values Registry[any] // by hash; values whose hashes collide take the following keys
	states Registry[*State]
	sets   Registry[[]Option]

	retagged Memo // a state and a tag → a state
}

// NewStore is for worlds in which at most largest nodes share a state.
func NewStore(b budget.Budget, largest int) *Store {
	shift := uint8(bits.Len(uint(largest)))
	s := &Store{Packing: Packing{shift, 1<<shift - 1}, Budget: b}
	s.ValueID(nil)
	return s
}

// States is how many there are so far.
func (s *Store) States() int { return s.states.Len() }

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

	key     []Word
	found   []Option // those offered so far
	foundAt []int32  // by state index: its place in found, plus one

	_ [64]byte // keeps two workers out of one cache line
}

// NewCache is empty.
func (s *Store) NewCache() *Cache { return &Cache{Store: s} }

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

// ValueID numbers a value.
func (s *Store) ValueID(v any) Word {
	for key := [1]Word{Word(maphash.Comparable(numberingSeed, v))}; ; key[0]++ {
		if id := s.values.Number(key[:], func() any { return v }); s.values.At(id) == v {
			return Word(id)
		}
	}
}

// Value is the inverse of ValueID.
func (s *Store) Value(id Word) any { return s.values.At(int(id)) }

// Package counts is what lies under sync.Tally and sync.Count: numbers of messages that an author can add
// and compare, and never read. Every comparison goes through a Judge, which so learns all that a function
// knows of them.
package counts

import (
	"math"
	stdsync "sync"
	"sync/atomic"
)

// Form is a count. With a concrete tally it is a Value. The evaluator may vary one count of the tally, and
// Slope is how fast the form then changes. In a proof it is Value plus a multiple of each unknown.
type Form struct {
	Value, Slope int
	Terms        []int // by unknown
}

// Largest bounds the numbers in a Form, so that none of them wraps around.
const Largest = math.MaxInt >> 16

func plus(x, k, y int) (sum int, fits bool) {
	return x + k*y, math.Abs(float64(x)+float64(k)*float64(y)) <= Largest
}

// Plus is a + k·b. It reports false if that is too large.
func (a Form) Plus(k int, b Form) (_ Form, ok bool) {
	ok = true
	add := func(x, y int) int {
		sum, fits := plus(x, k, y)
		ok = ok && fits
		return sum
	}
	sum := Form{add(a.Value, b.Value), add(a.Slope, b.Slope), a.Terms}
	if len(b.Terms) > 0 {
		sum.Terms = make([]int, max(len(a.Terms), len(b.Terms)))
		copy(sum.Terms, a.Terms)
		for i, term := range b.Terms {
			sum.Terms[i] = add(sum.Terms[i], term)
		}
	}
	return sum, ok
}

// Sealed is a Form that no verb of fmt can print. Its numbers are the payloads of NaNs, which costs no allocation.
type Sealed struct {
	value, slope float64
	terms        func() []int
}

// nan is the bits of a quiet NaN. It has room below them for any number up to Largest, with its sign.
const nan, nanWidth = 0x7ff8 << 48, 13

func hide(n int) float64 { return math.Float64frombits(nan | uint64(n)<<nanWidth>>nanWidth) }
func find(x float64) int { return int(int64(math.Float64bits(x)<<nanWidth) >> nanWidth) }

// Seal hides f.
func Seal(f Form) Sealed {
	s := Sealed{value: hide(f.Value), slope: hide(f.Slope)}
	if terms := f.Terms; len(terms) > 0 {
		s.terms = func() []int { return terms }
	}
	return s
}

// Open is the inverse of Seal. The zero Sealed is the zero Form.
func (s Sealed) Open() Form {
	f := Form{Value: find(s.value), Slope: find(s.slope)}
	if s.terms != nil {
		f.Terms = s.terms()
	}
	return f
}

// Plus is [Form.Plus]. It opens neither side unless t has unknowns, as a check at a large size spends much of its time here.
func (s Sealed) Plus(k int, t Sealed) (_ Sealed, ok bool) {
	if t.terms != nil {
		sum, ok := s.Open().Plus(k, t.Open())
		return Seal(sum), ok
	}
	value, valueOK := plus(find(s.value), k, find(t.value))
	slope, slopeOK := plus(find(s.slope), k, find(t.slope))
	return Sealed{hide(value), hide(slope), s.terms}, valueOK && slopeOK
}

// Judge answers the comparisons of one call of the author's code.
type Judge struct {
	Proof *Proof // nil if all counts are concrete
	// Down and Up are how far the varied count can fall and rise with no answer so far changing.
	Down, Up int
	mu       stdsync.Mutex // guards those, as the call may compare from several goroutines
	Over     atomic.Bool   // whether the call has returned
	// Seen has the Bit of each entry whose value the call may have learnt something of. Of the others it knows the copies, the place in
	// the order, and whether they are None.
	Seen atomic.Uint32

	failure atomic.Pointer[any]
}

// Fail has the call fail once it ends, with what would have been a panic. The first failure stays.
func (j *Judge) Fail(reason any) { j.failure.CompareAndSwap(nil, &reason) }

// End ends the call, and panics if that has failed. It must be deferred.
func (j *Judge) End() {
	j.Over.Store(true)
	if reason := j.failure.Load(); reason != nil {
		panic(*reason)
	}
}

// Narrow has j depend on all that another call did. Both have ended.
func (j *Judge) Narrow(by *Judge) {
	j.Down, j.Up = min(j.Down, by.Down), min(j.Up, by.Up)
	j.See(by.Seen.Load())
}

// Bits of [Judge.Seen].
const (
	Compared   = 1 << 31      // the call has compared counts. If not, it knows of an entry's copies only that there is one
	EveryValue = Compared - 1 // the Bit of each entry
)

// See adds to j.Seen.
func (j *Judge) See(bits uint32) {
	if bits&^j.Seen.Load() != 0 {
		j.Seen.Or(bits)
	}
}

// AtLeastZero compares f with 0.
func (j *Judge) AtLeastZero(f Form) bool {
	if len(f.Terms) > 0 {
		return j.Proof.Ask(f)
	}
	if j != nil { // else f is made of constants
		j.See(Compared)
	}
	if f.Slope == 0 {
		return f.Value >= 0
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	switch holds := f.Value >= 0; {
	case holds && f.Slope > 0:
		j.Down = min(j.Down, f.Value/f.Slope)
	case holds:
		j.Up = min(j.Up, f.Value/-f.Slope)
	case f.Slope > 0:
		j.Up = min(j.Up, (-f.Value-1)/f.Slope)
	default:
		j.Down = min(j.Down, (-f.Value-1)/-f.Slope)
	}
	return f.Value >= 0
}

// Proof is one call of the author's code on counts that are unknown.
type Proof struct {
	Ask   func(Form) bool // whether a form is at least 0
	Guess func() bool     // either answer, whatever the counts; nil if the call must be followed exactly
	// Recall gives what a predicate says of an entry that may have no copy. It may do so from memory, with no call.
	Recall func(call func() bool) bool

	Picks   int  // how many entries the call has singled out
	Void    bool // whether it says nothing: it has singled out a vague one, or guessed wrong
	Printed bool // whether it has printed what is unknown
	Within  int  // how many predicates are looking at a vague entry
}

// PairByPair words the refusal of a look at one vague entry from within a look at another.
const PairByPair = "this compares values with old rounds pair by pair, which a proof for every size cannot follow; " +
	"single one out with Latest or Winner, and compare the others with that"

// Entry is a value with its number of copies.
type Entry struct {
	Value  any
	Copies Form
	// Vague is set in a proof if the entry stands for any number of values, which differ only in rounds that
	// the call has no way to tell apart.
	Vague bool
	Bit   uint32 // for [Judge.Seen]; 0 if nobody asks
	// Present, if not nil, is at least 0 just when the entry has a copy. A proof asks that only where it matters.
	Present *Form
}

// Has reports whether an entry has a copy.
func (j *Judge) Has(e *Entry) bool { return e.Present == nil || j.AtLeastZero(*e.Present) }

// Multiset is what one receiver heard, or what the nodes of a role hold.
type Multiset struct {
	*Judge
	// Entries is in the order of value.Compare. Each has at least one copy, unless it has a Present.
	Entries []Entry
	N, F    Form
	// Peerless may be set if no value holds a peer. Their order then shows nothing that a renaming would change.
	Peerless bool
}

// Package counts is what lies under sync.Tally and sync.Count: numbers of messages that an author can add
// and compare, and never read. Every comparison goes through a Judge, which so learns all that a function
// knows of them.
package counts

import (
	"math"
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

// Plus is a + k·b. It reports false if that is too large.
func (a Form) Plus(k int, b Form) (_ Form, ok bool) {
	ok = true
	add := func(x, y int) int {
		sum := float64(x) + float64(k)*float64(y)
		ok = ok && math.Abs(sum) <= Largest
		return x + k*y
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

// Judge answers the comparisons of one call of the author's code.
type Judge struct {
	Proof *Proof // nil if all counts are concrete
	// Down and Up are how far the varied count can fall and rise with no answer so far changing.
	Down, Up int
	Over     atomic.Bool // whether the call has returned
}

// AtLeastZero compares f with 0.
func (j *Judge) AtLeastZero(f Form) bool {
	if len(f.Terms) > 0 {
		return j.Proof.Ask(f)
	}
	switch holds := f.Value >= 0; {
	case f.Slope == 0:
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
	Ask func(Form) bool // whether a form is at least 0

	Picks   int  // how many entries the call has singled out
	Void    bool // whether it has singled out a vague one, which makes it say nothing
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
}

// Multiset is what one receiver heard, or what the nodes of a role hold.
type Multiset struct {
	*Judge
	// Entries is in the order of value.Compare. Each has at least one copy.
	Entries []Entry
	N, F    Form
}

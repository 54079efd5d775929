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
	// Oracle, if not nil, says whether a form with unknowns is at least 0.
	Oracle func(Form) bool
	// Down and Up are how far the varied count can fall and rise with no answer so far changing.
	Down, Up int
	Over     atomic.Bool // whether the call has returned
}

// AtLeastZero compares f with 0.
func (j *Judge) AtLeastZero(f Form) bool {
	if len(f.Terms) > 0 {
		return j.Oracle(f)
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

// Entry is a value with its number of copies.
type Entry struct {
	Value  any
	Copies Form
}

// Multiset is what one receiver heard, or what the nodes of a role hold.
type Multiset struct {
	*Judge
	// Entries is in the order of value.Compare. In a concrete multiset each has at least one copy. In a
	// proof one may have none.
	Entries []Entry
	N, F    Form
}

// Has reports whether an entry has a copy.
func (m *Multiset) Has(e Entry) bool {
	e.Copies.Value--
	return m.AtLeastZero(e.Copies)
}

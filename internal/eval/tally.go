package eval

import (
	"slices"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// A function of a tally knows the counts only through its comparisons, which are linear. So one call gives
// its result for a whole segment of a line: the multisets that differ only in the copies of one message.

type tallyCache struct {
	key      []word
	heard    []int
	nextSent []int // by class: the first from there on that can be heard without a lie, or the last
	entries  []counts.Entry
	keys     []string // of entries
	messages []keyed  // by value ID
}

type segment struct {
	from, to int32 // copies
	state    word
	next     atomic.Pointer[segment] // in the same line, in the order that they were found
}

// keyed is a letter with the value.Key of its message.
type keyed struct {
	letter
	key string
}

// hearTally is hear for a function of a whole tally.
func (c *stageCache) hearTally(index word, classes []class) word {
	if len(classes) == 0 {
		return c.measure(index, nil, nil).state
	}
	l, start, last := &c.tally, c.quota(classes), len(classes)-1
	if c.goesBySubBags(classes, start.Spare) {
		l.heard = l.heard[:0]
		for _, cl := range classes {
			l.heard = append(l.heard, cl.Sent)
		}
		return c.hearSubBag(index, classes, l.heard, start.Spare)
	}
	width := func(cl class) int {
		least, most := start.Range(cl.Class, false)
		return most - max(least, 0)
	}
	widest := last
	for i, cl := range classes {
		if width(cl) > width(classes[widest]) {
			widest = i
		}
	}
	varied := classes[widest]
	classes = append(slices.Delete(classes, widest, widest+1), varied)
	l.key, l.heard = append(l.key[:0], index, varied.message), append(l.heard[:0], make([]int, len(classes))...)

	*intern.Slot(&l.nextSent, last) = last
	for i := last - 1; i >= 0; i-- {
		l.nextSent[i] = i
		if classes[i].Sent+classes[i].Must == 0 {
			l.nextSent[i] = l.nextSent[i+1]
		}
	}

	var pick func(i int, quota netwk.Quota)
	pick = func(i int, quota netwk.Quota) {
		c.Tick(2)
		if quota.Lies == 0 { // there may be thousands of forgeries to pass over
			i = l.nextSent[i]
		}
		n, most := quota.Range(classes[i].Class, i == last)
		for depth := len(l.key); i < last && n <= most; n++ {
			l.heard[i] = n
			if n > 0 {
				l.key = append(l.key, c.RefTo(int(classes[i].message))|word(n))
			}
			pick(i+1, quota.After(classes[i].Class, n))
			l.key, l.heard[i] = l.key[:depth], 0
		}
		if n > most {
			return
		}
		measure := func() *segment {
			l.heard[last] = n
			return c.measure(index, classes, l.heard)
		}
		line := c.lines.Of(l.key, measure)
		for n <= most {
			s := line.at(n, measure)
			end := min(int(s.to), most)
			c.Offer(s.state, faults(start, quota.After(varied.Class, min(max(varied.Sent, n), end))))
			n = end + 1
		}
	}
	pick(0, start)
	return c.TakeOptions()
}

// at is the segment from s on that has n copies. measure gives it if there is none.
func (s *segment) at(n int, measure func() *segment) *segment {
	for n < int(s.from) || n > int(s.to) {
		if s.next.Load() == nil {
			s.next.CompareAndSwap(nil, measure())
		}
		s = s.next.Load()
	}
	return s
}

// measure calls the function on one multiset, and finds the segment around it in which the last class varies.
func (c *stageCache) measure(index word, classes []class, heard []int) *segment {
	l := &c.tally
	l.entries, l.keys = l.entries[:0], l.keys[:0] // a tally cannot be read after its call
	for i, cl := range classes {
		if heard[i] == 0 {
			continue
		}
		m := intern.Slot(&l.messages, int(cl.message))
		if m.message == nil {
			m.letter = c.unseal(cl.message)
			m.key = value.Key(m.message)
		}
		at, found := slices.BinarySearch(l.keys, m.key)
		if !found { // as it may be, under another weight
			l.keys, l.entries = slices.Insert(l.keys, at, m.key), slices.Insert(l.entries, at, counts.Entry{Value: m.message})
		}
		l.entries[at].Copies.Value += heard[i] * m.weight
		l.entries[at].Copies.Slope += m.weight * int(flag(i == len(classes)-1))
	}
	r, u, tally := c.receiver(index), c.usageOf(c.Fold), c.Multiset(l.entries)
	c.BeforeCall(64 + len(classes))
	before := value.Anywhere.Leaks()
	result, repeat := c.Fold.Tally(r.own, tally), u.Repeats()
	c.CheckFollows()
	work := c.weigh(u, result, repeat)
	for range repeat {
		c.BeforeCall(work)
		if again := c.Fold.Tally(r.own, c.Multiset(tally.Entries)); again != result {
			given := append(lo.Map(tally.Entries, func(e counts.Entry, _ int) any { return e.Value }), r.own)
			panic(c.Fold.Differs(given, result, again))
		}
	}
	if t := symmetry.TrialSince(before, repeat); c.Needs(t) {
		c.tryTally(r.own, tally, result, t)
	}
	s := &segment{state: c.settle(r.env, result)}
	if n := lo.LastOrEmpty(heard); n > 0 { // with no copy, the function does not meet the message at all
		s.from, s.to = int32(max(n-tally.Down, 1)), int32(n+tally.Up)
	}
	return s
}

// tryTally puts a call on trial, and narrows its segment to the part for which that has been passed.
func (c *stageCache) tryTally(own any, tally *counts.Multiset, result any, t symmetry.Trial) {
	earlier := c.Reducer.TryFunction(c.Fold, symmetry.Call{Args: [core.MaxArgs]any{own}, Heard: tally.Entries}, result, t, func(image symmetry.Call) any {
		mirror := c.Multiset(image.Heard)
		result := c.Fold.Tally(image.Args[0], mirror)
		tally.Down, tally.Up = min(tally.Down, mirror.Down), min(tally.Up, mirror.Up)
		return result
	})
	if earlier {
		tally.Down, tally.Up = 0, 0
	}
}

package eval

import (
	"slices"
	"sync/atomic"

	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/netwk"
)

// A function of a tally knows the counts only through its comparisons, which are linear. So one call gives
// its result for a whole segment of a line: the multisets that differ only in the copies of one message.
//
// It also knows the values only by asking, and Winner shows it none but the winner. A stranger is a message that only liars send. If no call
// with some stranger has looked at it, then each would take the same path with the next stranger in the order in its place. So that one is
// passed over, unless another message lies between them. Likewise, if no call with some copies of a message has compared a count, each would
// take the same path with fewer copies, and those leave the receiver no more to miss or to be told.

// A lineWalk is one worker's part in hearLines.
type lineWalk struct {
	key      []word // of the line at hand: a receiver, the message that varies, and the multiset of the others
	nextSent []int  // by class: the first from there on that can be heard without a lie, or the last
	unlike   []int  // by class: the first after it for which it cannot stand, or the last
	owed     int    // the lines that it has kept, less one for each time that it has met one again. To keep one costs more than a call
}

type segment struct {
	from, to int32 // copies
	state    word
	seen     uint32 // as counts.Judge.Seen, with the bitOf each message's place in the line
}

// A line is its segments, in the order that they were found.
type line struct {
	segment
	next atomic.Pointer[line]
}

// at is the segment that has n copies. measure gives it if there is none, or if l is nil.
func (l *line) at(n int, measure func() segment) segment {
	if l == nil {
		return measure()
	}
	for n < int(l.from) || n > int(l.to) {
		if l.next.Load() == nil {
			l.next.CompareAndSwap(nil, &line{segment: measure()})
		}
		l = l.next.Load()
	}
	return l.segment
}

func bitOf(place int) uint32 { return 1 << min(place, 30) }

// hearLines is the options of a listener for all multisets that a quota allows. If that has lies, the classes must be in the order of their values.
func (c *stageCache) hearLines(index word, classes []class, start netwk.Quota) word {
	l, last := &c.tally.lineWalk, len(classes)-1
	c.arrange(classes, start)
	varied := classes[last]
	l.key = append(l.key[:0], index, varied.message)
	var pick func(i, place int, quota netwk.Quota) uint32
	pick = func(i, place int, quota netwk.Quota) (seen uint32) {
		c.Tick(2)
		if quota.Lies == 0 { // there may be thousands of forgeries to pass over
			i = l.nextSent[i]
		}
		if i == last {
			return c.offerLine(varied, start, quota)
		}
		least, most := quota.Range(classes[i].Class, false)
		for n := most; n >= max(least, 1); n-- {
			l.key = append(l.key, c.RefTo(int(classes[i].message))|word(n))
			below := pick(i+1, place+1, quota.After(classes[i].Class, n))
			l.key, seen = l.key[:len(l.key)-1], seen|below
			if n <= classes[i].Sent && below&counts.Compared == 0 && c.shortcuts.Unasked {
				break
			}
		}
		if least > 0 {
			return seen
		}
		next := l.unlike[i]
		if seen&bitOf(place) != 0 {
			next = i + 1
		}
		return seen | pick(next, place, quota.After(classes[i].Class, 0))
	}
	pick(0, 0, start)
	return c.TakeOptions()
}

// offerLine offers the results for as much of the line at hand as a quota allows, and returns what those calls have seen.
func (c *stageCache) offerLine(varied class, start, quota netwk.Quota) (seen uint32) {
	l := &c.tally.lineWalk
	n, most := quota.Range(varied.Class, true)
	if n > most {
		return 0
	}
	measure := func() segment { return c.measure(l.key[0], l.key[2:], c.RefTo(int(varied.message))|word(n)) }
	known, ok := c.lines.Get(l.key)
	if ok {
		l.owed--
	} else if l.owed < c.shortcuts.Lines {
		l.owed++
		known = c.lines.Of(l.key, func() *line { return &line{segment: measure()} })
	}
	for n <= most {
		s := known.at(n, measure)
		end := min(int(s.to), most)
		c.Offer(s.state, faults(start, quota.After(varied.Class, min(max(varied.Sent, n), end))))
		n, seen = end+1, seen|s.seen
	}
	return seen
}

// arrange moves to the end the class whose copies can vary the most, and notes which of the others can be passed over.
func (c *stageCache) arrange(classes []class, quota netwk.Quota) {
	l, last := &c.tally.lineWalk, len(classes)-1
	width := func(cl class) int { // of two that are as wide, one that is sent is in more of the multisets
		least, most := quota.Range(cl.Class, false)
		return 2*(most-max(least, 0)) + min(cl.Sent, 1)
	}
	widest := last
	for i, cl := range classes {
		if width(cl) > width(classes[widest]) {
			widest = i
		}
	}
	varied := classes[widest]
	classes = append(slices.Delete(classes, widest, widest+1), varied)

	*intern.Slot(&l.nextSent, last), *intern.Slot(&l.unlike, last) = last, last
	for i := last - 1; i >= 0; i-- {
		l.nextSent[i], l.unlike[i] = i, i+1
		if classes[i].Sent+classes[i].Must == 0 {
			l.nextSent[i] = l.nextSent[i+1]
		}
		if i+1 != widest && c.isStranger(classes[i]) && c.isStranger(classes[i+1]) {
			l.unlike[i] = l.unlike[i+1]
		}
	}
}

// isStranger is false of a message that Somes would drop, and of one that is tied to a liar or a weight.
func (c *stageCache) isStranger(cl class) bool {
	return cl.Class == netwk.Class{Forgeable: true} && c.shortcuts.Unasked && !c.keyedOf(cl.message).empty
}

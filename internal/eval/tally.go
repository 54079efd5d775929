package eval

import (
	"cmp"
	"reflect"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/internal/value"
)

// This file calls a function of a whole tally. lines.go and subbag.go say on which multisets.

type tallyCache struct {
	lineWalk
	whole    []class // of hearWhole
	entries  []counts.Entry
	keys     []string // of entries
	messages []keyed  // by value ID
	last     outcome  // of the latest call
}

// An outcome is a result, with the state that it leaves a receiver in.
type outcome struct {
	receiver, state word
	result          any
}

// keyed is a letter with the value.Key of its message.
type keyed struct {
	letter
	key   string
	empty bool // whether it is idle, or Somes, once or more often, would drop it
}

func (c *stageCache) keyedOf(message word) *keyed {
	m := intern.Slot(&c.tally.messages, int(message))
	if m.message == nil {
		m.letter = c.unseal(message)
		m.key, m.empty = value.Key(m.message), isEmpty(m.message)
	}
	return m
}

func isEmpty(v any) bool {
	if kind, _ := value.KindOf(reflect.TypeOf(v)); kind == value.OptionKind {
		return lo.EveryBy(value.Parts(v), isEmpty)
	}
	return value.IsIdle(v)
}

// hearTally is hear for a function of a whole tally.
func (c *stageCache) hearTally(index word, classes []class) word {
	if len(classes) == 0 {
		return c.measure(index, nil, 0).state
	}
	start := c.quota(classes)
	if start.Lies > 0 {
		slices.SortFunc(classes, func(a, b class) int {
			return cmp.Or(strings.Compare(c.keyedOf(a.message).key, c.keyedOf(b.message).key), cmp.Compare(a.message, b.message))
		})
	}
	if c.goesBySubBags(classes, start) {
		return c.hearBag(index, classes, start)
	}
	return c.hearLines(index, classes, start)
}

// measure calls the function on a multiset and some copies of one more message, and finds the segment in which those vary.
func (c *stageCache) measure(index word, heard []word, varied word) segment {
	t := &c.tally
	t.entries, t.keys = t.entries[:0], t.keys[:0] // a tally cannot be read after its call
	for place, copies := range heard {
		c.enter(copies).Bit |= bitOf(place)
	}
	n := c.Count(varied)
	if n > 0 {
		c.enter(varied).Copies.Slope += c.keyedOf(word(c.Index(varied))).weight
	}
	r, tally := c.receiver(index), c.Multiset(t.entries)
	if result := c.callTally(r.own, tally); result != t.last.result || index != t.last.receiver {
		t.last = outcome{index, c.settle(r, result), result}
	}
	s := segment{state: t.last.state, seen: tally.Seen.Load()}
	if n > 0 { // with no copy, the function does not meet the message at all
		s.from, s.to = int32(max(n-tally.Down, 1)), int32(n+tally.Up)
	}
	return s
}

// enter adds some copies of a message to the entries at hand.
func (c *stageCache) enter(copies word) *counts.Entry {
	t, m := &c.tally, c.keyedOf(word(c.Index(copies)))
	at, found := len(t.keys), false
	if at > 0 && t.keys[at-1] >= m.key { // they mostly come in order
		at, found = slices.BinarySearch(t.keys, m.key)
	}
	if !found { // as it may be, under another weight
		t.keys, t.entries = slices.Insert(t.keys, at, m.key), slices.Insert(t.entries, at, counts.Entry{Value: m.message})
	}
	t.entries[at].Copies.Value += c.Count(copies) * m.weight
	return &t.entries[at]
}

// callTally is call for a function of a tally. It leaves in the tally's judge what all that it has found out depends on.
func (c *stageCache) callTally(own any, tally *counts.Multiset) any {
	u := c.usageOf(c.Fold)
	tally.Peerless = c.peerless
	c.BeforeCall(64 + len(tally.Entries))
	before := value.Anywhere.Leaks()
	result, repeat := c.Fold.Tally(own, tally), u.Repeats()
	c.CheckFollows()
	work := c.weigh(u, result, repeat)
	for range repeat {
		c.BeforeCall(work)
		if again := c.Fold.Tally(own, c.Multiset(tally.Entries)); again != result {
			given := append(lo.Map(tally.Entries, func(e counts.Entry, _ int) any { return e.Value }), own)
			panic(c.Fold.Differs(given, result, again))
		}
	}
	if t := symmetry.TrialSince(before, repeat); c.Needs(t) {
		c.tryTally(own, tally, result, t)
	}
	c.tryLesser(u, [core.MaxArgs]any{own}, result, func(args [core.MaxArgs]any) any {
		other := c.Multiset(tally.Entries)
		defer tally.Narrow(other.Judge)
		return c.callTally(args[0], other)
	})
	return result
}

// tryTally puts a call on trial, and narrows its segment to the part for which that has been passed.
func (c *stageCache) tryTally(own any, tally *counts.Multiset, result any, t symmetry.Trial) {
	earlier := c.Reducer.TryFunction(c.Fold, symmetry.Call{Args: [core.MaxArgs]any{own}, Heard: tally.Entries}, result, t, func(image symmetry.Call) any {
		mirror := c.Multiset(image.Heard)
		defer tally.Narrow(mirror.Judge)
		return c.Fold.Tally(image.Args[0], mirror)
	})
	if earlier {
		tally.Down, tally.Up = 0, 0
		tally.See(counts.Compared | counts.EveryValue)
	}
}

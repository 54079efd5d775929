package eval

import (
	"slices"

	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/netwk"
)

// commuteCache is one worker's view of a stage's automata.
type commuteCache struct {
	wide     []wideUse    // by receiver
	supports intern.Table // a receiver and a set of messages → a place in uses
	uses     []*automatonUse
	merged   []class
	counted  intern.Table // a use and its merged classes → options
	support  []word
}

// An automatonUse is an automaton as one receiver uses it.
type automatonUse struct {
	*automaton
	number     word
	shared     *sharedAutomaton
	retryAbove int
	settled    []word // by accumulator: the receiver's next state, plus one
}

// A wideUse is for all the messages that a receiver has met, as long as that works.
type wideUse struct {
	use     *automatonUse
	refused bool
}

// maxWide is the most messages that a receiver tries to cover with a single automaton.
const maxWide = 64

// hearCommuting is hear for a fold that commutes on these classes. It reports false if the fold does
// not, or if finding out would cost much more than the size of the classes' lattice.
func (c *stageCache) hearCommuting(index word, classes []class, size int) (word, bool) {
	f, r := &c.folds, c.receiver(index)
	wide := intern.Slot(&f.wide, int(index))
	use := wide.use
	if use == nil || !f.merge(use, classes) {
		// Most folds commute on all the messages that they ever meet, so try that before these alone.
		use = nil
		if !wide.refused {
			use = c.useFor(index, wide.use, classes, size)
			*wide = wideUse{use, use == nil || len(use.messages) > maxWide}
		}
		if use == nil {
			use = c.useFor(index, nil, classes, size)
			if use == nil {
				return 0, false
			}
		}
		f.merge(use, classes)
	}
	if len(f.merged) == len(classes) {
		return c.passOnce(r, use, f.merged), true
	}
	key := f.support[:0]
	key = append(key, use.number, word(c.deviation.Lies))
	for _, cl := range f.merged {
		key = append(key, cl.message, word(cl.Sent<<16|cl.Must), flag(cl.Forgeable))
	}
	f.support = key
	options, ok := f.counted.Get(key)
	if !ok {
		options, _ = f.counted.Add(key, c.passOnce(r, use, f.merged))
	}
	return options, true
}

// merge leaves in f.merged the classes by column. It reports false if the automaton lacks one of their messages.
func (f *commuteCache) merge(use *automatonUse, classes []class) bool {
	f.merged = f.merged[:0]
	at := 0
	for _, cl := range classes {
		for at < len(use.messages) && use.messages[at] < cl.message {
			at++
		}
		if at == len(use.messages) || use.messages[at] != cl.message {
			return false
		}
		cl.message = use.column[at]
		f.merged = addClass(f.merged, cl)
	}
	return true
}

// useFor finds the automaton for the messages of classes and of also, or gives nil if there is none.
func (c *stageCache) useFor(index word, also *automatonUse, classes []class, size int) *automatonUse {
	f, r := &c.folds, c.receiver(index)
	key := f.support[:0]
	key = append(key, index)
	for _, cl := range classes {
		key = append(key, cl.message)
	}
	if also != nil {
		key = append(key, also.messages...)
		slices.Sort(key[1:])
		key = key[:1+len(slices.Compact(key[1:]))]
	}
	f.support = key
	at, fresh := f.supports.Add(key, word(len(f.uses)))
	if fresh {
		f.uses = append(f.uses, &automatonUse{number: at, shared: c.automatonFor(append([]word{c.place, r.ownID, r.initID}, key[1:]...))})
	}
	use := f.uses[at]
	if limit := 16 * size; use.automaton == nil && limit > use.retryAbove {
		use.automaton, use.retryAbove = use.shared.get(c, r, key[1:], limit)
		if use.automaton != nil {
			use.settled = make([]word, len(use.accs))
		}
	}
	if use.automaton == nil {
		return nil
	}
	return use
}

// A prefix is a way to have heard the classes so far.
type prefix struct {
	netwk.Quota
	acc     int32
	sameAcc int32 // the place, plus one, of an earlier prefix with this accumulator
}

// classWalk is the scratch space of passOnce.
type classWalk struct {
	now, next []prefix
	latest    []int32 // by accumulator: the place, plus one, of its last prefix in next
}

// add keeps, of two prefixes that differ only in how many messages they missed, the one with fewer.
func (k *classWalk) add(p prefix) {
	p.sameAcc = k.latest[p.acc]
	for at := p.sameAcc; at != 0; at = k.next[at-1].sameAcc {
		if other := &k.next[at-1]; other.Lies == p.Lies {
			other.Spare = max(other.Spare, p.Spare)
			return
		}
	}
	k.next = append(k.next, p)
	k.latest[p.acc] = int32(len(k.next))
}

// passOnce finds a receiver's options by choosing, class after class, how many copies it hears.
func (c *stageCache) passOnce(r *receiver, use *automatonUse, classes []class) word {
	start, k := c.quota(classes), &c.walk
	intern.Slot(&k.latest, len(use.accs))
	c.Tick(len(classes))
	k.now = append(k.now[:0], prefix{Quota: start})
	for _, cl := range classes[:len(classes)-1] {
		column := use.columns[cl.message]
		k.next = k.next[:0]
		for _, p := range k.now {
			least, most := p.Range(cl.Class, false)
			c.Tick(1 + most>>3)
			for n, acc := 0, p.acc; ; n, acc = n+1, column[acc] {
				if n >= least {
					k.add(prefix{Quota: p.After(cl.Class, n), acc: acc})
				}
				if n == most {
					break
				}
			}
		}
		for _, p := range k.next {
			k.latest[p.acc] = 0
		}
		k.now, k.next = k.next, k.now
	}

	cl := classes[len(classes)-1]
	column, previous := use.columns[cl.message], word(0)
	for _, p := range k.now {
		least, most := p.Range(cl.Class, true)
		c.Tick(1 + most>>3)
		for n, acc := 0, p.acc; least <= most; n, acc = n+1, column[acc] {
			if n >= least {
				if use.settled[acc] == 0 {
					use.settled[acc] = c.settle(r, use.accs[acc]) + 1
				}
				if state := use.settled[acc]; state != previous || c.Tracing {
					c.Offer(state-1, faults(start, p.After(cl.Class, n)))
					previous = state
				}
			}
			if n == most {
				break
			}
		}
	}
	return c.TakeOptions()
}

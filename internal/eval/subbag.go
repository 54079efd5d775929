package eval

import (
	"slices"

	"github.com/lockstep/lockstep/netwk"
)

// Where many different messages come in few copies, lines are short, and a bag has hundreds of them that other bags have too. But a
// receiver hears the whole bag and some lies, or else what it may hear of the bag less one message. So the options for each smaller bag
// are kept, and a new one costs the calls for the whole of it, and a look at each of its classes.

// maxWays bounds the classes sent times the messages that may be missed. Past that the smaller bags are so many that their options fill the memory.
const maxWays = 40

// goesBySubBags reports whether that covers some classes, and pays. A trail needs the cost of each list.
func (c *stageCache) goesBySubBags(classes []class, quota netwk.Quota) bool {
	missed, ways := quota.Spare+quota.Lies, 0
	for _, cl := range classes {
		if cl.Must > 0 || cl.Weight > 1 || min(cl.Sent, missed) > c.shortcuts.FewCopies {
			return false
		}
		ways += min(cl.Sent, 1) * missed
	}
	return !c.Tracing && missed >= 0 && ways <= maxWays
}

// liesOf numbers what liars can add to any bag, given its classes.
func (c *stageCache) liesOf(classes []class, quota netwk.Quota) word {
	key := c.tally.key[:0]
	key = append(key, word(quota.Lies), word(quota.Spoken), word(quota.Spoken>>32))
	for _, cl := range classes {
		if cl.Forgeable {
			key = append(key, cl.message, word(cl.Liar), word(cl.Liar>>32))
		}
	}
	c.tally.key = key
	return 1 + word(c.lies.Number(key, func() struct{} { return struct{}{} }))
}

// hearBag is the options of a listener for all multisets that a quota allows. With no lies those of a whole bag cost one call, and are not kept.
func (c *stageCache) hearBag(index word, classes []class, quota netwk.Quota) word {
	if quota.Lies > 0 {
		return c.hearSubBag(index, c.liesOf(classes, quota), classes, quota)
	}
	var room [32]word
	return c.hearAnew(index, 0, c.appendSent(room[:0], classes), classes, quota)
}

func (c *stageCache) appendSent(sent []word, classes []class) []word {
	c.Tick(len(classes))
	for _, cl := range classes {
		if cl.Sent > 0 {
			sent = append(sent, c.RefTo(int(cl.message))|word(cl.Sent))
		}
	}
	return sent
}

// hearSubBag is the same for a bag whose options are kept.
func (c *stageCache) hearSubBag(index, lies word, classes []class, quota netwk.Quota) word {
	var room [32]word
	key := c.appendSent(append(room[:0], index, lies, word(quota.Spare)), classes)
	return c.subBags.Of(key, func() word { return c.hearAnew(index, lies, key[3:], classes, quota) })
}

func (c *stageCache) hearAnew(index, lies word, sent []word, classes []class, quota netwk.Quota) word {
	var room [16]word
	parts, less := append(room[:0], c.hearWhole(index, sent, classes, quota)), quota
	less.Spare--
	for i := range classes {
		if classes[i].Sent > 0 && less.Spare+less.Lies >= 0 {
			classes[i].Sent--
			if part := c.hearSubBag(index, lies, classes, less); !slices.Contains(parts, part) {
				parts = append(parts, part)
			}
			classes[i].Sent++
		}
	}
	if len(parts) == 1 {
		return parts[0]
	}
	for _, part := range parts {
		c.OfferAll(part, 0)
	}
	return c.TakeOptions()
}

// hearWhole is those for the multisets that have all that was sent.
func (c *stageCache) hearWhole(index word, sent []word, classes []class, quota netwk.Quota) word {
	if quota.Lies == 0 {
		return c.measure(index, sent, 0).state
	}
	l := &c.tally
	l.whole = append(l.whole[:0], classes...)
	for i := range l.whole {
		l.whole[i].Must = l.whole[i].Sent
	}
	return c.hearLines(index, l.whole, quota)
}

package eval

import "slices"

// Where many different messages come in few copies, lines are short, and a bag has hundreds of them that other bags have too. But a
// receiver hears the whole bag, or else what it may hear of the bag less one message. So the options for each smaller bag are kept, and a
// new one costs a call and a look at each of its classes.

// maxWays bounds the classes times the messages that may be missed. Past that the smaller bags are so many that their options fill the memory.
const maxWays = 40

// goesBySubBags reports whether that covers some classes, and pays. A trail needs the cost of each list.
func (c *stageCache) goesBySubBags(classes []class, spare int) bool {
	return !c.Tracing && spare >= 0 && len(classes)*spare <= maxWays && !slices.ContainsFunc(classes, func(cl class) bool {
		return cl.Forgeable || cl.Must > 0 || cl.Weight > 1 || min(cl.Sent, spare) > c.shortcuts.FewCopies
	})
}

// hearSubBag is the options of a listener that gets so many copies of each class, and may miss a spare number of those.
func (c *stageCache) hearSubBag(index word, classes []class, copies []int, spare int) word {
	var room [32]word
	key := append(room[:0], index, word(spare))
	for i, n := range copies {
		if n > 0 {
			key = append(key, c.RefTo(int(classes[i].message))|word(n))
		}
	}
	c.Tick(len(key))
	return c.subBags.Of(key, func() word {
		var room [16]word
		parts := append(room[:0], c.measure(index, classes, copies).state)
		for i := range copies {
			if copies[i] > 0 && spare > 0 {
				copies[i]--
				if part := c.hearSubBag(index, classes, copies, spare-1); !slices.Contains(parts, part) {
					parts = append(parts, part)
				}
				copies[i]++
			}
		}
		for _, part := range parts {
			c.OfferAll(part, 0)
		}
		return c.TakeOptions()
	})
}

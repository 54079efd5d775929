package eval

import (
	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/intern"
)

// Receivers choose independently, so the other nodes depend on a node only through what it sends. Within an
// iteration a node therefore stays a set of states, a cloud, which is split only by its next message.
// A cloud is interned as a state, so worlds and products need not know of it.

// unite is the options of a node that may be in any of the given states, when next gives those of each.
func (w *Worker) unite(members []intern.Option, next func(state word) word) word {
	w.Tick(len(members))
	var room [16]word
	sets := room[:0]
	for _, m := range members {
		sets = append(sets, next(m.State)) // before any offer, as next makes its own
	}
	for i, set := range sets {
		if set&intern.SetFlag == 0 {
			w.Offer(set, members[i].Cost)
			continue
		}
		for _, o := range w.OptionsOf(set) {
			w.Offer(o.State, members[i].Cost+o.Cost)
		}
	}
	return w.TakeOptions()
}

// gather turns a node's options after c into one cloud for each message that it may send in the next
// stage. After the last stage they stay apart, and before a toss, since they must be settled without knowing how it falls.
func (c *stageCache) gather(options word) word {
	if options&intern.SetFlag == 0 || int(c.place) == len(c.stages)-1 || c.Tosses(int(c.place)+1) || !c.shortcuts.Clouds {
		return options
	}
	if known := *intern.Slot(&c.gathered, c.Index(options)); known != 0 {
		return known - 1
	}
	next := &c.stages[c.place+1]
	byMessage := lo.PartitionBy(c.OptionsOf(options), func(o intern.Option) [3]word {
		return [3]word{next.messageOf(o.State), word(next.standingOf(o.State)), c.State(o.State).Mail} // members share a header, of which a step can vary only this
	})
	for _, cloud := range lo.Map(byMessage, func(members []intern.Option, _ int) intern.Option { return c.CloudOf(members) }) {
		c.Offer(cloud.State, cloud.Cost)
	}
	gathered := c.TakeOptions()
	c.gathered[c.Index(options)] = gathered + 1
	return gathered
}

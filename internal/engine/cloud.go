package engine

import (
	"slices"

	"github.com/samber/lo"
)

// Receivers choose independently, so the other nodes depend on a node only through what it sends. Within an
// iteration a node therefore stays a set of states, a cloud, which is split only by its next message.
// A cloud is interned as a state, so worlds and products need not know of it.

// cloudOf is the state that stands for the options offered, and the cost of the cheapest. A member's cost
// is counted from there.
func (w *worker) cloudOf(members []option) option {
	if len(members) == 1 {
		return members[0]
	}
	least := slices.MinFunc(members, func(a, b option) int { return a.cost - b.cost }).cost
	for _, o := range members {
		w.offer(o.state, o.cost-least)
	}
	set, h := w.takeOptions(), w.state(members[0].state).header
	h.cloud = true
	w.key = append(h.words(w.key[:0]), set)
	return option{w.shared(&w.ownStates, &w.states, w.key), least}
}

// membersOf lists a cloud's states, or else the one state.
func (w *worker) membersOf(ref word) []option {
	if s := w.state(ref); s.cloud {
		return w.optionsOf(s.members)
	}
	return []option{{w.ref(ref), 0}}
}

// unite is the options of a node that may be in any of the given states, when next gives those of each.
func (w *worker) unite(members []option, next func(state word) word) word {
	w.tick(len(members))
	var room [16]word
	sets := room[:0]
	for _, m := range members {
		sets = append(sets, next(m.state)) // before any offer, as next makes its own
	}
	for i, set := range sets {
		if set&setFlag == 0 {
			w.offer(set, members[i].cost)
			continue
		}
		for _, o := range w.optionsOf(set) {
			w.offer(o.state, members[i].cost+o.cost)
		}
	}
	return w.takeOptions()
}

// lazy is turned off by the tests that compare clouds with single states.
var lazy = true

// gather turns a node's options after c into one cloud for each message that it may send in the next
// stage. After the last stage they stay apart.
func (c *stageCache) gather(options word) word {
	if options&setFlag == 0 || int(c.place) == len(c.stages)-1 || !lazy {
		return options
	}
	if known := *slot(&c.gathered, c.index(options)); known != 0 {
		return known - 1
	}
	next := &c.stages[c.place+1]
	byMessage := lo.PartitionBy(c.optionsOf(options), func(o option) [2]word {
		return [2]word{next.messageOf(o.state), c.state(o.state).mail} // members share a header, of which a step can vary only this
	})
	for _, cloud := range lo.Map(byMessage, func(members []option, _ int) option { return c.cloudOf(members) }) {
		c.offer(cloud.state, cloud.cost)
	}
	gathered := c.takeOptions()
	c.gathered[c.index(options)] = gathered + 1
	return gathered
}

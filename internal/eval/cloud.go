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
		w.OfferAll(set, members[i].Cost)
	}
	return w.TakeOptions()
}

// gather is gatherFor the stage after c.
func (c *stageCache) gather(options word) word { return c.gatherFor(int(c.place)+1, options) }

// gatherFor turns a node's options into one cloud for each part that it may have in a stage. After the last stage they stay
// apart, and before a toss, since they must be settled without knowing how it falls.
func (w *Worker) gatherFor(stage int, options word) word {
	if options&intern.SetFlag == 0 || stage == len(w.stages) || w.Tosses(stage) || !w.shortcuts.Clouds {
		return options
	}
	c := &w.stages[stage]
	return c.gathered.Of(c.Index(options), func() word {
		alike := lo.PartitionBy(c.OptionsOf(options), func(o intern.Option) word { return c.faceOf(o.State) })
		for _, cloud := range lo.Map(alike, func(members []intern.Option, _ int) intern.Option { return c.CloudOf(members) }) {
			c.Offer(cloud.State, cloud.Cost)
		}
		return c.TakeOptions()
	})
}

// A face is all that a stage asks of a node before it hears anything. The members of a cloud share one.
type face struct {
	intern.Header
	message  word
	standing int
	leads    bool
}

// faceOf numbers the face of a single state.
func (c *stageCache) faceOf(ref word) word {
	return c.faces.Of(c.Index(ref), func() word {
		return c.ValueID(face{c.State(ref).Header, c.messageOf(ref), c.standingOf(ref), c.leadsIn(ref)})
	})
}

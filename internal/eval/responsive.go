package eval

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// In a responsive network all live nodes are trusted, as in a calm one. But a receiver may also be hasty, and go on after any n − f
// messages, unless it listens for a result and those give it none.

func (c *stageCache) responsive() bool {
	return c.Assumed != nil && c.Assumed.Network == core.Responsive
}

// hearHastily is the options of a listener that is hasty.
func (c *stageCache) hearHastily(listener word) []intern.Option {
	c.hasty = true
	defer func() { c.hasty = false }()
	if !c.feasible(c.classes()) {
		return nil
	}
	return lo.Reject(c.OptionsOf(c.hearEnough(listener)), func(o intern.Option, _ int) bool {
		return c.Listens() && c.Unanswered(c.State(o.State).Values[0])
	})
}

func (c *stageCache) hearResponsive(listener word) word {
	for _, o := range slices.Concat(c.OptionsOf(c.hearAll(listener)), c.hearHastily(listener)) {
		c.Offer(o.State, o.Cost)
	}
	return c.TakeOptions()
}

// responsiveList is cheapestList in a responsive network.
func (c *stageCache) responsiveList(receiver, target word) []any {
	listener := c.listenerOf(receiver)
	gives := func(o intern.Option) bool { return c.shareOf(o.State, receiver) == target }
	if slices.ContainsFunc(c.OptionsOf(c.hearAll(listener)), gives) {
		return c.cheapestList(receiver, target)
	}
	best := slices.MinFunc(lo.Filter(c.hearHastily(listener), func(o intern.Option, _ int) bool { return gives(o) }),
		func(a, b intern.Option) int { return a.Cost - b.Cost })
	c.hasty = true
	defer func() { c.hasty = false }()
	return c.cheapestList(listener, best.State)
}

package eval

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// In a Lead, and in a choice to fail within a budget, nodes do not choose by themselves: the environment singles some out.

func (c *stageCache) singlesOut() bool {
	return c.Step != nil && (c.Kind == core.Lead || c.Faulty != nil)
}

// tossesForAll reports whether the stage is a common coin. The place of the side that falls then stands for the bag.
func (c *stageCache) tossesForAll() bool { return c.Step != nil && c.Coin == core.CommonCoin }

// In a stage that singles out, these stand for the bag: what a node learns.
const passedOver, singledOut word = 0, 1

// What a node is to a choice to fail.
const cannotFail, mayFail, hasFailed = 0, 1, 2

// standingOf is what the environment goes by when it singles out a node in a single state: its Turn, or whether it can fail.
func (c *stageCache) standingOf(ref word) int {
	s := c.State(ref)
	if !c.singlesOut() || s.Role != c.To || c.Turn == nil && c.Faulty == nil {
		return 0
	}
	switch en := c.open(s, c.before[s.Role]); {
	case c.Turn != nil:
		return c.eval(en, c.Turn).(int)
	case c.eval(en, c.Faulty) == true:
		return hasFailed
	case value.IsIdle(c.eval(en, c.Own)):
		return cannotFail
	}
	return mayFail
}

// single is the next state of a receiver that learns what the environment has decided.
func (c *stageCache) single(receiver, bag word) word {
	r, picked := c.receiver(receiver), bag == singledOut
	switch {
	case value.IsIdle(r.own):
		return c.settle(r, r.own)
	case c.tossesForAll():
		return c.settle(r, c.Domain[bag])
	}
	c.Offer(c.settle(r, picked), int(flag(picked && c.Crash)))
	return c.TakeOptions()
}

// eachLeader visits each class that the leader may be in, and then none if it may be Byzantine or have crashed.
func (c *stageCache) eachLeader(world []word, visit func([]pick)) {
	present, good := 0, c.Assumed != nil && c.Assumed.GoodLeader
	waiting, turnsLeft := 0, 1 // nodes that have not had their turn
	lead := func(class word) {
		c.picks = append(c.picks[:0], pick{class: class, nodes: 1})
		visit(c.picks)
	}
	if c.Assumed.Rotates(c.Step) {
		if due, _ := c.holder(world, c.To, 1+c.Prog.Ahead(int(c.place))); c.State(due).Kind == intern.OfNode {
			lead(due)
		} else {
			visit(nil)
		}
		return
	}
	if c.Turn != nil {
		if due, ok := lo.Find(world, func(class word) bool { return c.part(class).standing == core.Due }); ok {
			lead(due)
			return
		}
	}
	for _, class := range world {
		s := c.State(class)
		if s.Role != c.To {
			continue
		}
		present += c.Count(class)
		turn := c.part(class).standing
		if turn > 0 {
			waiting, turnsLeft = waiting+c.Count(class), turn
		}
		if (!good || s.Fate != intern.Doomed) && (c.Turn == nil || turn > 0) {
			lead(class)
		}
	}
	if present < c.Prog.Roles[c.To].N && !good && waiting < turnsLeft {
		visit(nil)
	}
}

// eachFailure visits each multiset of nodes that can fail now. Under a progress property those are the ones that it dooms.
func (c *stageCache) eachFailure(world []word, visit func([]pick)) {
	role := &c.Prog.Roles[c.To]
	spare := role.Spare()
	for _, class := range world {
		if c.part(class).standing == hasFailed {
			spare -= c.Count(class) * role.Weight(c.State(class).Tag)
		}
	}
	var fail func(classes []word, picks []pick, spare int)
	fail = func(classes []word, picks []pick, spare int) {
		if len(classes) == 0 {
			c.Tick(1)
			visit(picks)
			return
		}
		class, s := classes[0], c.State(classes[0])
		can := c.part(class).standing == mayFail && (c.Assumed == nil || s.Fate == intern.Doomed)
		if !can || c.Assumed == nil || c.Prog.Once {
			fail(classes[1:], picks, spare)
		}
		for n := 1; can && n <= c.Count(class) && n*role.Weight(s.Tag) <= spare; n++ {
			if c.Assumed == nil || c.Prog.Once || n == c.Count(class) {
				fail(classes[1:], append(picks, pick{class: class, nodes: n}), spare-n*role.Weight(s.Tag))
			}
		}
	}
	c.picks = slices.Grow(c.picks[:0], len(world))
	fail(world, c.picks, spare)
}

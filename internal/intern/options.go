package intern

import "slices"

// An Option is a state that a node may reach, with the fewest missed and forged messages that take
// it there. The cost is 0 unless the store is tracing.
type Option struct {
	State Word
	Cost  int
}

// Offer adds an option to the set that TakeOptions returns next.
func (c *Cache) Offer(state Word, cost int) {
	if !c.Tracing {
		cost = 0
	}
	if at := Slot(&c.foundAt, c.Index(state)); *at == 0 {
		c.found = append(c.found, Option{state, cost})
		*at = int32(len(c.found))
	} else if o := &c.found[*at-1]; cost < o.Cost {
		o.Cost = cost
	}
}

// OfferAll offers each of some options, at so much more than it costs there.
func (c *Cache) OfferAll(options Word, cost int) {
	if options&SetFlag == 0 {
		c.Offer(options, cost)
		return
	}
	for _, o := range c.OptionsOf(options) {
		c.Offer(o.State, cost+o.Cost)
	}
}

// TakeOptions interns the options offered. A single free option is just its state.
func (c *Cache) TakeOptions() Word {
	found := c.found
	c.found = found[:0]
	for _, o := range found {
		c.foundAt[c.Index(o.State)] = 0
	}
	if len(found) == 1 && found[0].Cost == 0 {
		return found[0].State
	}
	slices.SortFunc(found, func(a, b Option) int { return int(a.State) - int(b.State) })
	c.key = c.key[:0]
	for _, o := range found {
		c.key = append(c.key, o.State)
		if c.Tracing {
			c.key = append(c.key, Word(o.Cost))
		}
	}
	return c.RefTo(c.sets.Number(c.key, func() []Option { return slices.Clone(found) })) | SetFlag
}

// OptionsOf is the inverse of TakeOptions. All workers share the list, so it must not be changed.
func (c *Cache) OptionsOf(ref Word) []Option {
	if ref&SetFlag == 0 {
		return []Option{{c.Ref(ref), 0}}
	}
	return c.sets.At(c.Index(ref))
}

// CloudOf is the state that stands for the options offered, and the cost of the cheapest. A member's cost
// is counted from there.
func (c *Cache) CloudOf(members []Option) Option {
	if len(members) == 1 {
		return members[0]
	}
	least := slices.MinFunc(members, func(a, b Option) int { return a.Cost - b.Cost }).Cost
	for _, o := range members {
		c.Offer(o.State, o.Cost-least)
	}
	set, h := c.TakeOptions(), c.State(members[0].State).Header
	h.Cloud = true
	c.key = append(h.words(c.key[:0]), set)
	return Option{c.RefTo(c.states.Number(c.key, func() *State { return &State{Header: h, Members: set} })), least}
}

// MembersOf lists a cloud's states, or else the one state.
func (c *Cache) MembersOf(ref Word) []Option {
	if s := c.State(ref); s.Cloud {
		return c.OptionsOf(s.Members)
	}
	return []Option{{c.Ref(ref), 0}}
}

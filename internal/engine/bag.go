package engine

import (
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/netwk"
)

// bagCache is what a stage knows of the messages on their way.
type bagCache struct {
	sent    []word              // by the world at hand
	bag     []word              // as the receiver at hand gets them
	top     int                 // of that world
	view    word                // of that world: the certificates that can be shown, if any can
	views   table               // an ambient state → a view
	bags    table               // a bag, a top and a view → its number
	opened  table               // an addressed message and a receiver → a message
	domains map[[2]word][]class // by top and view
	nothing word                // the ID of the message that says nothing, if a leader speaks
	listed  []class
}

// maxBags bounds a cache that is useful when small, and only a waste when bags hardly repeat.
const maxBags = 1 << 14

// collect notes the multiset of messages that a world sends, and returns its number.
func (c *stageCache) collect(world []word) word {
	sent := c.sent[:0]
	for _, class := range world {
		if i := c.index(class); i >= len(c.parts) || !c.parts[i].known {
			c.part(class)
		}
		if p := &c.parts[c.index(class)]; p.message != 0 {
			sent = append(sent, p.message|class&c.mask)
		}
	}
	sent = c.sorted(sent)
	if c.sent, c.top = sent, 0; c.rounds == spread {
		for _, class := range world {
			c.top = max(c.top, c.state(class).top)
		}
	}
	if c.Step != nil && len(c.Shows) > 0 {
		c.view = c.viewOf(c.ambientOf(world))
	}
	if c.bags.count >= maxBags {
		c.bags.reset()
		c.results.reset()
		c.detours = nil
		clear(c.recent.entries)
	}
	if c.Step != nil && c.Address != nil {
		return 0
	}
	return c.name(append(c.bag[:0], sent...))
}

func (c *stageCache) name(bag []word) word {
	bag = append(bag, word(c.top), c.view)
	number, _ := c.bags.add(bag, word(c.bags.count))
	c.bag = bag[:len(bag)-2]
	return number
}

// bagFor is the number of the bag that a node gets, given the one that collect returned.
func (c *stageCache) bagFor(class, collected word) word {
	if c.Step == nil || c.Address == nil || !c.part(class).receives {
		return collected
	}
	bag, to := c.bag[:0], c.state(class).tag
	for _, m := range c.sent {
		key := [2]word{word(c.index(m)), word(to)}
		opened, ok := c.opened.get(key[:])
		if !ok {
			opened, _ = c.opened.add(key[:], c.refTo(int(c.valueID(c.Open(c.value(key[0]), to)))))
		}
		bag = c.insert(bag, opened|m&(setFlag|c.mask))
	}
	return c.name(bag)
}

// A class is one message value, with how many copies of it a receiver may hear.
type class struct {
	message word // a value's ID, or a column of an automaton
	netwk.Class
}

// classes lists c.bag and the Byzantine domain, by value ID, as c.off has them.
func (c *stageCache) classes() []class {
	c.listed = append(c.listed[:0], c.domain()...)
	if c.Leader > 0 && len(c.listed) > 0 && (c.off.led || slices.ContainsFunc(c.bag, func(m word) bool { return word(c.index(m)) != c.nothing })) {
		c.listed = append(c.listed[:0], class{c.nothing, netwk.Class{Forgeable: true}}) // a good node leads, or the leader has spoken
	}
	for _, m := range c.bag {
		sent := class{word(c.index(m)), netwk.Class{Sent: c.count(m)}}
		if m&setFlag != 0 {
			sent.Must = sent.Sent
		}
		c.listed = addClass(c.listed, sent)
	}
	for _, f := range c.off.faults {
		c.listed = addClass(c.listed, f.class())
	}
	return c.listed
}

// domain lists what receivers can be told by Byzantine nodes, which address all of them or none.
func (c *stageCache) domain() []class {
	key := [2]word{word(c.top), c.view}
	domain, known := c.domains[key]
	if known {
		return domain
	}
	senders := c.Delivery.Senders
	if c.Stamp != nil && senders.B > 64 {
		core.Failf(c.Pos, "channel %q has true senders, and a search takes at most 64 Byzantine ones", c.Name)
	}
	for _, v := range c.forgeries() {
		if c.tick(8); c.Stamp == nil || v == c.Nothing() && c.Address != nil {
			domain = addClass(domain, class{c.valueID(c.Open(v, 0)), netwk.Class{Forgeable: true}})
			continue
		}
		for liar := range senders.B {
			domain = addClass(domain, class{c.valueID(c.Open(c.Stamp(v, senders.Good()+liar), 0)), netwk.Class{Forgeable: true, Liar: 1 << liar}})
		}
	}
	if c.domains == nil {
		c.domains, c.nothing = map[[2]word][]class{}, c.valueID(c.Nothing())
	}
	c.domains[key] = domain
	return domain
}

func addClass(classes []class, c class) []class {
	i := len(classes)
	for i > 0 && classes[i-1].message > c.message {
		i--
	}
	if i == 0 || classes[i-1].message != c.message {
		if i == len(classes) {
			return append(classes, c)
		}
		return slices.Insert(classes, i, c)
	}
	have := &classes[i-1]
	have.Must, have.Sent, have.Forgeable = have.Must+c.Must, have.Sent+c.Sent, have.Forgeable || c.Forgeable
	return classes
}

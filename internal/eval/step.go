package eval

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/network"
)

// A stageMemo is what all workers have learnt about one stage. Whatever depends on its layouts belongs here, as Slice replaces both together.
type stageMemo struct {
	parts     intern.Column[part] // by state
	faces     intern.Column[word] // by state
	gathered  intern.Column[word] // by set: the set in clouds for this stage
	receivers intern.Registry[*receiver]
	domains   intern.Registry[[]class]  // by top and view
	lines     intern.Registry[*line]    // by a receiver, the message that varies, and a multiset of the others
	lies      intern.Registry[struct{}] // all that liars can add to a bag

	subBags     intern.Memo // a receiver, its lies, how many messages it may miss, and a multiset → options
	shares      intern.Memo // a listener's options and a receiver → the receiver's options
	cloudShares intern.Memo // a listener's options and a cloud → the cloud's options
	settled     intern.Memo // a receiver and its listener's result, or a listener and a message → a state
	singled     intern.Memo // what the environment tells a node, and a receiver → options
	views       intern.Memo // an environment → a view
	learnt      intern.Memo // an environment and a listener's result → an environment
	elected     intern.Memo // if it ends the election: a state and a tuple of results → the next state
	opened      intern.Memo // an addressed message and a receiver → a message
}

// A stageCache is what one worker keeps to itself about one stage. Bags are many and are soon forgotten, so it has those.
type stageCache struct {
	*Worker
	*stage
	place word // among the stages
	bagCache

	memo      bagMemo
	byResults intern.Recent // a listener's options and a state → its clouds
	taught    intern.Recent // a listener's options and an environment → an environment
	picks     []pick
	folds     foldCache
	tally     tallyCache
	deviation network.Deviation // of the receiver at hand
}

// A bagMemo is what a stage has worked out for the bags that it has numbered.
type bagMemo struct {
	heard     intern.Table  // a bag and a listener → options
	clouds    intern.Table  // a bag and a cloud → options
	assembled intern.Table  // a bag and a round → the options of a listener
	deviated  intern.Table  // a bag, a listener and some faults → options
	spent     intern.Table  // a bag and a state → a place in spendings
	recent    intern.Recent // a bag and a state → its clouds
	lately    intern.Recent // a bag and a listener → options
	delivered intern.Recent // all that a world sends, and a receiver's tag → its bag
	spendings [][]spending
}

func (m *bagMemo) reset() {
	for _, t := range []*intern.Table{&m.heard, &m.clouds, &m.assembled, &m.deviated, &m.spent} {
		t.Reset()
	}
	m.recent.Reset()
	m.lately.Reset()
	m.delivered.Reset()
	m.spendings = nil
}

// A pick is some nodes that the environment singles out in a step: the leader, nodes that fail, or a receiver that faults strike.
type pick struct {
	class word
	nodes int
	spending
}

func picked(picks []pick, class word) int {
	return lo.CountBy(picks, func(p pick) bool { return p.class == class })
}

// step emits a product for each thing that the environment can do to a world.
func (c *stageCache) step(world []word) {
	switch {
	case c.singlesOut():
		each := c.eachFailure
		if c.Kind == core.Lead {
			each = c.eachLeader
		}
		each(world, func(picks []pick) { c.advance(world, passedOver, picks, network.Spent{}) })
	case c.tossesForAll():
		for side, v := range c.Domain {
			if c.Assumed == nil || c.Assumed.Allows(c.Prog, c.Step, v, false, false) {
				c.advance(world, word(side), nil, network.Spent{})
			}
		}
	case c.faulty():
		bag := c.collect(world)
		c.eachShare(world, bag, func(picks []pick, spent network.Spent) { c.advance(world, bag, picks, spent) })
	default:
		c.advance(world, c.collect(world), nil, network.Spent{})
	}
}

// advance emits the product of each node's options, given what the environment does.
func (c *stageCache) advance(world []word, bag word, picks []pick, spent network.Spent) {
	product, faulty := c.product[:0], c.faulty()
	for _, class := range world {
		if len(picks) > 0 {
			product, class = c.setApart(product, class, picks)
			if c.Count(class) == 0 {
				continue
			}
		}
		p := c.parts.At(c.Index(class))
		if p == nil {
			p = c.part(class)
		}
		next := p.next
		switch {
		case p.receives && faulty:
			next = c.gather(c.free(class, c.bagFor(class, bag)))
		case p.receives && c.byReceiver():
			next = c.optionsAt(class)
		case p.receives:
			next = c.optionsFor(class, bag)
		case next&intern.SetFlag != 0:
			next = c.gather(next)
		case spent.Duplicates > 0 && c.repeatsLater && c.IsEnvironment(class):
			next = c.withDuplicates(class, spent.Duplicates)
		}
		product = append(product, next|class&c.Mask)
	}
	if c.leaks {
		i := slices.IndexFunc(product, c.IsEnvironment)
		product[i] = c.assemble(world, c.Ref(product[i])) | 1
	}
	if c.Tracing {
		c.via(stepMove{int(c.place), slices.Clone(picks), bag})
	}
	c.product = c.Sorted(product)
	c.emit(c.product)
}

// setApart adds to a product the nodes of a class that are picked, and returns the rest of the class.
func (c *stageCache) setApart(product []word, class word, picks []pick) ([]word, word) {
	rest := class
	for _, p := range picks {
		switch {
		case p.class != class:
			continue
		case c.singlesOut():
			product = append(product, c.optionsFor(class, singledOut)|word(p.nodes))
		default:
			product = append(product, c.gather(p.options)|1)
		}
		rest -= word(p.nodes)
	}
	return product, rest
}

// optionsFor is the clouds that a node may be in next. It needs collect to have seen the node's world.
func (c *stageCache) optionsFor(class, bag word) word {
	known := c.memo.recent.At(bag, c.Ref(class))
	if known.Set {
		return known.Value
	}
	known.Set = true
	listener := c.part(class).listener
	if listener == itself {
		known.Value = c.gather(c.outcomes(class, bag))
		return known.Value
	}
	alike := c.byResults.At(c.heard(bag, listener), c.Ref(class)) // many bags give a listener the same results
	if !alike.Set {
		alike.Value, alike.Set = c.gather(c.outcomes(class, bag)), true
	}
	known.Value = alike.Value
	return known.Value
}

// optionsAt is optionsFor where receivers get different bags. It makes up the node's own only if it has to.
func (c *stageCache) optionsAt(class word) word {
	bag := c.memo.delivered.At(c.whole, word(c.State(class).Tag))
	if bag.Set {
		if known := c.memo.recent.At(bag.Value, c.Ref(class)); known.Set {
			return known.Value
		}
	}
	bag.Value, bag.Set = c.bagFor(class, 0), true
	return c.optionsFor(class, bag.Value)
}

// outcomes is the states that a node may be in next.
func (c *stageCache) outcomes(class, bag word) word {
	p := *c.part(class)
	if !p.receives {
		return p.next
	}
	if p.cloud {
		united := func() word {
			return c.unite(c.MembersOf(class), func(state word) word { return c.outcomes(state, bag) })
		}
		if p.listener != itself {
			return c.cloudShares.Of([]word{c.heard(bag, p.listener), c.Ref(class)}, united)
		}
		key := [2]word{bag, c.Ref(class)}
		options, ok := c.memo.clouds.Get(key[:])
		if !ok {
			options, _ = c.memo.clouds.Add(key[:], united())
		}
		return options
	}
	if c.singlesOut() || c.tossesForAll() {
		return c.singled.Of([]word{bag, p.next}, func() word { return c.single(p.next, bag) })
	}
	return c.shareOf(c.heard(bag, c.listenerOf(p.next)), p.next)
}

// shareOf is the options of a receiver, given those of its listener.
func (c *stageCache) shareOf(heard, receiver word) word {
	if c.listenerOf(receiver) == receiver {
		return heard
	}
	return c.shares.Of([]word{heard, receiver}, func() word {
		for _, o := range c.OptionsOf(heard) {
			c.Offer(c.settleOnce(receiver, c.Ref(o.State), c.State(o.State).Values[0]), o.Cost)
		}
		return c.greatest(c.TakeOptions())
	})
}

// settleOnce is settle for a result that has a number, and that many bags give.
func (c *stageCache) settleOnce(receiver, number word, result any) word {
	return c.settled.Of([]word{receiver, number}, func() word { return c.settle(c.receiver(receiver), result) })
}

// heard is the options of a listener, given the number of c.bag.
func (c *stageCache) heard(bag, listener word) word {
	known := c.memo.lately.At(bag, listener)
	if known.Set {
		return known.Value
	}
	key := [2]word{bag, listener}
	if c.knowsKinds(listener) { // to hear again costs little more than a table of all bags would
		known.Value = c.hear(listener)
	} else if known.Value, known.Set = c.memo.heard.Get(key[:]); !known.Set {
		known.Value, _ = c.memo.heard.Add(key[:], c.hear(listener))
	}
	known.Set = true
	return known.Value
}

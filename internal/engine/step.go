package engine

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/netwk"
)

// A stageCache is what one worker has learnt about one stage.
type stageCache struct {
	*worker
	*stage
	number word

	parts      []part // by state index
	gathered   []word // by set index: the set in clouds, plus one
	receivers  []receiver
	receiverAt table
	bag        []word
	bags       table // a bag of sent messages → its number
	results    table // a bag's number and a receiver, or a cloud with setFlag → options
	shares     table // a listener's options and a receiver → the receiver's options
	folds      foldCache
}

// A part is what a node in some state does in a stage.
type part struct {
	known, receives, cloud bool
	message                word // 0, or a reference to its value, with setFlag if the sender is trusted
	next                   word // a receiver's index; for any other node, its options
}

// A receiver is all that decides a node's next state, given what it hears.
type receiver struct {
	env
	own, init     any
	ownID, initID word
	// listener is the receiver that folds for this one. Receivers that differ only in what the fold does
	// not read, such as their identity, share one that has no env, and whose next state is the bare result.
	listener word
	wide     *automatonUse // for all the messages that it has met, as long as that works
	narrow   bool          // whether that has stopped working
}

// maxBags bounds a cache that is useful when small, and only a waste when bags hardly repeat.
const maxBags = 1 << 14

// step emits the product of each node's options.
func (c *stageCache) step(world []word) {
	bag := c.collect(world)
	product := c.product[:0]
	for _, class := range world {
		product = c.insert(product, c.optionsFor(class, bag)|class&c.mask)
	}
	c.product = product
	c.emit(product)
}

// collect leaves the multiset of messages that a world sends in c.bag, and returns its number.
func (c *stageCache) collect(world []word) word {
	bag := c.bag[:0]
	for _, class := range world {
		if p := c.part(class); p.message != 0 {
			bag = c.insert(bag, p.message|class&c.mask)
		}
	}
	c.bag = bag
	if c.bags.count >= maxBags {
		c.bags.reset()
		c.results.reset()
	}
	number, _ := c.bags.add(bag, word(c.bags.count))
	return number
}

// optionsFor is the clouds that a node may be in next. It needs collect to have seen the node's world.
func (c *stageCache) optionsFor(class, bag word) word { return c.gather(c.outcomes(class, bag)) }

// outcomes is the states that a node may be in next.
func (c *stageCache) outcomes(class, bag word) word {
	p := c.part(class)
	if !p.receives {
		return p.next
	}
	if p.cloud {
		key := [2]word{bag, c.ref(class) | setFlag}
		options, ok := c.results.get(key[:])
		if !ok {
			options, _ = c.results.add(key[:], c.unite(c.membersOf(class), func(state word) word { return c.outcomes(state, bag) }))
		}
		return options
	}
	listener := c.receivers[p.next].listener
	key := [2]word{bag, listener}
	heard, ok := c.results.get(key[:])
	if !ok {
		heard, _ = c.results.add(key[:], c.hear(listener))
	}
	if listener == p.next {
		return heard
	}
	key = [2]word{heard, p.next}
	options, ok := c.shares.get(key[:])
	if !ok {
		for _, o := range c.optionsOf(heard) {
			c.offer(c.settle(c.receivers[p.next].env, c.state(o.state).values[0]), o.cost)
		}
		options, _ = c.shares.add(key[:], c.takeOptions())
	}
	return options
}

func (c *stageCache) part(class word) part {
	if i := c.index(class); i < len(c.parts) && c.parts[i].known {
		return c.parts[i]
	}
	p := c.learn(c.ref(class))
	*slot(&c.parts, c.index(class)) = p
	return p
}

// messageOf is a reference to what a node in a single state sends, or 0, which is no message's.
func (c *stageCache) messageOf(ref word) word {
	s := c.state(ref)
	if c.Step == nil || !c.Sends(s.role) {
		return 0
	}
	return c.refTo(int(c.valueID(c.eval(c.open(s, c.before[s.role]), c.Msg)))) | lo.Ternary(s.fate == trusted, setFlag, 0)
}

func (c *stageCache) learn(ref word) part {
	s, p := c.state(ref), part{known: true, next: ref}
	if s.role == len(c.prog.Roles) {
		return p
	}
	if s.cloud {
		members := c.membersOf(ref)
		if p = c.part(members[0].state); !p.receives {
			p.next = c.unite(members, func(state word) word { return c.part(state).next })
		}
		p.cloud = true
		return p
	}
	p.message = c.messageOf(ref)
	en := c.open(s, c.before[s.role])
	switch {
	case c.Step == nil || s.role != c.To:
		p.next = c.seal(en, c.after[s.role])
	case c.Kind == graph.Choice:
		for _, v := range c.Domain {
			c.offer(c.settle(en, v), 0)
		}
		p.next = c.takeOptions()
	default:
		p.receives, p.next = true, c.receiverFor(en)
	}
	return p
}

func (c *stageCache) receiverFor(en env) word {
	r := receiver{env: en, own: c.eval(en, c.Own), init: c.eval(en, c.Init)}
	r.ownID, r.initID = c.valueID(r.own), c.valueID(r.init)
	enter := func(r receiver, key ...word) word {
		index, fresh := c.receiverAt.add(key, word(len(c.receivers)))
		if fresh {
			r.listener = index
			c.receivers = append(c.receivers, r)
		}
		return index
	}
	index := enter(r, c.seal(en, c.rest), r.ownID, r.initID)
	if tags := c.tags[c.To]; c.prog.Roles[c.From].N <= maxSharedSenders && c.Own == nil && tags[len(tags)-1] > 0 {
		r.env = env{header: header{role: len(c.prog.Roles)}}
		listener := enter(r, r.ownID, r.initID)
		c.receivers[index].listener = listener
	}
	return index
}

// maxSharedSenders is the most senders for which a fold has few enough results to keep them as they are.
const maxSharedSenders = 16

// settle is the state of a node once the stage's variable is bound to result.
func (c *stageCache) settle(en env, result any) word {
	if en.slots == nil {
		return c.stateRef(en.header, []any{result})
	}
	c.tick(len(en.slots))
	var room [24]any
	en.slots = append(room[:0], en.slots...)
	en.slots[c.Result.Slot] = result
	return c.seal(en, c.after[en.role])
}

// A class is one message value, with how many copies of it a receiver may hear.
type class struct {
	message word // a value's ID, or a column of an automaton
	netwk.Class
}

// classes lists c.bag and the Byzantine domain, by value ID.
func (c *stageCache) classes() []class {
	f := &c.folds
	if f.domain == nil {
		f.domain = []class{}
		for _, v := range c.Domain {
			c.tick(8)
			f.domain = addClass(f.domain, class{c.valueID(v), netwk.Class{Forgeable: true}})
		}
	}
	f.classes = append(f.classes[:0], f.domain...)
	for _, m := range c.bag {
		sent := class{word(c.index(m)), netwk.Class{Sent: c.count(m)}}
		if m&setFlag != 0 {
			sent.Must = sent.Sent
		}
		f.classes = addClass(f.classes, sent)
	}
	return f.classes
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

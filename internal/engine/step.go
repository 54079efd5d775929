package engine

import (
	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A stageCache is what one worker has learnt about one stage.
type stageCache struct {
	*worker
	*stage
	place word // among the stages
	bagCache

	parts      []part // by state index
	gathered   []word // by set index: the set in clouds, plus one
	receivers  []receiver
	receiverAt table
	results    table  // a bag's number and a receiver, or a cloud with setFlag → options
	shares     table  // a listener's options and a receiver → the receiver's options
	recent     recent // a bag's number and a state → its clouds
	folds      foldCache
	lines      lineCache
	off        deviation  // of the receiver at hand
	detours    [][]detour // results has a bag and a state → a place here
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
	kinds    *kinds
	narrow   bool // whether that has stopped working
}

// step emits the product of each node's options.
func (c *stageCache) step(world []word) {
	if c.Step != nil && c.Kind == core.Lead {
		c.elect(world)
		return
	}
	if c.strays() {
		c.stray(world)
		return
	}
	bag := c.collect(world)
	product := c.product[:0]
	for _, class := range world {
		next := c.parts[c.index(class)].next // collect has learnt the part
		if c.parts[c.index(class)].receives {
			next = c.optionsFor(class, c.bagFor(class, bag))
		} else if next&setFlag != 0 {
			next = c.gather(next)
		}
		product = append(product, next|class&c.mask)
	}
	if product = c.sorted(product); c.leaks {
		product = c.insert(lo.Without(product, c.ambientOf(world)|1), c.assemble(world)|1)
	}
	c.product = product
	c.emit(product)
}

// In a Lead stage these stand for the bag: what a node learns.
const follows, leads word = 0, 1

// elect emits a product for each class that the leader may be in, and one for a leader that is in none,
// because it is Byzantine or has crashed.
func (c *stageCache) elect(world []word) {
	from, present, goodLeader := c.trail.from, 0, c.assumed != nil && c.assumed.GoodLeader
	emit := func(leader word) {
		product := c.product[:0]
		for _, class := range world {
			if class == leader {
				product = c.insert(product, c.optionsFor(class, leads)|1)
				class--
			}
			if c.count(class) > 0 {
				product = c.insert(product, c.optionsFor(class, follows)|class&c.mask)
			}
		}
		if c.product = product; c.tracing {
			c.trail.from = &link{previous: from.previous, world: world, move: from.move, leader: leader}
		}
		c.emit(product)
	}
	for _, class := range world {
		if s := c.state(class); s.role == c.To {
			if present += c.count(class); !goodLeader || s.fate != doomed {
				emit(class)
			}
		}
	}
	if present < c.prog.Roles[c.To].N && !goodLeader {
		emit(0)
	}
}

// optionsFor is the clouds that a node may be in next. It needs collect to have seen the node's world.
func (c *stageCache) optionsFor(class, bag word) word {
	known := c.recent.at(bag, c.ref(class))
	if !known.set {
		known.value, known.set = c.gather(c.outcomes(class, bag)), true
	}
	return known.value
}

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
	if c.Kind == core.Lead {
		key := [2]word{bag, p.next}
		next, ok := c.results.get(key[:])
		if !ok {
			next, _ = c.results.add(key[:], c.settle(c.receivers[p.next].env, bag == leads))
		}
		return next
	}
	return c.shareOf(c.heard(bag, c.receivers[p.next].listener), p.next)
}

// shareOf is the options of a receiver, given those of its listener.
func (c *stageCache) shareOf(heard, receiver word) word {
	if c.receivers[receiver].listener == receiver {
		return heard
	}
	key := [2]word{heard, receiver}
	options, ok := c.shares.get(key[:])
	if !ok {
		for _, o := range c.optionsOf(heard) {
			c.offer(c.settle(c.receivers[receiver].env, c.state(o.state).values[0]), o.cost)
		}
		options, _ = c.shares.add(key[:], c.takeOptions())
	}
	return options
}

// heard is the options of a listener, given the number of c.bag.
func (c *stageCache) heard(bag, listener word) word {
	key := [2]word{bag, listener}
	options, ok := c.results.get(key[:])
	if !ok {
		options, _ = c.results.add(key[:], c.hear(listener))
	}
	return options
}

func (c *stageCache) part(class word) part {
	if i := c.index(class); i >= len(c.parts) || !c.parts[i].known {
		p := c.learn(c.ref(class))
		*slot(&c.parts, i) = p
	}
	return c.parts[c.index(class)]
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
		p.next = c.leave(en)
	case c.Kind == core.Choice:
		for _, v := range c.choices(en) {
			c.offer(c.settle(en, v), lo.Ternary(c.Crash && v == true, 1, 0))
		}
		p.next = c.takeOptions()
	default:
		p.receives, p.next = true, c.receiverFor(en)
	}
	return p
}

// choices lists what a node may get in a choice.
func (c *stageCache) choices(en env) []any {
	options := c.Options(c.eval(en, c.Own))
	if en.under == 0 {
		return options
	}
	p := c.properties[en.under-1]
	allowed := lo.Filter(options, func(v any, _ int) bool { return p.Allows(c.prog, c.Step, v, en.fate == doomed, en.elected) })
	if len(allowed) == 0 {
		core.Failf(p.Pos, "the assumption of %s leaves a node none of its options {%s} in choice %q", p.Name, value.Abridge(options), c.Name)
	}
	return allowed
}

func (c *stageCache) receiverFor(en env) word {
	r := receiver{env: en, own: c.eval(en, c.Own), init: c.eval(en, c.Init)}
	r.ownID, r.initID = c.valueID(r.own), c.valueID(r.init)
	index, tags := c.enter(r, c.stateRef(en.header, c.values(en, c.rest)), r.ownID, r.initID), c.tags[c.To]
	if c.Kind == core.Comm && (c.Fold.Gather != nil || c.prog.Roles[c.From].N <= maxSharedSenders && tags[len(tags)-1] > 0) {
		listener := c.listenerFor(r.own, r.init)
		c.receivers[index].listener = listener
	}
	return index
}

func (c *stageCache) listenerFor(own, init any) word {
	r := receiver{env: env{header: header{role: len(c.prog.Roles)}}, own: own, init: init, ownID: c.valueID(own), initID: c.valueID(init)}
	return c.enter(r, r.ownID, r.initID)
}

func (c *stageCache) enter(r receiver, key ...word) word {
	index, fresh := c.receiverAt.add(key, word(len(c.receivers)))
	if fresh {
		r.listener = index
		c.receivers = append(c.receivers, r)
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
	return c.leave(en)
}

// leave is the state in which a node ends the stage.
func (c *stageCache) leave(en env) word {
	values := c.values(en, c.after[en.role])
	if c.peers[en.role].forgets() && !c.known[en.role] {
		en.tag = 0
	}
	return c.stateRef(en.header, values)
}

package eval

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// A part is what a node in some state does in a stage.
type part struct {
	receives, cloud bool
	leads           bool // whether it is the leader of the channel, where that is tracked
	standing        int  // see standingOf
	message         word // 0, or a reference to its value, with intern.SetFlag if the sender is trusted
	next            word // a receiver's index; for any other node, its options
	listener        word // that of the receiver, or the one that all of a cloud have, or itself
}

// A receiver is all that decides a node's next state, given what it hears.
type receiver struct {
	rest          word // a state with what it needs afterwards besides the result, or bare
	own, init     any
	ownID, initID word
	// listener is the receiver that folds for this one, or itself. Receivers that differ only in what the fold does
	// not read, such as their identity, share one that is bare: its next state is just the result.
	listener word
}

const itself, bare = ^word(0), ^word(0)

func (c *stageCache) receiver(index word) *receiver { return c.receivers.At(int(index)) }

func (c *stageCache) listenerOf(index word) word {
	if listener := c.receiver(index).listener; listener != itself {
		return listener
	}
	return index
}

// part is not inlined, so the loops over each world first look in c.parts themselves.
func (c *stageCache) part(class word) *part {
	if p := c.parts.At(c.Index(class)); p != nil {
		return p
	}
	return c.parts.Add(c.Index(class), c.learn(c.Ref(class)))
}

// messageOf is a reference to what a node in a single state sends, or 0, which is no message's.
func (c *stageCache) messageOf(ref word) word {
	s := c.State(ref)
	if c.Step == nil || !c.Sends(s.Role) {
		return 0
	}
	en := c.open(s, c.before[s.Role])
	presence := c.presenceOf(en)
	if presence == core.Absent {
		return 0
	}
	sure := presence == core.Sure && (c.Delivery.Synchronous || c.Waits)
	l := letter{message: c.eval(en, c.Msg), weight: c.Weight(s.Tag), sure: sure}
	if c.Cuts != nil && c.Prog.Severed(s.Role, s.Tag) {
		l.from = s.Tag + 1
	}
	message := c.RefTo(int(c.seal(l)))
	if s.Fate == intern.Trusted {
		return message | intern.SetFlag
	}
	return message
}

// leadsIn reports whether a node in a single state is the leader of the channel, where that is tracked.
func (c *stageCache) leadsIn(ref word) bool {
	s := c.State(ref)
	return c.leads != nil && s.Role == c.From && c.eval(c.open(s, c.before[s.Role]), c.leads) == true
}

func (c *stageCache) learn(ref word) part {
	s, p := c.State(ref), part{next: ref, listener: itself}
	if s.Kind != intern.OfNode {
		p.leads = c.silences(s)
		if s.Kind == intern.OfEnvironment && c.shownLater != nil {
			e := s.Environment()
			e.Certs = ofTypes(e.Certs, c.shownLater)
			p.next = c.EnvironmentRef(e)
		}
		return p
	}
	if s.Cloud {
		members := c.MembersOf(ref)
		p = *c.part(members[0].State)
		if !p.receives {
			p.next = c.unite(members, func(state word) word { return c.part(state).next })
		}
		if slices.ContainsFunc(members, func(m intern.Option) bool { return c.part(m.State).listener != p.listener }) {
			p.listener = itself
		}
		p.cloud = true
		return p
	}
	p.message, p.standing, p.leads = c.messageOf(ref), c.standingOf(ref), c.leadsIn(ref)
	en := c.open(s, c.before[s.Role])
	switch {
	case c.Step == nil || s.Role != c.To:
		p.next = c.leave(en)
	case c.Kind == core.Choice && !c.singlesOut() && !c.tossesForAll():
		for _, v := range c.choices(en) {
			c.Offer(c.bind(en, v), int(flag(c.Crash && v == true)))
		}
		p.next = c.TakeOptions()
	default:
		p.receives, p.next = true, c.receiverFor(en)
		p.listener = c.receiver(p.next).listener
	}
	return p
}

// choices lists what a node may get in a choice.
func (c *stageCache) choices(en env) []any {
	options := c.Options(c.eval(en, c.Own))
	if en.Under == 0 {
		return options
	}
	p := c.Properties[en.Under-1]
	allowed := lo.Filter(options, func(v any, _ int) bool { return p.Allows(c.Prog, c.Step, v, en.Fate == intern.Doomed, en.Elected) })
	if len(allowed) == 0 {
		core.Failf(p.Pos, "the assumption of %s leaves a node none of its options {%s} in choice %q", p.Name, value.Abridge(options), c.Name)
	}
	return allowed
}

func (c *stageCache) receiverFor(en env) word {
	own, init := c.eval(en, c.Own), c.eval(en, c.Init)
	key := []word{c.ValueID(own), c.ValueID(init), c.StateRef(en.Header, c.values(en, c.rest, c.wantsRest))}
	return word(c.receivers.Number(key, func() *receiver {
		r, tags := &receiver{key[2], c.Value(key[0]), c.Value(key[1]), key[0], key[1], itself}, c.Tags[c.To]
		if c.Kind == core.Comm && (c.Fold.Gather != nil || c.Listens() || c.Prog.Roles[c.From].N <= maxSharedSenders && tags[len(tags)-1] > 0) {
			r.listener = c.listenerFor(own, init)
		}
		return r
	}))
}

func (c *stageCache) listenerFor(own, init any) word {
	key := []word{c.ValueID(own), c.ValueID(init)}
	return word(c.receivers.Number(key, func() *receiver { return &receiver{bare, own, init, key[0], key[1], itself} }))
}

// maxSharedSenders is the most senders for which a fold has few enough results to keep them as they are.
const maxSharedSenders = 16

// settle is the state of a receiver once the stage's variable is bound to result.
func (c *stageCache) settle(r *receiver, result any) word {
	if r.rest == bare {
		return c.TupleRef([]any{result})
	}
	return c.bind(c.open(c.State(r.rest), c.rest), result)
}

// bind is that of any node.
func (c *stageCache) bind(en env, result any) word {
	c.Tick(len(en.slots))
	c.slots = append(c.slots[:0], en.slots...)
	en.slots = c.slots
	en.slots[c.Result.Slot] = result
	return c.leave(en)
}

// leave is the state in which a node ends the stage.
func (c *stageCache) leave(en env) word {
	values := c.values(en, c.after[en.Role], c.wantsAfter[en.Role])
	if c.Peers[en.Role].Forgets() && !c.known[en.Role] {
		en.Tag = 0
	}
	state := c.StateRef(en.Header, values)
	if c.standIn != nil {
		return c.standIn(c.Worker, state)
	}
	return state
}

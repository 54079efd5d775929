package eval

import (
	"errors"
	"slices"

	"github.com/lockstep/lockstep/internal/network"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/netwk"
)

// bagCache is what a stage knows of the messages on their way.
type bagCache struct {
	sent    []word       // by the world at hand
	bag     []word       // as the receiver at hand gets them
	top     int          // of that world
	view    word         // of that world: the certificates that can be shown, if any can
	bags    intern.Table // a bag, with all else that a receiver goes by → its number
	wholes  intern.Table // all that a world sends, if receivers get different bags → its number
	whole   word         // that of the world at hand
	nothing word         // the ID of the message that says nothing, once domain has been called
	led     bool         // of the world at hand: whether a good node leads, where that is tracked
	patient bool         // whether the receiver at hand waits for all that is sure
	severed int          // the weight of the senders that cannot reach it
	hasty   bool         // whether it waits for no trusted sender, and for n − f all the same
	letters []class      // by value ID
	listed  []class
}

// collect notes the multiset of messages that a world sends, and returns its number.
func (c *stageCache) collect(world []word) word {
	sent := c.sent[:0]
	c.led = false
	for _, class := range world {
		p := c.parts.At(c.Index(class))
		if p == nil {
			p = c.part(class)
		}
		if p.message != 0 {
			sent = append(sent, p.message|class&c.Mask)
		}
		c.led = c.led || p.leads
	}
	sent = c.Sorted(sent)
	c.sent, c.top = sent, 0
	if c.Rounds != symmetry.TrueNumbers && c.Step != nil && c.ForgesRounds {
		for _, class := range world {
			c.top = max(c.top, c.State(class).Top, c.State(class).Now)
		}
	}
	if c.Step != nil && len(c.Shows) > 0 {
		c.view = c.viewOf(c.EnvironmentOf(world))
	}
	if c.bags.Len >= c.shortcuts.Bags {
		c.bags.Reset()
		c.memo.reset()
	}
	if c.byReceiver() {
		if c.wholes.Len >= c.shortcuts.Bags {
			c.wholes.Reset()
			c.memo.delivered.Reset()
		}
		c.bag = append(append(c.bag[:0], sent...), c.conditions(), c.view)
		c.whole, _ = c.wholes.Add(c.bag, word(c.wholes.Len))
		return 0
	}
	return c.name(append(c.bag[:0], sent...))
}

// byReceiver reports whether receivers get different bags.
func (c *stageCache) byReceiver() bool { return c.Step != nil && (c.Address != nil || c.Cuts != nil) }

func (c *stageCache) conditions() word { return word(c.top)<<2 | flag(c.responsive())<<1 | flag(c.led) }

func (c *stageCache) name(bag []word) word {
	bag = append(bag, c.conditions(), c.view, word(c.severed))
	number, _ := c.bags.Add(bag, word(c.bags.Len))
	c.bag = bag[:len(bag)-3]
	return number
}

// bagFor is the number of the bag that a node gets, given the one that collect returned.
func (c *stageCache) bagFor(class, collected word) word {
	if !c.byReceiver() || !c.part(class).receives {
		return collected
	}
	bag, to := c.bag[:0], c.State(class).Tag
	c.severed = c.Weigh(c.Unreached(to))
	for _, m := range c.sent {
		key := [2]word{word(c.Index(m)), word(to)}
		if c.severed > 0 && c.Severs(c.unseal(key[0]).from-1, to) {
			continue
		}
		opened := c.opened.Of(key[:], func() word {
			l := c.unseal(key[0])
			l.message, l.from = c.Open(l.message, to), 0
			return c.RefTo(int(c.seal(l)))
		})
		bag = c.Insert(bag, opened|m&(intern.SetFlag|c.Mask))
	}
	return c.name(bag)
}

// A class is one message value, with how many copies of it a receiver may hear.
type class struct {
	message word // a value's ID, or a column of an automaton
	netwk.Class
}

// classes lists c.bag and the Byzantine domain, by value ID, as c.deviation has them.
func (c *stageCache) classes() []class {
	c.listed = append(c.listed[:0], c.domain()...)
	if c.Leader > 0 && len(c.listed) > 0 && (c.deviation.Led || c.goodLeads()) {
		c.listed = slices.DeleteFunc(c.listed, func(cl class) bool { return !c.saysNothing(cl.message) })
	}
	bySender := c.BySender()
	for _, m := range c.bag {
		sent := class{message: word(c.Index(m))}
		if bySender {
			sent = c.classOf(sent.message)
		}
		must := m&intern.SetFlag != 0 && !c.hasty || sent.Must > 0 && (c.Delivery.Synchronous || c.patient && !c.Delivery.Lossy)
		sent.Sent, sent.Must = c.Count(m), c.Count(m)*int(flag(must))
		c.listed = addClass(c.listed, sent)
	}
	if len(c.deviation.Faults) > 0 {
		c.applyFaults()
	}
	return c.listed
}

// applyFaults has c.deviation act on c.listed: first on what good nodes have sent now, and then with what it adds.
func (c *stageCache) applyFaults() {
	for _, adds := range []bool{false, true} {
		for i, f := range c.deviation.Faults {
			if adds != (f.Forged || f.Kind == network.ComesLate) {
				continue
			}
			c.listed = addClass(c.listed, class{f.Message, netwk.Class{Weight: c.classOf(f.Message).Weight}})
			cl := &c.listed[slices.IndexFunc(c.listed, func(cl class) bool { return cl.message == f.Message })]
			cl.Class = f.Apply(cl.Class, lo.Count(c.deviation.Faults[:i+1], f))
		}
	}
}

// goodLeads reports whether the leader of the channel is a good node, so that liars can say nothing.
func (c *stageCache) goodLeads() bool {
	if c.leads != nil || c.led {
		return c.led
	}
	return slices.ContainsFunc(c.bag, func(m word) bool { return word(c.Index(m)) != c.nothing })
}

func (c *stageCache) saysNothing(id word) bool {
	return id == c.nothing || c.Weights != nil && c.unseal(id).message == c.Nothing()
}

// domain lists what receivers can be told by Byzantine nodes, which address all of them or none.
func (c *stageCache) domain() []class {
	domain := c.domains.Of([]word{word(c.top), c.view}, c.listDomain)
	if c.nothing == 0 {
		c.nothing = c.ValueID(c.Nothing())
	}
	return domain
}

func (c *stageCache) listDomain() (domain []class) {
	senders := c.Delivery.Senders
	if (c.Stamp != nil || c.Weights != nil) && senders.B > 64 {
		core.Failf(c.Pos, "channel %q has true senders or stake, and a search takes at most 64 Byzantine ones", c.Name)
	}
	for _, v := range c.forgeries() {
		c.Tick(8)
		from := func(liar int) any { return c.Open(c.Vouch(v, liar, liar), 0) }
		anonymous := c.Stamp == nil || from(0) == from(1)
		if c.Weights == nil && anonymous {
			domain = addClass(domain, class{c.ValueID(from(0)), netwk.Class{Forgeable: true}})
			continue
		}
		for i, liar := range c.Liars() {
			forged := letter{message: from(liar), weight: c.Weight(liar)}
			if anonymous && c.Stamp != nil { // it matters which liar is left for a message that names one
				forged.from = liar + 1
			}
			cl := netwk.Class{Forgeable: true, Liar: 1 << i}
			if c.Weights != nil {
				cl.Weight = forged.weight
			}
			domain = addClass(domain, class{c.seal(forged), cl})
		}
	}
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
	have.Liar |= c.Liar
	return classes
}

// forgeries lists what Byzantine nodes may send in a stage, in the world that collect has seen. If rounds go by their order and are not
// spread, liars forge only those that the world has, which is too little for any verdict but a violation.
func (c *stageCache) forgeries() []any {
	var certs []any
	if len(c.Shows) > 0 {
		certs = c.Shown(c.State(c.view).Values)
	}
	if c.Rounds == symmetry.TrueNumbers || c.Rounds != symmetry.Spread && !c.ForgesRounds {
		return adversary.ForgeriesIn(c.Prog, c.Step, c.Horizon, certs)
	}
	forged, ok := adversary.Forgeries(c.Prog, c.Step, lo.RangeFrom(1, c.top), certs)
	if !ok {
		panic(intern.Stopped{Err: ErrUnspread})
	}
	return lo.Map(forged, func(v any, _ int) any { return new(symmetry.Renaming).Apply(c.Prog, v, c.RoundWatch()) })
}

// ErrUnspread ends a search whose rounds are spread.
var ErrUnspread = errors.New("the spread rounds give too many forgeries")

package eval

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// Some steps go by sender (core.Step.BySender). A bag then has letters in the place of bare messages.

// A letter is a message with what the network's rule asks of its sender.
type letter struct {
	message any
	weight  int
	sure    bool
	from    int // the sender plus one, if some link of it is down, or it is a liar that the message does not name and others do
}

// seal numbers a letter. One that says no more than its message has the message's own number.
func (w *Worker) seal(l letter) word {
	if l.weight == 1 && !l.sure && l.from == 0 {
		return w.ValueID(l.message)
	}
	return w.ValueID(l)
}

func (w *Worker) unseal(id word) letter { return letterOf(w.Value(id)) }

func letterOf(v any) letter {
	if l, ok := v.(letter); ok {
		return l
	}
	return letter{message: v, weight: 1}
}

// classOf is the class of one copy of a letter in a bag. It must be heard if the letter is sure.
func (c *stageCache) classOf(id word) class {
	known := intern.Slot(&c.letters, int(id))
	if known.Sent == 0 {
		l := c.unseal(id)
		known.Class = netwk.Class{Sent: 1, Must: int(flag(l.sure))}
		if c.Weights != nil {
			known.Weight = l.weight
		}
		known.message = c.seal(letter{message: l.message, weight: l.weight})
	}
	return *known
}

// presenceOf is that of a sender. One that a progress property takes for crashed is not heard, even if it goes on.
func (c *stageCache) presenceOf(en env) core.Presence {
	if en.Fate == intern.Doomed && c.Prog.Mutes(en.Role) {
		return core.Absent
	}
	return core.PresenceOf(c.eval(en, c.Presence))
}

// feasible reports whether a receiver can hear enough.
func (c *stageCache) feasible(classes []class) bool {
	quota := c.quota(classes)
	return quota.Spare+quota.Lies >= 0 && !slices.ContainsFunc(classes, func(cl class) bool { return cl.Must > cl.Sent })
}

// stuck is the result of a listener that waits for ever.
func (c *stageCache) stuck() word { return c.TupleRef([]any{value.Idle{}}) }

// hearWaiting is hear for a listener that can be stuck. It is only if it has all that it is sure to get.
func (c *stageCache) hearWaiting(listener word) word {
	stuck := c.stuck()
	if value.IsIdle(c.receiver(listener).own) {
		return stuck
	}
	var options []intern.Option
	if c.feasible(c.classes()) {
		options = lo.Reject(c.OptionsOf(c.hearEnough(listener)), func(o intern.Option, _ int) bool { return o.State == stuck })
	}
	c.patient = true
	if c.starved() || c.Awaits && c.feasible(c.classes()) && lo.SomeBy(c.OptionsOf(c.hearEnough(listener)), func(o intern.Option) bool { return o.State == stuck }) {
		options = append(options, intern.Option{State: stuck, Cost: 1})
	}
	c.patient = false
	for _, o := range options {
		c.Offer(o.State, o.Cost)
	}
	return c.TakeOptions()
}

// starved reports whether all that a receiver must hear can be had, and is less than n − f.
func (c *stageCache) starved() bool {
	weight := 0
	for _, cl := range c.classes() {
		if cl.Must > cl.Sent {
			return false
		}
		weight += cl.Must * max(cl.Weight, 1)
	}
	return weight < c.least()
}

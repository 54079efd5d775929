package network

import (
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/netwk"
)

// A Fault is one thing that happens to a receiver's messages, beyond Netwk.
type Fault struct {
	Kind    FaultKind
	Message uint32 // as its Offer has it
	Forged  bool
	Liar    uint64 // as in netwk.Class
}

// FaultKind is what happens to a message.
type FaultKind uint8

// The kinds. A missed message that never comes need not be held back.
const (
	ComesLate FaultKind = iota
	HeardTwice
	HeldBack
)

// Apply is the class of f's message under f, which is the twice-th fault to repeat that message. One that is surely heard counts as sent.
func (f Fault) Apply(c netwk.Class, twice int) netwk.Class {
	switch {
	case f.Kind == ComesLate:
		c.Sent, c.Must = c.Sent+1, c.Must+1
	case f.Kind == HeardTwice && f.Forged:
		c.Sent, c.Must = c.Sent+2, c.Must+2
	case f.Kind == HeardTwice:
		c.Sent, c.Must = c.Sent+1, max(c.Must, 2*twice-1)+1 // the first copy may be one that is sure anyway
	case !f.Forged:
		c.Sent--
	}
	return c
}

// source is where f takes its message from, whatever it does with it.
func (f Fault) source() Fault {
	return Fault{Kind: min(f.Kind, HeardTwice), Message: f.Message, Forged: f.Forged}
}

// Spent is a share of the budgets: messages that are heard twice in an iteration, and messages that wait to come late.
type Spent struct{ Duplicates, Waiting int }

// Plus is both shares together.
func (s Spent) Plus(other Spent) Spent {
	return Spent{s.Duplicates + other.Duplicates, s.Waiting + other.Waiting}
}

// Within reports whether a program's budgets allow s.
func (s Spent) Within(budgets core.Faults) bool {
	return s.Duplicates <= budgets.Duplicate && s.Waiting <= budgets.Late
}

// A Deviation is all the faults of one receiver in a step.
type Deviation struct {
	Faults []Fault
	Spent
	Lies   int    // the forgeries that it uses up
	Spoken uint64 // as in netwk.Quota
	Led    bool   // whether it uses up the word of a Byzantine leader
	held   int
}

// An Offer is a class of messages that is on its way to a receiver.
type Offer struct {
	netwk.Class
	Message uint32
	Idle    bool // an idle node has no message to hold back or to repeat
	Leads   bool // whether a liar must be the leader to forge it
}

// An Inbox is all that faults can act on at one receiver.
type Inbox struct {
	Delivery netwk.Delivery // without Late, once no later iteration could take what is held back
	Budgets  core.Faults
	Offers   []Offer
	Late     []uint32 // the messages that wait for this receiver
}

// menu lists the faults that can happen, with how many messages each source has.
func (in Inbox) menu() (menu []Fault, copies map[Fault]int) {
	copies = map[Fault]int{}
	for _, message := range in.Late {
		f := Fault{Kind: ComesLate, Message: message}
		if copies[f] == 0 {
			menu = append(menu, f)
		}
		copies[f]++
	}
	for _, o := range in.Offers {
		for kind, allowed := range []bool{HeardTwice: in.Delivery.Duplicate, HeldBack: in.Delivery.Late} {
			if allowed && o.Sent > 0 && !o.Idle {
				f := Fault{Kind: FaultKind(kind), Message: o.Message}
				menu, copies[f.source()] = append(menu, f), o.Sent
			}
			if allowed && o.Forgeable {
				f := Fault{FaultKind(kind), o.Message, true, o.Liar}
				menu, copies[f.source()] = append(menu, f), in.Delivery.Senders.B
			}
		}
	}
	return menu, copies
}

// with is d and one more fault. It reports false if the liars or the budgets do not allow that.
func (in Inbox) with(d Deviation, f Fault) (Deviation, bool) {
	leads := f.Forged && slices.ContainsFunc(in.Offers, func(o Offer) bool { return o.Message == f.Message && o.Leads })
	free := f.Liar &^ d.Spoken
	if f.Liar != 0 && free == 0 || leads && d.Led {
		return d, false
	}
	d.Faults, d.Spoken, d.Led = append(slices.Clip(d.Faults), f), d.Spoken|free&-free, d.Led || leads
	if f.Forged {
		d.Lies++
	}
	switch f.Kind {
	case ComesLate:
		d.Waiting--
	case HeardTwice:
		d.Duplicates++
	case HeldBack:
		d.Waiting++
		d.held++
	}
	return d, d.Lies <= in.Delivery.Senders.B && Spent{d.Duplicates, d.held}.Within(in.Budgets)
}

// Deviations lists all that can happen to the receiver, with nothing first. tick is called as the work goes on.
func (in Inbox) Deviations(tick func()) (all []Deviation) {
	menu, left := in.menu()
	var extend func(d Deviation, menu []Fault)
	extend = func(d Deviation, menu []Fault) {
		all = append(all, d)
		for i, f := range menu {
			tick()
			if next, ok := in.with(d, f); ok && left[f.source()] > 0 {
				left[f.source()]--
				extend(next, menu[i:])
				left[f.source()]++
			}
		}
	}
	extend(Deviation{}, menu)
	return all
}

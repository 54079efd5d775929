package oracle

import (
	"fmt"
	"slices"

	"github.com/samber/lo"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/netwk"
)

// Mix is a set of the things that a program may have, besides folds, choices and links.
type Mix int

// The things.
const (
	Rounds Mix = 1 << iota
	Peers
	Tallies
	Leaders
	Liars
	Certificates
	Branches // and more roles than one
	Weakened // by Faults

	Synchrony
	Turns
	Waiting
	Stake
	Announcements
	Ending // For and Last. Such a program runs no longer than it is built for, and has no progress property
	Coins
	Cuts // the link between the first two nodes

	// Older is what a protocol could have before an author could state its environment.
	Older      = Synchrony - 1
	Everything = Ending - 1
	Stated     = Everything &^ Older
)

// Programs draws a program whose literal meaning is quick for k iterations. It has all that is in must, some of what is in
// may, and satisfies each of wants. It shrinks toward few nodes, few statements and plain forms.
func Programs(must, may Mix, k int, wants ...func(*Program) bool) *rapid.Generator[*Program] {
	programs := rapid.Custom(func(t *rapid.T) *Program {
		d := &drawer{Program: &Program{}, t: t, mix: must, room: 5}
		for thing := Rounds; thing <= Cuts; thing <<= 1 {
			if may&thing != 0 && d.draw(2) == 1 && (thing&Older != 0 || d.draw(3) == 2) {
				d.mix |= thing
			}
		}
		d.program()
		return d.Program
	}).Filter(func(p *Program) bool {
		if !lo.EveryBy(wants, func(want func(*Program) bool) bool { return want(p) }) {
			return false
		}
		m := p.Meaning(k)
		m.fuel = 60_000
		m.After(k)
		return m.fuel > 0
	})
	return rapid.Custom(func(t *rapid.T) *Program { return programs.Draw(t, "") }) // which tries five times as often
}

type drawer struct {
	*Program
	t            *rapid.T
	mix          Mix
	places, room int
	unused       []Form // each claim names one channel
}

// draw is about even, where rapid's own ranges favour their ends.
func (d *drawer) draw(n int) int { return int(rapid.Uint32().Draw(d.t, "") % 5039 % uint32(n)) }

func (d *drawer) has(thing Mix) bool { return d.mix&thing != 0 }
func (d *drawer) table() Table       { return Table(rapid.Uint64().Draw(d.t, "")) }

func pick[T any](d *drawer, options ...T) T { return options[d.draw(len(options))] }

func (d *drawer) program() {
	if d.has(Waiting) {
		d.mix &^= Branches
	}
	d.sizes()
	defer d.state()
	d.Holds = Parts{Round: d.has(Rounds), Peer: d.has(Peers), Certs: d.has(Certificates)}
	if d.Holds.Certs && d.Holds.Round != d.Holds.Peer { // the product's side has no such type
		d.Holds = pick(d, Parts{Certs: true}, Parts{true, true, true})
	}
	d.Keeps = d.Holds
	if d.Holds == (Parts{Round: true, Peer: true}) && d.draw(3) == 2 {
		d.Keeps.Peer = false
	}
	d.Follows, d.Watch = d.Holds.Round && d.draw(3) == 2, d.table()
	if d.has(Weakened) {
		d.Faults = Faults{d.draw(5) == 4, false, pick(d, 0, 1, 1, 2), pick(d, 0, 0, 1, 2), pick(d, 0, 0, 1, 2)}
	}
	if d.Holds.Certs {
		d.unused = []Form{CertifyFirst, CertifySecond}[:1+d.draw(2)]
	}
	if !d.has(Branches) {
		d.Body = append(d.plain([]int{0}, 1+d.draw(2)+len(d.unused)/2), d.compute()...)
		if d.has(Coins) {
			d.Body = slices.Insert(d.Body, d.draw(len(d.Body)+1), d.statement(Choose, 0, 0))
		}
		return
	}
	all := []int{0, 1, 2}
	d.Body = append(d.compute(), d.plain(all, d.draw(2))...)
	if d.draw(3) == 2 {
		d.Body = slices.Concat(d.Body, []Statement{d.branch(all, false)}, d.plain(all, 1))
	} else {
		d.Body = append(d.Body, d.branch(all, true))
	}
}

func (d *drawer) sizes() {
	for r := range d.Sizes {
		d.Sizes[r].N = 1
		if d.has(Branches) {
			n := pick(d, 1, 1, 2)
			d.Sizes[r] = netwk.Size{N: n, F: n * d.draw(2)}
		}
	}
	if d.has(Branches) && !d.has(Liars) && d.draw(3) < 2 {
		return
	}
	good, liars := 1+d.draw(3), 0
	if d.has(Liars) {
		liars = min(pick(d, 1, 1, 2), 4-good)
	}
	d.Sizes[0] = netwk.Size{N: good + liars, F: liars + d.draw(2), B: liars}
}

// state gives the finished program what an author can state of its environment, where the language allows that.
func (d *drawer) state() {
	d.Finite = d.has(Ending)
	d.Cut = d.has(Cuts) && d.Sizes[0].Good() > 1 && d.Has(func(s Statement) bool { return s.From == 0 && s.To == 0 && (s.sendsValues() || s.certifies()) })
	steady := func(role int) bool {
		return !d.Has(func(s Statement) bool { return s.From == role && (s.Weak || s.Form == Branch) })
	}
	mayFail := !d.Has(func(s Statement) bool { return s.Form == Branch && !s.Weak && slices.Contains(s.Told, 0) })
	if size := &d.Sizes[0]; d.has(Stake) && steady(0) && mayFail {
		d.Weights = lo.Times(size.N, func(int) int { return pick(d, 1, 1, 2, 3) })
		size.F = min(d.Sums(0).B+d.draw(3), d.Sums(0).N)
	}
	for i := range d.Body {
		s := &d.Body[i]
		s.Announced = d.has(Announcements) && s.Form == CertifyFirst && d.draw(3) > 0
		s.InTurn = d.has(Turns) && s.led() && s.From == 0 && d.draw(4) > 0
		s.Synchronous = d.has(Synchrony) && (s.sendsValues() || s.certifies()) && !s.Lossy && steady(s.From) && d.draw(4) > 0
		d.Faults.Omission = d.Faults.Omission || s.Synchronous && d.draw(5) == 4
		if d.has(Coins) && s.Form == Choose {
			s.Coin = pick(d, Local, Local, Common)
		}
		if d.has(Waiting) && (s.Form == Fold || s.Form == Gather) && d.draw(3) > 0 {
			s.Form = Await
		}
	}
}

// even reports whether each node of a role can drop out by itself, as a selector and a weakly reliable sender must.
func (d *drawer) even(role int) bool {
	size := d.Sizes[role]
	return size.B == 0 && (size.F == 0 || size.F == size.N)
}

func (d *drawer) statement(form Form, from, to int) Statement {
	d.places++
	d.room--
	s := Statement{Form: form, Name: fmt.Sprint("c", d.places), Place: d.places, From: from, To: to, Table: d.table(), Threshold: d.draw(4)}
	s.Msg, s.Own = pick(d, Latest, Latest, Start, Here), pick(d, Latest, Latest, Start, Here)
	if s.sendsValues() {
		s.Bare = d.draw(4) == 3 || from == 0 && d.Sizes[0].B > 0 && d.draw(3) == 2
	}
	if (form == Fold || form == Gather) && d.Holds.Peer && from == 0 && to == 0 {
		s.Signed, s.Addressed = d.draw(2) == 1, d.draw(3) == 2
	}
	if s.sendsValues() || s.certifies() {
		link := d.draw(6)
		s.Weak, s.Lossy = link == 4 && d.has(Branches) && d.even(from), link == 5
	}
	return s
}

// compute is the statement by which the first role's field has its round and its peer, if it can hold those.
func (d *drawer) compute() []Statement {
	if !d.Holds.Round && !d.Holds.Peer {
		return nil
	}
	d.room++
	return []Statement{d.statement(Compute, 0, 0)}
}

func (d *drawer) channel() Form {
	if d.has(Tallies) {
		return pick(d, Fold, Gather, Gather)
	}
	return Fold
}

func (d *drawer) plain(roles []int, n int) (list []Statement) {
	for ; n > 0 && d.room > 0; n-- {
		form, from, to := pick(d, d.channel(), d.channel(), Choose), pick(d, roles...), pick(d, roles...)
		switch {
		case len(d.unused) > 0 && slices.Contains(roles, 0) && d.draw(3) < 2:
			form, from, d.unused = d.unused[0], 0, d.unused[1:]
		case d.has(Leaders) && d.draw(2) == 1:
			form = pick(d, Lead, Lead, Tell)
		}
		list = append(list, d.statement(form, from, to))
	}
	return list
}

// branch draws one among some roles. With last set, its arms may end.
func (d *drawer) branch(roles []int, last bool) Statement {
	s := d.statement(Branch, pick(d, lo.Filter(roles, func(r, _ int) bool { return d.even(r) })...), 0)
	others := lo.Without(roles, s.From)
	s.Told = others
	if len(others) > 1 && d.draw(3) > 0 {
		s.Told = []int{pick(d, others...)}
	}
	d.settle(&s)
	informed, outsiders, alone := append([]int{s.From}, s.Told...), lo.Without(others, s.Told...), d.Sizes[s.From].N == 1
	var shared, relay []Statement // what a role that is not told does in each arm
	// Late messages would show which of the arms' channels are one after lowering, and the literal meaning does not say.
	if len(outsiders) > 0 && alone && d.Faults.Late == 0 && d.draw(3) > 0 {
		ends := pick(d, [2]int{pick(d, informed...), outsiders[0]}, [2]int{outsiders[0], pick(d, informed...)}, [2]int{outsiders[0], outsiders[0]})
		shared = d.uncertified(func() []Statement { return []Statement{d.statement(d.channel(), ends[0], ends[1])} })
	}
	if len(outsiders) > 0 && alone && d.draw(2) == 1 {
		relay = []Statement{d.statement(Branch, s.From, 0)}
		relay[0].Told = outsiders
		d.settle(&relay[0])
	}
	for label := range pick(d, 2, 2, 3) {
		arm, mayEnd := Arm{Label: label, Body: d.plain(informed, d.draw(2))}, last && len(outsiders) == 0
		for _, common := range shared { // an informed end does as it likes
			if slices.Contains(informed, common.From) {
				common.Msg = pick(d, Latest, Start, Here)
			} else if slices.Contains(informed, common.To) {
				common.Table = d.table()
			}
			arm.Body = append(arm.Body, common)
		}
		for _, told := range relay { // with a label of its own in each arm, and one for all
			body := d.uncertified(func() []Statement { return d.plain([]int{s.From, outsiders[0]}, 1) })
			told.Arms = []Arm{{Label: 10 + label, Body: body}, {Label: 9}}
			arm.Body = append(arm.Body, told)
		}
		if d.room > 0 && len(relay) == 0 && alone && d.draw(3) == 2 {
			arm.Body = append(arm.Body, d.branch(informed, mayEnd))
		} else {
			arm.Ends = mayEnd && d.draw(3) == 2
		}
		s.Arms = append(s.Arms, arm)
	}
	return s
}

// uncertified draws statements in which liars neither get a certificate nor show one. Lowering may move these past those of a later
// arm, so their Place does not say what liars know there.
func (d *drawer) uncertified(draw func() []Statement) []Statement {
	if !d.Holds.Certs || d.Sizes[0].B == 0 {
		return draw()
	}
	unused := d.unused
	d.unused = nil
	list := draw()
	d.unused = unused
	for i := range list {
		list[i].Bare = list[i].Bare || list[i].sendsValues() && list[i].From == 0
	}
	return list
}

// settle makes a branch weak if it must be, and now and then if it need not.
func (d *drawer) settle(s *Statement) {
	s.Weak = d.draw(4) == 3 || slices.ContainsFunc(append([]int{s.From}, s.Told...), func(r int) bool { return d.Sizes[r].F > 0 })
}

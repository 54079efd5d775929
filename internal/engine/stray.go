package engine

import (
	"cmp"
	"maps"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// Late messages and duplicates have budgets that all receivers share, so these no longer choose independently. A
// receiver's options are therefore sorted by what they spend, and a stage emits a product for each way to share that out.
//
// A message that will come late is put in its receiver's mail when it is missed. One that never comes need not be.

// A fault is one thing that happens to a receiver's messages, beyond Netwk.
type fault struct {
	kind    faultKind
	message word // a value's ID
	forged  bool
	liar    uint64 // as in netwk.Class
}

type faultKind uint8

const (
	comesLate faultKind = iota
	heardTwice
	heldBack
)

// class is what f adds to the classes of a bag. A message that is surely heard counts as sent.
func (f fault) class() class {
	must := []int{comesLate: 1, heardTwice: 2, heldBack: 0}[f.kind]
	return class{f.message, netwk.Class{Sent: must - lo.Ternary(f.kind == comesLate || f.forged, 0, 1), Must: must}}
}

// A deviation is all the faults of one receiver in a stage.
type deviation struct {
	faults []fault
	expense
	lies   int
	spoken uint64
	led    bool // whether it has used up the word of a Byzantine leader
}

// An expense is how many more messages have been heard twice, and how many more wait.
type expense struct{ twice, waiting int }

// A detour is the options that a receiver has at one expense.
type detour struct {
	expense
	options word
}

func (c *stageCache) strays() bool {
	return c.Step != nil && c.assumed == nil && (c.Delivery.Late || c.Delivery.Duplicate)
}

// mailOf is a node's late messages, each as its step and then its value.
func (w *worker) mailOf(s *state) []any {
	if s.mail == 0 {
		return nil
	}
	return w.state(s.mail - 1).values
}

func (w *worker) mailRef(letters [][]any) word {
	if len(letters) == 0 {
		return 0
	}
	slices.SortFunc(letters, func(a, b []any) int {
		if a[0] != b[0] {
			return a[0].(int) - b[0].(int)
		}
		return value.Compare(a[1], b[1])
	})
	return w.stateRef(header{role: len(w.prog.Roles), tag: mailTag}, slices.Concat(letters...)) + 1
}

// deviations lists what can happen to a receiver of c.bag, with nothing first.
func (c *stageCache) deviations(s *state) (all []deviation) {
	var menu []fault
	left := map[fault]int{} // by the fault's source: how many copies it has
	source := func(f fault) fault { return fault{kind: min(f.kind, heardTwice), message: f.message, forged: f.forged} }
	offer := func(f fault, copies int) {
		if !slices.Contains(menu, f) {
			menu = append(menu, f)
		}
		left[source(f)] = copies
	}
	for letter := range slices.Chunk(c.mailOf(s), 2) {
		if f := (fault{message: c.valueID(letter[1])}); letter[0] == int(c.place) {
			offer(f, left[f]+1)
		}
	}
	for _, cl := range slices.Clone(c.classes()) {
		for kind, on := range []bool{heardTwice: c.Delivery.Duplicate, heldBack: c.Delivery.Late && !c.inLast()} {
			if on && cl.Sent > 0 && !value.IsIdle(c.value(cl.message)) {
				offer(fault{kind: faultKind(kind), message: cl.message}, cl.Sent)
			}
			if on && cl.Forgeable {
				offer(fault{faultKind(kind), cl.message, true, cl.Liar}, c.Delivery.Senders.B)
			}
		}
	}
	var extend func(d deviation, menu []fault, held int)
	extend = func(d deviation, menu []fault, held int) {
		all = append(all, d)
		for i, f := range menu {
			next, leads := d, f.forged && c.Leader > 0 && f.message != c.nothing
			next.faults, next.spoken, next.led = append(slices.Clip(d.faults), f), d.spoken|f.liar, d.led || leads
			next.lies += lo.Ternary(f.forged, 1, 0)
			next.twice += lo.Ternary(f.kind == heardTwice, 1, 0)
			next.waiting += []int{comesLate: -1, heldBack: 1}[f.kind]
			held := held + lo.Ternary(f.kind == heldBack, 1, 0)
			if c.tick(4); left[source(f)] > 0 && d.spoken&f.liar == 0 && (!leads || !d.led) &&
				next.lies <= c.Delivery.Senders.B && next.twice <= c.prog.Faults.Duplicate && held <= c.prog.Faults.Late {
				left[source(f)]--
				extend(next, menu[i:], held)
				left[source(f)]++
			}
		}
	}
	extend(deviation{}, menu, 0)
	return all
}

func (e *engine) inLast() bool { return e.iteration == e.last }

// mailAfter is a node's mail once a deviation has taken from it and added to it.
func (c *stageCache) mailAfter(s *state, d deviation) word {
	letters := lo.Chunk(c.mailOf(s), 2)
	for _, f := range d.faults {
		switch letter := []any{int(c.place), c.value(f.message)}; f.kind {
		case comesLate:
			i := slices.IndexFunc(letters, func(other []any) bool { return slices.Equal(other, letter) })
			letters = slices.Delete(letters, i, i+1)
		case heldBack:
			letters = append(letters, letter)
		}
	}
	if c.inLast() { // this was their last chance
		letters = slices.DeleteFunc(letters, func(letter []any) bool { return letter[0] == int(c.place) })
	}
	return c.mailRef(letters)
}

// deviate is the options of a receiver in a single state under a deviation, with the mail that it had.
func (c *stageCache) deviate(ref, bag word, d deviation) word {
	receiver := c.part(ref).next
	key := []word{bag, c.receivers[receiver].listener, 0, 0}
	for _, f := range d.faults {
		key = append(key, f.message, word(f.kind)<<1|lo.Ternary[word](f.forged, 1, 0))
	}
	heard, ok := c.results.get(key)
	if !ok {
		c.off = d
		heard, _ = c.results.add(key, c.hear(key[1]))
		c.off = deviation{}
	}
	return c.shareOf(heard, receiver)
}

func (w *worker) withMail(ref, mail word) word {
	if w.state(ref).mail == mail {
		return ref
	}
	key := [3]word{ref, mail}
	next, ok := w.tagged.get(key[:])
	if !ok {
		next, _ = w.tagged.add(key[:], w.amend(ref, func(h *header) { h.mail = mail }))
	}
	return next
}

// detoursOf lists the states that a receiver may be in next, by expense. One that can be had with fewer duplicates is left out.
func (c *stageCache) detoursOf(class, bag word) []detour {
	key := []word{bag, c.ref(class), lo.Ternary[word](c.inLast(), 1, 0), 0, 0}
	if at, ok := c.results.get(key); ok {
		return c.detours[at]
	}
	s, found := c.state(class), map[expense][]option{}
	for _, d := range c.deviations(s) {
		mail := c.mailAfter(s, d)
		for _, member := range c.membersOf(class) {
			for _, o := range c.optionsOf(c.deviate(member.state, bag, d)) {
				found[d.expense] = append(found[d.expense], option{c.withMail(o.state, mail), member.cost + o.cost + len(d.faults)})
			}
		}
	}
	var detours []detour
	cheaper := map[[2]int]bool{}
	for _, spent := range slices.SortedFunc(maps.Keys(found), func(a, b expense) int { return cmp.Or(a.twice-b.twice, a.waiting-b.waiting) }) {
		fresh := lo.Reject(found[spent], func(o option, _ int) bool { return !c.tracing && cheaper[[2]int{int(o.state), spent.waiting}] })
		for _, o := range fresh {
			c.offer(o.state, o.cost)
			cheaper[[2]int{int(o.state), spent.waiting}] = true
		}
		if len(fresh) > 0 {
			detours = append(detours, detour{spent, c.takeOptions()})
		}
	}
	c.results.add(key, word(len(c.detours)))
	c.detours = append(c.detours, detours)
	return detours
}

// A strayer is a node of some class that takes a detour.
type strayer struct {
	class word
	detour
}

// stray is step where messages may come late or twice.
func (c *stageCache) stray(world []word) {
	bag, from := c.collect(world), c.trail.from
	var spent expense
	var menu []strayer
	var plain []word // by class: its options at no expense
	var ambient word
	for _, class := range world {
		s, p := c.state(class), c.part(class)
		spent.twice, spent.waiting = spent.twice+s.twice, spent.waiting+len(c.mailOf(s))/2*c.count(class)
		if plain = append(plain, p.next); c.isAmbient(s) {
			ambient = class
		}
		if !p.receives {
			continue
		}
		for _, d := range c.detoursOf(class, c.bagFor(class, bag)) {
			if d.expense == (expense{}) {
				plain[len(plain)-1] = d.options
			} else {
				menu = append(menu, strayer{class, d})
			}
		}
	}
	// With those that free a place first, the budgets can be kept at each point.
	slices.SortStableFunc(menu, func(a, b strayer) int { return a.waiting - b.waiting })
	var share func(taken, menu []strayer, spent expense)
	share = func(taken, menu []strayer, spent expense) {
		product := c.product[:0]
		for i, class := range world {
			next, rest := plain[i], c.count(class)-lo.CountBy(taken, func(t strayer) bool { return t.class == class })
			if class == ambient && spent.twice != c.state(class).twice && c.repeatsLater {
				next = c.amend(class, func(h *header) { h.twice = spent.twice })
			}
			if rest > 0 {
				product = c.insert(product, c.gather(next)|word(rest))
			}
		}
		for _, t := range taken {
			product = c.insert(product, c.gather(t.options)|1)
		}
		if c.product = product; c.tracing {
			c.trail.from = &link{previous: from.previous, world: world, move: from.move, strayers: slices.Clone(taken)}
		}
		c.emit(product)
		for i, t := range menu {
			after := expense{spent.twice + t.twice, spent.waiting + t.waiting}
			if c.tick(1); after.twice <= c.prog.Faults.Duplicate && after.waiting <= c.prog.Faults.Late &&
				lo.CountBy(taken, func(other strayer) bool { return other.class == t.class }) < c.count(t.class) {
				share(append(taken, t), menu[i:], after)
			}
		}
	}
	share(nil, menu, spent)
}

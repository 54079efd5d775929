package eval

import (
	"cmp"
	"maps"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/internal/value"
)

// Late messages and duplicates have budgets that all receivers share, so these no longer choose independently. A
// receiver's options are therefore sorted by what they spend, and a stage emits a product for each way to share that out.
//
// A message that will come late is put in its receiver's mail when it is missed. One that never comes need not be.

// A spending is the options that a receiver has for one share of the budgets.
type spending struct {
	network.Spent
	options word
}

func (c *stageCache) faulty() bool {
	return c.Step != nil && c.Assumed == nil && (c.Delivery.Late || c.Delivery.Duplicate)
}

// InLast reports whether no message can come late after the iteration at hand.
func (e *Evaluator) InLast() bool { return e.Iteration == e.Last }

// deviations lists what can happen to a receiver of c.bag.
func (c *stageCache) deviations(s *intern.State) []network.Deviation {
	in := network.Inbox{Delivery: c.Delivery, Budgets: c.Prog.Faults}
	in.Delivery.Late = c.Delivery.Late && !c.InLast()
	for late := range slices.Chunk(c.MailOf(s), 2) {
		if step, weight := c.origin(late); step == c.place {
			in.Late = append(in.Late, c.seal(letter{message: late[1], weight: weight}))
		}
	}
	for _, cl := range c.classes() {
		in.Offers = append(in.Offers, network.Offer{
			Class: cl.Class, Message: cl.message, Idle: value.IsIdle(c.unseal(cl.message).message), Leads: c.Leader > 0 && !c.saysNothing(cl.message),
		})
	}
	return in.Deviations(func() { c.Tick(4) })
}

// origin is the stage that a late message is for and the weight of its sender, which its place in the mail has in one number.
func (c *stageCache) origin(late []any) (stage word, weight int) {
	return word(late[0].(int) % len(c.stages)), 1 + late[0].(int)/len(c.stages)
}

// mailAfter is a node's mail once a deviation has taken from it and added to it.
func (c *stageCache) mailAfter(s *intern.State, d network.Deviation) word {
	letters := lo.Chunk(c.MailOf(s), 2)
	for _, f := range d.Faults {
		l := c.unseal(f.Message)
		switch letter := []any{int(c.place) + (l.weight-1)*len(c.stages), l.message}; f.Kind {
		case network.ComesLate:
			i := slices.IndexFunc(letters, func(other []any) bool { return slices.Equal(other, letter) })
			letters = slices.Delete(letters, i, i+1)
		case network.HeldBack:
			letters = append(letters, letter)
		}
	}
	if c.InLast() { // this was their last chance
		letters = slices.DeleteFunc(letters, func(late []any) bool {
			step, _ := c.origin(late)
			return step == c.place
		})
	}
	return c.MailRef(letters)
}

// deviate is the options of a receiver in a single state under a deviation, with the mail that it had.
func (c *stageCache) deviate(ref, bag word, d network.Deviation) word {
	receiver := c.part(ref).next
	key := []word{bag, c.listenerOf(receiver)}
	for _, f := range d.Faults {
		key = append(key, f.Message, word(f.Kind)<<1|flag(f.Forged))
	}
	heard, ok := c.memo.deviated.Get(key)
	if !ok {
		c.deviation = d
		if c.Waits || c.feasible(c.classes()) {
			heard = c.hear(key[1])
		} else {
			heard = c.TakeOptions() // none
		}
		c.memo.deviated.Add(key, heard)
		c.deviation = network.Deviation{}
	}
	return c.shareOf(heard, receiver)
}

func (w *Worker) withMail(ref, mail word) word {
	if w.State(ref).Mail == mail {
		return ref
	}
	return w.remailed.Of([]word{ref, mail}, func() word { return w.Amend(ref, func(h *intern.Header) { h.Mail = mail }) })
}

// spendingsOf lists the states that a receiver may be in next, by what they spend. One that can be had with fewer duplicates is left out.
func (c *stageCache) spendingsOf(class, bag word) []spending {
	key := []word{bag, c.Ref(class), flag(c.InLast())}
	if at, ok := c.memo.spent.Get(key); ok {
		return c.memo.spendings[at]
	}
	s, found := c.State(class), map[network.Spent][]intern.Option{}
	for _, d := range c.deviations(s) {
		mail := c.mailAfter(s, d)
		for _, member := range c.MembersOf(class) {
			for _, o := range c.OptionsOf(c.deviate(member.State, bag, d)) {
				found[d.Spent] = append(found[d.Spent], intern.Option{State: c.withMail(o.State, mail), Cost: member.Cost + o.Cost + len(d.Faults)})
			}
		}
	}
	var spendings []spending
	cheaper := map[[2]int]bool{}
	for _, spent := range slices.SortedFunc(maps.Keys(found), func(a, b network.Spent) int { return cmp.Or(a.Duplicates-b.Duplicates, a.Waiting-b.Waiting) }) {
		fresh := lo.Reject(found[spent], func(o intern.Option, _ int) bool { return !c.Tracing && cheaper[[2]int{int(o.State), spent.Waiting}] })
		for _, o := range fresh {
			c.Offer(o.State, o.Cost)
			cheaper[[2]int{int(o.State), spent.Waiting}] = true
		}
		if len(fresh) > 0 {
			spendings = append(spendings, spending{spent, c.TakeOptions()})
		}
	}
	c.memo.spent.Add(key, word(len(c.memo.spendings)))
	c.memo.spendings = append(c.memo.spendings, spendings)
	return spendings
}

// free is the options of a receiver that spends nothing.
func (c *stageCache) free(class, bag word) word {
	s, _ := lo.Find(c.spendingsOf(class, bag), func(s spending) bool { return s.Spent == network.Spent{} })
	return s.options
}

// eachShare visits each way for the receivers of a world to share out the budgets, with all that is then spent.
func (c *stageCache) eachShare(world []word, bag word, visit func([]pick, network.Spent)) {
	var spent network.Spent
	var menu []pick
	for _, class := range world {
		s := c.State(class)
		spent = spent.Plus(network.Spent{Duplicates: s.Environment().Duplicates, Waiting: len(c.MailOf(s)) / 2 * c.Count(class)})
		if !c.part(class).receives {
			continue
		}
		for _, way := range c.spendingsOf(class, c.bagFor(class, bag)) {
			if way.Spent != (network.Spent{}) {
				menu = append(menu, pick{class, 1, way})
			}
		}
	}
	// With those that free a place first, the budgets can be kept at each point.
	slices.SortStableFunc(menu, func(a, b pick) int { return a.Waiting - b.Waiting })
	var share func(picks, menu []pick, spent network.Spent)
	share = func(picks, menu []pick, spent network.Spent) {
		visit(picks, spent)
		for i, p := range menu {
			c.Tick(1)
			if after := spent.Plus(p.Spent); after.Within(c.Prog.Faults) && picked(picks, p.class) < c.Count(p.class) {
				share(append(picks, p), menu[i:], after)
			}
		}
	}
	share(nil, menu, spent)
}

package eval

import (
	"math"
	"slices"

	"github.com/lockstep/lockstep/internal/value"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/network"
)

// cheapestList finds a list of letters for a receiver to hear from c.bag that takes it to the target state.
func (c *stageCache) cheapestList(index, target word) []any {
	if r := c.receiver(index); c.Waits && !c.hasty && c.settle(r, value.Idle{}) == target {
		c.patient = true
		defer func() { c.patient = false }()
		if value.IsIdle(r.own) || c.starved() {
			return lo.FlatMap(c.classes(), func(cl class, _ int) []any { return slices.Repeat([]any{c.Value(cl.message)}, min(cl.Must, cl.Sent)) })
		}
	}
	// Folding a multiset can cost far more than listing it, so only the cheapest ones are folded.
	options := c.OptionsOf(c.hearEnough(index))
	classes, l := c.classes(), c.lattice(index)
	least := options[slices.IndexFunc(options, func(o intern.Option) bool { return o.State == target })].Cost
	var list []any
	found := false
	c.eachLegal(classes, func(heard []int, cost int) {
		if found || cost != least {
			return
		}
		if c.Fold.Gather != nil {
			found = c.measure(index, c.multiset(classes, heard), 0).state == target
			if found {
				list = lo.FlatMap(classes, func(cl class, i int) []any { return slices.Repeat([]any{c.Value(cl.message)}, heard[i]) })
			}
			return
		}
		for _, acc := range l.results(classes, heard) {
			if c.settleLattice(index, l, acc) == target {
				list, found = l.order(classes, slices.Clone(heard), acc), true
				return
			}
		}
	})
	if !found {
		panic(core.Unstable(c.Fold.Pos, "the fold of %s, or a function of its result, is not deterministic: "+
			"a result could not be found again", c.Name))
	}
	return list
}

// attribute gives each value of a list a sender: a trusted or sure node before the receiver itself, that
// before other good nodes, and those before Byzantine ones. It lists them by sender if that is as good.
func (r *replayer) attribute(c *stageCache, to *actor, list []any, target word) []core.Envelope {
	heard := r.senders(c, to, list)
	sorted := slices.SortedFunc(slices.Values(heard), func(a, b core.Envelope) int { return a.From - b.From })
	if rc := c.receiver(c.part(to.state).next); c.settle(rc, c.Hear(rc.own, rc.init, c.Delivered(sorted), r.State(to.state).Tag)) == target {
		heard = sorted
	}
	for i := range heard {
		heard[i].Value = r.truly(heard[i].Value)
	}
	return heard
}

// attributeFaulty finds the cheapest deviation, of a given share of the budgets, that takes a receiver to the target state, and a list under it.
func (r *replayer) attributeFaulty(c *stageCache, to *actor, bag word, spent network.Spent, target word) []core.Envelope {
	s, best, least := r.State(to.state), network.Deviation{}, math.MaxInt
	bare := r.withMail(target, s.Mail)
	for _, d := range c.deviations(s) {
		if d.Spent == spent && c.mailAfter(s, d) == r.State(target).Mail {
			if o, ok := lo.Find(c.OptionsOf(c.deviate(to.state, bag, d)), func(o intern.Option) bool { return o.State == bare }); ok && o.Cost+len(d.Faults) < least {
				best, least = d, o.Cost+len(d.Faults)
			}
		}
	}
	if len(best.Faults) == 0 {
		return r.attribute(c, to, c.cheapestList(c.part(to.state).next, bare), bare)
	}
	c.deviation = best
	list := c.cheapestList(c.part(to.state).next, bare)
	c.deviation = network.Deviation{}
	// Each late message and each second copy takes a place in the list. The others need senders, as do those held back.
	extra, held := map[int]network.Fault{}, []any(nil)
	for _, f := range best.Faults {
		if v := c.Value(f.Message); f.Kind == network.HeldBack {
			held = append(held, v)
		} else {
			_, at, _ := lo.FindLastIndexOf(lo.Range(len(list)), func(i int) bool { return list[i] == v && !lo.HasKey(extra, i) })
			extra[at] = f
		}
	}
	own := r.senders(c, to, append(lo.Reject(list, func(_ any, i int) bool { return lo.HasKey(extra, i) }), held...))
	for i := range own {
		own[i].Value = r.truly(own[i].Value)
	}
	now, heard, single := len(r.run.Moves), make([]core.Envelope, len(list)), map[any][]core.Envelope{}
	for i, v := range list {
		switch f, ok := extra[i]; {
		case !ok:
			heard[i], single[v], own = own[0], append(single[v], own[0]), own[1:]
		case f.Kind == network.HeardTwice:
			heard[i], single[v] = single[v][0], single[v][1:]
		default:
			at := slices.IndexFunc(to.mail, func(p parcel) bool {
				return p.step == c.place && p.opened == r.truly(letterOf(v).message) && c.Weight(p.From) == letterOf(v).weight
			})
			heard[i] = to.mail[at].Envelope
			heard[i].Late, to.mail = now-heard[i].Iteration, slices.Delete(to.mail, at, at+1)
		}
	}
	for i, m := range own {
		m.Iteration = now
		to.mail = append(to.mail, parcel{c.place, m, r.truly(letterOf(held[i]).message)})
	}
	return heard
}

func (r *replayer) senders(c *stageCache, to *actor, list []any) []core.Envelope {
	tag := r.State(to.state).Tag
	rank := func(n *actor) int {
		if r.State(n.state).Fate == intern.Trusted {
			return 0
		}
		if c.BySender() && c.unseal(word(r.Index(c.part(n.state).message))).sure {
			return 1
		}
		if n == to {
			return 2
		}
		return 3
	}
	senders := map[letter][]core.Envelope{}
	for _, n := range slices.SortedStableFunc(slices.Values(r.nodes), func(a, b *actor) int { return rank(a) - rank(b) }) {
		if message := c.part(n.state).message; message != 0 && !c.Severs(n.index, to.index) {
			l := r.unseal(word(r.Index(message)))
			opened := letter{message: c.Open(l.message, tag), weight: l.weight}
			senders[opened] = append(senders[opened], core.Envelope{From: n.index, Value: l.message})
		}
	}
	heard := make([]core.Envelope, len(list))
	for i, v := range list {
		heard[i].From = -1
		if l := letterOf(v); len(senders[l]) > 0 {
			heard[i], senders[l] = senders[l][0], senders[l][1:]
		}
	}
	r.blame(c, tag, list, heard)
	return heard
}

// blame finds a Byzantine sender for each letter that has no good one. Those that say nothing come last, as
// any can have sent them.
func (r *replayer) blame(c *stageCache, tag int, list []any, heard []core.Envelope) {
	free, leader := c.Liars(), -1
	if c.Leader > 0 && len(free) > 0 {
		leader = r.liarLeading(c.Leader - 1)
	}
	for _, last := range []bool{false, true} {
		for i, v := range list {
			l := letterOf(v)
			silent := c.Wrap != nil && l.message == c.Open(c.Nothing(), tag)
			if heard[i].From >= 0 || silent && !last {
				continue
			}
			forged := []any{l.message}
			if c.Wrap != nil {
				forged = c.forgeries()
			}
			// On a led channel the leader takes the word, whatever it weighs, and any other liar then says nothing.
			at := slices.Index(free, leader)
			if silent || at < 0 {
				at = max(slices.IndexFunc(free, func(liar int) bool {
					return c.Weight(liar) == l.weight && lo.SomeBy(forged, func(m any) bool { return c.Open(c.Vouch(m, liar, liar), tag) == l.message })
				}), 0)
			}
			from := free[at]
			m, _ := lo.Find(forged, func(m any) bool { return c.Open(c.Vouch(m, from, from), tag) == l.message })
			heard[i], free = core.Envelope{From: from, Value: c.Vouch(m, from, leader)}, slices.Delete(free, at, at+1)
			if c.Stamp != nil {
				heard[i].From = r.actual.Peers[c.From][from]
			}
		}
	}
}

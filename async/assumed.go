package async

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
)

// A scheduler can try to keep the assumption of a progress property. Whoever uses the run judges whether it has.

// allowed is the options that keep the assumption, or all of them if none does.
func (q *schedule) allowed(iteration, step, node int, options []any) []any {
	if q.assumed == nil || step < 0 {
		return options
	}
	if kept := q.assumed.Options(q.prog, iteration, step, node, options); len(kept) > 0 {
		return kept
	}
	return options
}

// oblige takes out of a list the senders that are down, and adds those that the receiver must hear.
func (q *schedule) oblige(c *channel, m *Machine, heard []Message) []Message {
	a, s := q.assumed, c.step
	down := func(from int) bool { return a.Unheard(q.prog, m.iteration, s.From, from) }
	heard = lo.Reject(heard, func(h Message, _ int) bool { return down(h.From) })
	for _, from := range c.senders {
		if !c.present(from) || down(from) || s.Severs(from, m.index) || slices.ContainsFunc(heard, func(h Message) bool { return h.From == from }) {
			continue
		}
		list := c.values(heard)
		must := a.Trusts(a.Property, q.prog, s.From, from)
		if must && a.Property.Network == core.Responsive {
			must = len(list) < s.Hasty() || s.Listens() && s.Unanswered(m.fold(s, list))
		}
		if must || len(list) < s.LeastAt(m.index) {
			heard = append(heard, Message{from, c.sent[from]})
		}
	}
	return heard
}

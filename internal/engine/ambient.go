package engine

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/value"
)

// What belongs to no node is held by a pseudo-node, the ambient state. A world has one if its program needs it.
// Its values are the certificates that Byzantine nodes can show, in order, and its header has what faults have spent.

// These tags tell the ambient state, and a node's mail, from other pseudo-nodes.
const ambientTag, mailTag = 1, 2

func (e *engine) isAmbient(s *state) bool { return s.role == len(e.prog.Roles) && s.tag == ambientTag }

func (e *engine) needsAmbient() bool {
	return len(e.prog.Shown) > 0 || e.prog.Faults.Duplicate+e.prog.Faults.Amnesia > 0
}

// ambientOf is the ambient state of a world that has one.
func (w *worker) ambientOf(world []word) word {
	return w.ref(world[slices.IndexFunc(world, func(class word) bool { return w.isAmbient(w.state(class)) })])
}

func (e *engine) sortCerts(certs []any) []any {
	slices.SortFunc(certs, func(a, b any) int {
		return cmp.Or(e.prog.Certifier(reflect.TypeOf(a))-e.prog.Certifier(reflect.TypeOf(b)), value.Compare(a, b))
	})
	return slices.Compact(certs)
}

// viewOf is an ambient state with only the certificates that can be shown in this stage.
func (c *stageCache) viewOf(ambient word) word {
	view, ok := c.views.get([]word{ambient})
	if !ok {
		shown := lo.Filter(c.state(ambient).values, func(cert any, _ int) bool { return slices.Contains(c.Shows, reflect.TypeOf(cert)) })
		view, _ = c.views.add([]word{ambient}, c.stateRef(header{role: len(c.prog.Roles), tag: ambientTag}, shown))
	}
	return view
}

// assemble is a world's ambient state with each certificate that some receiver can get in this stage. No assumption of
// progress binds that receiver. It needs collect to have seen the world, and leaves another bag in c.bag.
func (c *stageCache) assemble(world []word) word {
	now, bag := 0, c.bag[:0]
	for _, class := range world {
		now = max(now, c.state(class).now)
	}
	for _, m := range c.sent {
		if !c.MayIdle() || adversary.Vouches(c.prog, c.Step, c.value(word(c.index(m)))) {
			bag = c.insert(bag, m&^setFlag)
		}
	}
	key := [3]word{c.name(bag), word(now), c.ambientOf(world)}
	next, ok := c.results.get(key[:])
	if !ok {
		before := c.state(key[2])
		certs := slices.Clone(before.values)
		if classes := c.classes(); c.quota(classes).Spare+c.Delivery.Senders.B >= 0 {
			for _, o := range c.optionsOf(c.heard(key[0], c.listenerFor(c.Round(now, c.roundWatch()), nil))) {
				certs = append(certs, value.Certs(c.state(o.state).values[0])...)
			}
		}
		next, _ = c.results.add(key[:], c.stateRef(before.header, c.sortCerts(certs)))
	}
	return next
}

package async

import (
	"encoding/binary"
	"slices"

	"github.com/lockstep/lockstep/internal/network"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// Under faults, and on a channel that goes by sender, it matters who was missed, so the explorer lists senders here, and not just their values.

// undecided is the place of a node that has come between two iterations and may restart, or −1.
func (x *explorer) undecided() int {
	for place := 0; x.prog.Faults.Amnesia > 0 && place < len(x.nodes); place++ {
		if x.mayRestart(&x.nodes[place], x.decided[place]+1) {
			return place
		}
	}
	return -1
}

// tryRestart searches on without the node's restart, and then with it.
func (x *explorer) tryRestart(place int) error {
	x.decided[place]++
	defer func() { x.decided[place]-- }()
	if err := x.search(); err != nil {
		return err
	}
	m, spent, length := x.nodes[place], x.spent.Clone(), len(x.trace.labels)
	outputs := lo.Map(x.facts.Outputs, func(r core.Record, _ int) core.Record { return r.Clone() })
	x.nodes[place] = m.fork()
	if err := x.step(x.restartOf(&m, x.decided[place])); err != nil {
		return err
	}
	err := x.search()
	x.nodes[place], x.spent, x.trace.labels, x.facts.Outputs = m, spent, x.trace.labels[:length], outputs
	return err
}

// tryFaults tries each list of a receive that the budgets still allow.
func (x *explorer) tryFaults(place int, c *channel) error {
	lists, err := x.faultyLists(place, c)
	for i := 0; err == nil && i < len(lists); i++ {
		before, trial := x.spent.Clone(), x.spent.Clone()
		if trial.Repeat(c.iteration-1, lists[i]) == nil && lo.EveryBy(lists[i], func(m core.Envelope) bool {
			return m.Late == 0 || trial.Delay(x.delayOf(x.named(c.iteration-m.Late, c.step.Name), m.From, x.nodes[place].index), c.iteration-1) == nil
		}) {
			err = x.try(place, nil, lists[i])
			x.spent = before
		}
	}
	return err
}

// offers lists, for each sender and iteration, the messages of which one can reach a receiver on c.
func (x *explorer) offers(c *channel, to int) (offers [][]core.Envelope) {
	for late := 0; late == 0 || c.step.Delivery.Late && late < c.iteration; late++ {
		old := x.named(c.iteration-late, c.step.Name)
		for from := range c.sender.N {
			values := []any{old.from(from, to)}
			if from >= len(c.sent) {
				forgeries := x.forgeries(c.position%len(x.prog.Steps), x.showable(old))
				values = lo.Uniq(lo.Map(forgeries, func(v any, _ int) any { return c.step.Vouch(v, from, x.speaker(old)) }))
			}
			if values[0] != nil && (from >= len(c.sent) || old.present(from) && !c.step.Severs(from, to)) && (late == 0 || x.missed(old, from, to)) {
				offers = append(offers, lo.Map(values, func(v any, _ int) core.Envelope { return core.Envelope{From: from, Late: late, Value: v} }))
			}
		}
	}
	return offers
}

// faultyLists has a list for each state that a node can reach with each use of its senders.
func (x *explorer) faultyLists(place int, c *channel) (lists [][]core.Envelope, err error) {
	m := &x.nodes[place]
	offers := x.offers(c, m.index)
	key := x.nodeKey(binary.AppendUvarint(nil, uint64(place)), m)
	for _, e := range slices.Concat(offers...) {
		key = binary.AppendUvarint(key, x.id(e))
	}
	for from, v := range c.sent {
		key = binary.AppendUvarint(key, x.id([2]any{v != nil, v != nil && c.presence[from] == core.Sure}))
	}
	if lists, known := x.faulty[string(key)]; known {
		return lists, nil
	}
	remembered, reached := c.step.Delivery.Late && c.iteration < len(x.facts.Outputs), map[string]bool{}
	var pick func(list []core.Envelope, offers [][]core.Envelope, use []byte, late, twice int)
	pick = func(list []core.Envelope, offers [][]core.Envelope, use []byte, late, twice int) {
		if err != nil || late > x.prog.Faults.Late || twice > x.prog.Faults.Duplicate {
			return
		}
		if len(offers) > 0 {
			pick(list, offers[1:], append(use, 0), late, twice)
			for _, e := range offers[0] {
				matters := byte(0)
				if e.Late > 0 || remembered {
					matters = 1
				}
				used := append(slices.Clip(use), matters)
				pick(append(list, e), offers[1:], used, late+min(e.Late, 1), twice)
				if c.step.Delivery.Duplicate && e.Late == 0 && !value.IsIdle(e.Value) {
					pick(append(list, e, e), offers[1:], used, late, twice+1)
				}
			}
			return
		}
		if len(list) < network.Loose(c.step).Least() || c.step.BySender() && c.forbidsEnd(m, list) != nil {
			return
		}
		for order := range netwk.Async(netwk.Size{N: len(list)}, list).All() {
			next := m.fork()
			next.step(c.step.Delivered(order))
			if key := string(x.nodeKey(append(slices.Clip(use), byte(twice)), &next)); !reached[key] {
				reached[key], lists = true, append(lists, order)
			}
			err = x.tick()
			if err != nil || c.step.Fold.Gather != nil && m.hand == nil {
				return
			}
		}
	}
	pick(nil, offers, nil, 0, 0)
	x.faulty[string(key)] = lists
	return lists, err
}

// faultsKey spells out what is left of the budgets, what can still come late, and what a restart would give.
func (x *explorer) faultsKey(key []byte) []byte {
	key = x.spent.AppendKey(key)
	if len(x.spent.Restarts) < x.prog.Faults.Amnesia {
		for _, v := range slices.Concat(x.facts.Inputs...) {
			key = binary.AppendUvarint(key, x.id(v))
		}
	}
	for position := 0; x.prog.Faults.Late > 0 && position < len(x.channels)-len(x.prog.Steps); position++ {
		if !x.prog.Steps[position%len(x.prog.Steps)].Delivery.Late {
			continue
		}
		c := x.channel(position/len(x.prog.Steps), position%len(x.prog.Steps))
		for to := range c.received {
			for from := 0; from < c.sender.N && !x.channel(len(x.facts.Outputs)-1, position%len(x.prog.Steps)).received[to]; from++ {
				var missed uint64
				if x.missed(c, from, to) {
					missed = 1 + x.id(lo.NthOrEmpty(c.sent, from))
				}
				key = binary.AppendUvarint(key, missed)
			}
		}
	}
	return key
}

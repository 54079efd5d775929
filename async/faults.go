package async

import (
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/internal/value"
)

// missed reports whether a receiver has received on c without a sender's message, and has not got that since.
func (s *System) missed(c *channel, from, to int) bool {
	return c.received[to] && !c.step.Severs(from, to) && !slices.ContainsFunc(c.heard[to], func(m core.Envelope) bool { return m.From == from && m.Late == 0 }) &&
		!s.spent.Delivered(s.delayOf(c, from, to)) && !value.IsIdle(c.from(from, to))
}

func (s *System) delayOf(c *channel, from, to int) network.Delay {
	return network.Delay{Sent: c.iteration - 1, Step: c.position % len(s.prog.Steps), From: from, To: to}
}

// deliverLate is the rule for KindLate.
func (s *System) deliverLate(m *Machine, l *Label) error {
	if reason := m.forbids(&Label{Kind: KindReceive, Iteration: l.Iteration, Channel: l.Channel}); reason != "" {
		return s.refuse(l, reason)
	}
	c, old := s.named(l.Iteration, l.Channel), s.named(l.To, l.Channel)
	if !c.step.Delivery.Late {
		return s.refuse(l, "no message comes late on this channel")
	}
	if old == nil || l.To >= l.Iteration || len(l.Heard) != 1 || l.Heard[0].From < 0 || l.Heard[0].From >= c.sender.N {
		return s.refuse(l, "it needs one message, of an earlier iteration")
	}
	from, v := l.Heard[0].From, l.Heard[0].Value
	if !s.missed(old, from, l.Node) || v == nil || old.from(from, l.Node) != v {
		return s.refuse(l, "the node has missed no such message")
	}
	if err := s.spent.Delay(s.delayOf(old, from, l.Node), m.iteration); err != nil {
		return s.refuse(l, err.Error())
	}
	c.late[l.Node] = append(c.late[l.Node], core.Envelope{From: from, Late: l.Iteration - l.To, Value: v})
	s.trace.labels = append(s.trace.labels, *l)
	return nil
}

// canRestart reports whether a node is between two iterations, of which the second counts from 0. One that has no
// steps has run them all at once, and may go back.
func (s *System) canRestart(m *Machine, iteration int) bool {
	if len(m.plan.ops) > 1 {
		return m.iteration == iteration && m.pc == 0
	}
	return iteration < len(s.facts.Outputs) && !slices.ContainsFunc(s.spent.Restarts, func(r core.Restart) bool {
		return r.Role == m.plan.role && r.Node == m.index && r.Iteration > iteration
	})
}

// amnesia is the rule for KindRestart.
func (s *System) amnesia(m *Machine, l *Label) error {
	role, iteration := m.plan.role, l.Iteration-1
	if !s.canRestart(m, iteration) {
		return s.refuse(l, "the node is not about to begin that iteration")
	}
	if err := s.spent.Restart(core.Restart{Iteration: iteration, Role: role, Node: m.index}); err != nil {
		return s.refuse(l, err.Error())
	}
	fields := s.facts.Outputs[iteration-1].At(s.prog, role, m.index).Values
	for _, f := range s.prog.Lost(role) {
		fields[slices.Index(m.plan.fields, f)] = s.prog.Fields[f].Init.Eval(m.index, func(e *core.Expr) any { return s.facts.Inputs[e.Index][m.index] })
	}
	if kind, _ := m.next(); kind == KindReturn {
		s.running++
	}
	m.iteration, s.trace.labels = iteration-1, append(s.trace.labels, *l)
	m.again(fields)
	s.settle(m)
	return nil
}

func (s *System) restartOf(m *Machine, iteration int) *Label {
	return &Label{Kind: KindRestart, Iteration: iteration + 1, Role: s.prog.Roles[m.plan.role].Name, Node: m.index}
}

func (s *System) mayRestart(m *Machine, iteration int) bool {
	return iteration > 0 && s.prog.Roles[m.plan.role].Forgets && len(s.spent.Restarts) < s.prog.Faults.Amnesia && s.canRestart(m, iteration)
}

// restartNow has a node forget now and then, so that a run spends about its budget.
func (q *schedule) restartNow(m *Machine, iteration int) error {
	if q.assumed != nil || !q.mayRestart(m, iteration) || q.draw(len(q.nodes)*len(q.facts.Outputs)/2+1)-1 >= q.prog.Faults.Amnesia || q.draw(4) == 0 {
		return nil
	}
	return q.step(q.restartOf(m, iteration))
}

// lateWithin is how many iterations back a scheduler looks for a missed message.
const lateWithin = 4

// addFaults now and then adds a late message or a duplicate to the front of a pool, whose first messages are never dropped.
func (q *schedule) addFaults(c *channel, l *Label, pool []Message, kept int) ([]Message, int) {
	if q.assumed != nil {
		return pool, kept
	}
	for repeated := 0; c.step.Delivery.Duplicate && repeated < q.spent.Spare(c.iteration-1) && len(pool) > 2*repeated && q.draw(4) == 3; repeated++ {
		i := 2*repeated + q.draw(len(pool)-2*repeated)
		if value.IsIdle(pool[i].Value) {
			break
		}
		m := pool[i]
		if i >= kept {
			kept++
		}
		pool, kept = slices.Insert(slices.Delete(pool, i, i+1), 0, m, m), kept+1
	}
	for sent := max(c.iteration-lateWithin, 1); c.step.Delivery.Late && sent < c.iteration; sent++ {
		old := q.named(sent, l.Channel)
		for from := range c.sender.N {
			if m := (Message{from, old.from(from, l.Node)}); m.Value != nil && q.missed(old, from, l.Node) && q.draw(3) == 2 {
				late := Label{Kind: KindLate, Iteration: l.Iteration, Channel: l.Channel, Role: l.Role, Node: l.Node, To: sent, Heard: []Message{m}}
				if q.step(&late) == nil { // or else the budget is spent
					pool, kept = slices.Insert(pool, 0, m), kept+1
				}
			}
		}
	}
	return pool, kept
}

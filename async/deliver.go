package async

import (
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/network"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// This file is the half of a scheduler that decides what is forged and what is heard.

func (q *schedule) forge(c *channel, on *Label, sender, receiver int, v any) error {
	if c.from(sender, receiver) != nil {
		return nil
	}
	leader := lo.FromPtr(q.leader(c))
	if c.step.Leader > 0 && leader == 0 {
		leader = 1 + q.pick(q.allowed(c.iteration-1, c.step.Leader-1, 0, value.Box(q.mayLead(c.iteration-1, c.step.Leader-1)))).(int)
	}
	v = c.step.Vouch(v, sender, leader-1)
	return q.step(&Label{Kind: KindByzSend, Iteration: on.Iteration, Channel: on.Channel, Role: c.sender.Name, Node: sender, To: receiver, Value: v})
}

// side is the side of the partition that a node is on in l's iteration.
func (q *schedule) side(l *Label, place int) int { return q.sides[(l.Iteration-1)*len(q.nodes)+place] }

// lie is what a Byzantine node tells the receiver of l, on the channel at the given place.
func (q *schedule) lie(at int, l *Label, place int, domain []any) any {
	switch q.how {
	case Equivocate:
		return domain[(l.Node+l.Iteration)%len(domain)]
	case Partition:
		told := &q.lies[2*at+q.side(l, place)]
		if *told == 0 {
			*told = 1 + q.draw(len(domain))
		}
		return domain[(*told-1)%len(domain)]
	}
	return q.pick(domain)
}

// hear lets Byzantine nodes send to a receiver, and picks its list.
func (q *schedule) hear(at int, l *Label, place int) ([]Message, error) {
	c, pool := q.channels[at], q.pool[:0]
	if q.how == Groups {
		return q.hearInGroups(c, l)
	}
	quorum, insistent := c.step.Delivery.Least(), q.how == Equivocate || q.how == Partition
	forgers := c.sender.B
	if !insistent {
		forgers = max(q.draw(c.sender.B+1), quorum-len(c.senders))
	}
	certs, err := q.showable(c)
	if err != nil {
		return nil, err
	}
	domain := q.forgeries(at%len(q.prog.Steps), certs)
	for i := range c.sender.B {
		sender := len(c.sent) + i
		if i < forgers {
			if err := q.forge(c, l, sender, l.Node, q.lie(at, l, place, domain)); err != nil {
				return nil, err
			}
		}
		if v := c.from(sender, l.Node); v != nil {
			pool = append(pool, Message{sender, v})
		}
	}
	kept := 0 // the messages at the front, which are never dropped
	if insistent {
		kept = len(pool)
	}
	for _, sender := range c.senders {
		if !c.present(sender) {
			continue
		}
		pool = append(pool, Message{sender, c.sent[sender]})
		if q.how == Partition && q.side(l, q.first[c.step.From]+sender) == q.side(l, place) {
			pool[kept], pool[len(pool)-1] = pool[len(pool)-1], pool[kept]
			kept++
		}
	}
	pool, kept = q.addFaults(c, l, pool, kept)
	q.pool = pool

	for size := q.length(len(pool), min(max(quorum, kept), len(pool)), q.wants[place]); len(pool) > size; pool = pool[:len(pool)-1] {
		pool[kept+q.draw(len(pool)-kept)] = pool[len(pool)-1]
	}
	q.shuffle(pool)
	return q.keep(pool), nil
}

// complete adds good senders to a list on a channel that goes by sender, until the node may go on with it. Sure ones come first.
func (q *schedule) complete(c *channel, m *Machine, heard []Message) []Message {
	list := lo.FilterMap(heard, func(h Message, _ int) (core.Envelope, bool) {
		return core.Envelope{From: h.From, Value: h.Value}, !c.step.Severs(h.From, m.index)
	})
	if c.late != nil {
		network.MarkLate(list, c.late[m.index])
	}
	missed := lo.Filter(c.senders, func(from, _ int) bool {
		return c.present(from) && !c.step.Severs(from, m.index) && !slices.ContainsFunc(list, func(m core.Envelope) bool { return m.From == from && m.Late == 0 })
	})
	slices.SortStableFunc(missed, func(a, b int) int { return int(c.presence[a] - c.presence[b]) })
	for _, from := range missed {
		needed := c.step.Delivery.Synchronous && c.presence[from] == core.Sure
		if !needed && c.forbidsEnd(m, list) == nil {
			break
		}
		at := len(list) - q.draw(len(list)+1)
		list = slices.Insert(list, at, core.Envelope{From: from, Value: c.sent[from]})
	}
	return lo.Map(list, func(m core.Envelope, _ int) Message { return Message{m.From, m.Value} })
}

func (q *schedule) shuffle(pool []Message) {
	for i := range pool {
		j := i + q.draw(len(pool)-i)
		pool[i], pool[j] = pool[j], pool[i]
	}
}

// keep is a copy of a list that lasts for the run.
func (q *schedule) keep(pool []Message) []Message {
	if len(q.arena)+len(pool) > cap(q.arena) {
		q.arena = make([]Message, 0, 2*(cap(q.arena)+len(pool)))
	}
	q.arena = append(q.arena, pool...)
	return slices.Clip(q.arena[len(q.arena)-len(pool):])
}

// length is how many of the messages at hand a receiver hears.
func (q *schedule) length(have, least, waited int) int {
	switch q.how {
	case BareQuorums:
		if least == 0 {
			return min(have, 1-q.draw(2))
		}
		return least
	case Partition:
		return least
	case Laggard:
		return have
	case Mild:
		if q.draw(3) < 2 {
			return have
		}
	case Uniform, Crashes:
		least = max(least, min(waited, have))
	}
	return have - q.draw(have-least+1)
}

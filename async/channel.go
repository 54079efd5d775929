package async

import (
	"fmt"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// A channel is the state of Definition 4.5. M(r) is what the good senders sent, with what was forged for r.
// Each rule has a method that says why it forbids a step, and one that takes the step.
type channel struct {
	step      *core.Step
	sender    *core.Role
	iteration int             // from 1
	position  int             // among all the steps of the run
	sent      []any           // by good sender; nil unless it is in F_s
	presence  []core.Presence // by good sender that has sent
	senders   []int           // F_s, in the order of sending
	received  []bool          // F_r
	forged    [][]any         // by receiver, then Byzantine sender; nil unless it is in F_b(r)
	// These two are by receiver, and nil unless messages can come late.
	heard [][]core.Envelope // once it has received
	late  [][]core.Envelope // what has reached it from earlier iterations
}

func newChannel(p *core.Program, position int) *channel {
	s := &p.Steps[position%len(p.Steps)]
	c := &channel{step: s, sender: &p.Roles[s.From], iteration: position/len(p.Steps) + 1, position: position}
	c.sent, c.received = make([]any, c.sender.Good()), make([]bool, p.Roles[s.To].Good())
	c.presence = make([]core.Presence, len(c.sent))
	if s.Delivery.Late {
		c.heard, c.late = make([][]core.Envelope, len(c.received)), make([][]core.Envelope, len(c.received))
	}
	if c.sender.B > 0 {
		c.forged = make([][]any, len(c.received))
	}
	return c
}

func (c *channel) reset() {
	clear(c.sent)
	clear(c.received)
	clear(c.heard)
	clear(c.late)
	c.senders = c.senders[:0]
	for _, row := range c.forged {
		clear(row)
	}
}

// from is the message in M(r) from a sender, or nil.
func (c *channel) from(sender, r int) any {
	if sender < len(c.sent) {
		return c.sent[sender]
	}
	if row := c.forged[r]; row != nil {
		return row[sender-len(c.sent)]
	}
	return nil
}

func (c *channel) forbidsSend(sender int) string {
	if c.sent[sender] != nil {
		return "it has already sent on this channel"
	}
	return ""
}

func (c *channel) send(sender int, v any, presence core.Presence) {
	c.sent[sender], c.presence[sender], c.senders = v, presence, append(c.senders, sender)
}

// present reports whether a good sender's message is on its way.
func (c *channel) present(sender int) bool {
	return c.sent[sender] != nil && c.presence[sender] != core.Absent
}

// forbidsEnd says why a node may not go on with a list, on a channel that goes by sender.
func (c *channel) forbidsEnd(m *Machine, heard []core.Envelope) error {
	idle := m.Idle()
	return network.Reception{
		To: m.index, Heard: heard, Idle: idle, Stuck: !idle && c.step.Waits && network.Stuck(c.step, m.fold(c.step, c.step.Delivered(heard))),
		Presence: func(from int) (core.Presence, bool) { return c.presence[from], c.sent[from] != nil },
	}.Check(c.step, c.name)
}

func (c *channel) forbidsByzSend(sender, r int) string {
	switch {
	case sender < c.sender.Good() || sender >= c.sender.N:
		return "the sender is not Byzantine"
	case r < 0 || r >= len(c.received):
		return fmt.Sprintf("the channel has no good receiver %d", r)
	case c.from(sender, r) != nil:
		return "it has already sent to that receiver on this channel"
	}
	return ""
}

func (c *channel) byzSend(sender, r int, v any) {
	if c.forged[r] == nil {
		c.forged[r] = make([]any, c.sender.B)
	}
	c.forged[r][sender-len(c.sent)] = v
}

// A listener is the scratch space of forbidsReceive.
type listener struct {
	netwk.Hearing[any]
	envelopes []core.Envelope
}

// forbidsReceive checks that heard is in Netwk_Async of M(r).
func (c *channel) forbidsReceive(r int, heard []Message, l *listener) string {
	switch {
	case c.received[r]:
		return "it has already received on this channel"
	case c.step.From == c.step.To && c.sent[r] == nil:
		return "it must send on this channel before it receives"
	}
	l.envelopes = l.envelopes[:0]
	for _, m := range heard {
		l.envelopes = append(l.envelopes, core.Envelope{From: m.From, To: r, Iteration: c.iteration, Value: m.Value})
	}
	if c.late != nil && !network.MarkLate(l.envelopes, c.late[r]) {
		return "it leaves out a late message that has reached it"
	}
	if err := l.Check(network.Loose(c.step), r, c.iteration, l.envelopes, c.name); err != nil {
		return err.Error()
	}
	for _, m := range l.envelopes {
		switch sent := c.from(m.From, r); {
		case m.Late > 0:
		case sent == nil:
			return c.name(m.From) + " has not sent to it"
		case sent != m.Value:
			return fmt.Sprintf("%s sent %s, not %s", c.name(m.From), value.Format(sent), value.Format(m.Value))
		}
	}
	return ""
}

func (c *channel) name(sender int) string { return c.sender.Node(sender) }

package async

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep/lockstep/internal/network"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// RuleError is a step that the rules do not permit.
type RuleError struct {
	Rule   string // the name of its Kind, in capitals
	Step   int    // its place in the trace, from 1
	Label  Label
	Reason string
}

func (e *RuleError) Error() string {
	return fmt.Sprintf("step %d (%v) is refused by rule %s: %s", e.Step, e.Label, e.Rule, e.Reason)
}

// Step takes the step l, or leaves s as it was and returns a [*RuleError]. Any other error is a fault in
// the node's own code, after which s is of no use until Run or Replay starts it again.
func (s *System) Step(l Label) (err error) {
	defer core.Catch(&err)
	l.Heard = slices.Clone(l.Heard)
	return s.step(&l)
}

// step is the interaction composition of Definition 4.8: the node and the channel must both permit l.
func (s *System) step(l *Label) error {
	if l.Kind == KindAssemble {
		return s.assemble(l)
	}
	role := s.prog.RoleNamed(l.Role)
	if l.Kind == KindByzSend {
		c := s.named(l.Iteration, l.Channel)
		if c == nil || c.step.From != role {
			return s.refuse(l, "that role sends on no such channel")
		}
		leader := s.leader(c)
		leads := l.Node // until some node has learnt otherwise
		if leader != nil && *leader > 0 {
			leads = *leader - 1
		}
		if reason := cmp.Or(c.forbidsByzSend(l.Node, l.To), adversary.Forbids(s.prog, c.step, l.Value, l.Node, leads, s.knows(c))); reason != "" {
			return s.refuse(l, reason)
		}
		if leader != nil && l.Value != c.step.Nothing() {
			if !slices.Contains(s.mayLead(c.iteration-1, c.step.Leader-1), l.Node) {
				return s.refuse(l, "it is not the sender's turn to lead")
			}
			*leader = l.Node + 1
		}
		c.byzSend(l.Node, l.To, l.Value)
		s.trace.labels = append(s.trace.labels, *l)
		return nil
	}
	if role < 0 || l.Node < 0 || l.Node >= s.prog.Roles[role].Good() {
		return s.refuse(l, "there is no such good node")
	}
	m := &s.nodes[s.first[role]+l.Node]
	switch l.Kind {
	case KindLate:
		return s.deliverLate(m, l)
	case KindRestart:
		return s.amnesia(m, l)
	}
	if reason := m.forbids(l); reason != "" {
		return s.refuse(l, reason)
	}
	return s.act(m, l)
}

// forbids says why l is not the node's next action (Definition 4.2), or is "".
func (m *Machine) forbids(l *Label) string {
	switch kind, _ := m.next(); {
	case kind == KindReturn:
		return "the node has returned"
	case kind != l.Kind || m.iteration+1 != l.Iteration || m.channel() != l.Channel:
		return fmt.Sprintf("the node's next action is to %s on %s in iteration %d", kind, m.channel(), m.iteration+1)
	case kind == KindSend && m.message() != l.Value:
		return "the node sends " + value.Format(m.message())
	case kind == KindChoose && !slices.Contains(m.options(), l.Value):
		return "the node chooses among {" + value.Join(m.options()) + "}"
	}
	return ""
}

// act takes l, which is m's next action, if the channel permits it.
func (s *System) act(m *Machine, l *Label) error {
	s.values = s.values[:0]
	switch kind, step := m.next(); kind {
	case KindSend:
		c := s.channel(m.iteration, step)
		if reason := c.forbidsSend(l.Node); reason != "" {
			return s.refuse(l, reason)
		}
		if s.prog.Rounds && !lo.EveryBy(value.Certs(l.Value), s.knows(c)) {
			core.Failf(c.step.Pos, "%s sends a certificate on %s that no Certify of this run has made", c.name(l.Node), c.step.Name)
		}
		c.send(l.Node, l.Value, m.presence(c.step))
	case KindReceive:
		c := s.channel(m.iteration, step)
		if reason := c.forbidsReceive(l.Node, l.Heard, &s.listener); reason != "" {
			return s.refuse(l, reason)
		}
		if c.step.BySender() {
			if err := c.forbidsEnd(m, s.listener.envelopes); err != nil {
				return s.refuse(l, err.Error())
			}
		}
		if c.step.Delivery.Duplicate {
			if err := s.spent.Repeat(m.iteration, s.listener.envelopes); err != nil {
				return s.refuse(l, err.Error())
			}
		}
		c.received[l.Node] = true
		if c.heard != nil {
			c.heard[l.Node] = slices.Clone(s.listener.envelopes)
		}
		for i := range l.Heard {
			s.values = c.step.Deliver(s.values, l.Heard[i].From, l.Heard[i].Value)
		}
		if c.step.Certifies() && !m.Idle() {
			s.learn(c.step.Certify(s.facts.Start.Offset()+c.iteration, s.values), c.position)
		}
	default:
		if leader, domain := s.election(m); leader != nil {
			index := slices.Index(domain, l.Value)
			if index < 0 || *leader > 0 && *leader != index+1 {
				return s.refuse(l, "all nodes must have the same leader, and the same side of a common coin")
			}
			if !slices.Contains(s.options(m), l.Value) {
				return s.refuse(l, "it is not that node's turn to lead")
			}
			*leader = index + 1
		}
		if step >= 0 && s.prog.Steps[step].Faulty != nil && l.Value == true {
			if err := network.MayFail(s.prog.Roles[m.plan.role], s.failed[m.plan.role], m.index); err != nil {
				return s.refuse(l, err.Error())
			}
			s.failed[m.plan.role] = append(s.failed[m.plan.role], m.index)
		}
		s.values = append(s.values, l.Value)
	}
	s.trace.labels = append(s.trace.labels, *l)
	m.step(s.values)
	s.settle(m)
	return nil
}

func (s *System) refuse(l *Label, reason string) error {
	return &RuleError{strings.ToUpper(l.Kind.String()), len(s.trace.labels) + 1, *l, reason}
}

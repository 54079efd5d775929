package async

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// MaxMessages is the most messages that one run may deliver.
const MaxMessages = 50_000_000

type liveTrace = graph.Handle[*Trace]

// System is the global transition system of Definition 4.8, with the trace that led to its state.
// It is not safe for concurrent use.
type System struct {
	liveTrace
	prog     *graph.Program
	trace    *Trace
	facts    *bigstep.Facts
	plans    []*rolePlan
	first    []int // by role: the place of its node 0 in nodes
	nodes    []Machine
	replaced []*Replacement // by place
	channels []*channel     // by iteration, then step; nil until used
	running  int            // nodes that have not returned from the last iteration
	seen     []bool
	values   []any
	schedule schedule
}

// New is the initial state of k iterations of m, or of its default number if k is 0. An input that is
// not fixed with [sync.WithInput] has its first declared value, until Run or Explore varies it.
func New(m sync.AnyModel, k int, replacements ...Replacement) (_ *System, err error) {
	defer graph.Catch(&err)
	p := graph.Open(m)
	k = cmp.Or(k, p.Iterations, 1)
	if err := checkLength(p, k); err != nil {
		return nil, err
	}
	s := &System{prog: p, facts: bigstep.NewFacts(p, k), channels: make([]*channel, k*len(p.Steps))}
	s.trace = &Trace{graph.Hold(s.facts), m, nil}
	s.liveTrace = graph.Hold(s.trace)
	for r, role := range p.Roles {
		s.plans, s.first = append(s.plans, project(p, r)), append(s.first, len(s.nodes))
		s.nodes = append(s.nodes, make([]Machine, role.Good())...)
		s.seen = make([]bool, max(role.N, len(s.seen)))
	}
	s.replaced = make([]*Replacement, len(s.nodes))
	for _, r := range replacements {
		role := r.check(p)
		for node := range p.Roles[role].Good() {
			if len(r.nodes) == 0 || slices.Contains(r.nodes, node) {
				s.replaced[s.first[role]+node] = &r
			}
		}
	}
	s.restart(func(input, node int) any { return p.Inputs[input].At(node)[0] })
	return s, nil
}

func checkLength(p *graph.Program, k int) error {
	if err := p.CheckIterations(k); err != nil {
		return err
	}
	if messages := p.Messages() * k; messages > MaxMessages {
		return fmt.Errorf("a run of this size has %d messages, and the limit for one run is %d", messages, MaxMessages)
	}
	return nil
}

// restart returns to the initial state, with new inputs.
func (s *System) restart(inputOf func(input, node int) any) {
	for i, vector := range s.facts.Inputs {
		for node := range vector {
			vector[node] = inputOf(i, node)
		}
	}
	for _, record := range s.facts.Outputs {
		for _, vector := range record {
			clear(vector)
		}
	}
	for _, c := range s.channels {
		if c != nil {
			c.reset()
		}
	}
	s.trace.labels, s.running = s.trace.labels[:0], len(s.nodes)
	for r, plan := range s.plans {
		for node := range s.prog.Roles[r].Good() {
			place := s.first[r] + node
			s.settle(place, plan.start(node, s.replaced[place], func(i int) any { return s.facts.Inputs[i][node] }))
		}
	}
}

// settle makes m a node's state. If it has returned, its output is noted and its next iteration begins.
func (s *System) settle(place int, m Machine) {
	for kind, _ := m.next(); kind == KindReturn; kind, _ = m.next() {
		s.values = m.output(s.values[:0])
		for i, f := range m.plan.fields {
			if s.values[i] != nil {
				s.facts.Outputs[m.iteration][f][m.index] = s.values[i]
			}
		}
		if m.iteration+1 == len(s.facts.Outputs) {
			s.running--
			break
		}
		m = m.again(s.values)
	}
	s.nodes[place] = m
}

func (s *System) channel(iteration, step int) *channel {
	c := &s.channels[iteration*len(s.prog.Steps)+step]
	if *c == nil {
		*c = newChannel(s.prog, &s.prog.Steps[step])
	}
	return *c
}

// Node is the present state of a good node.
func (s *System) Node(role string, index int) (Machine, error) {
	r, err := s.prog.GoodNode(role, index)
	if err != nil {
		return Machine{}, err
	}
	return s.nodes[s.first[r]+index], nil
}

// Inbox is M(r) of Definition 4.5: the messages that a good node has been sent on a channel, by sender.
func (s *System) Inbox(iteration int, channel string, receiver int) []Message {
	c := s.named(iteration, channel)
	if c == nil || receiver < 0 || receiver >= len(c.received) {
		return nil
	}
	var inbox []Message
	for sender := range c.sender.N {
		if v := c.from(sender, receiver); v != nil {
			inbox = append(inbox, Message{From: sender, Value: v})
		}
	}
	return inbox
}

func (s *System) named(iteration int, name string) *channel {
	step := s.prog.StepNamed(name)
	if step < 0 || s.prog.Steps[step].IsChoice() || iteration < 1 || iteration > len(s.facts.Outputs) {
		return nil
	}
	return s.channel(iteration-1, step)
}

// Completed reports whether every good node has returned from the last iteration.
func (s *System) Completed() bool { return s.running == 0 }

// Output is the record that a completed system of m has returned. It reports false until then.
func Output[S any](m *sync.Model[S], s *System) (out S, completed bool) {
	if !s.Completed() || graph.Open(m) != s.prog {
		return out, false
	}
	return graph.StateOf(m, s.facts.Last().Clone()), true
}

// RuleError is a step that the rules do not permit.
type RuleError struct {
	Rule   string // SEND, BYZ_SEND, RECEIVE or CHOOSE
	Step   int    // its place in the trace, from 1
	Label  Label
	Reason string
}

func (e *RuleError) Error() string {
	return fmt.Sprintf("step %d (%v) is refused by rule %s: %s", e.Step, e.Label, e.Rule, e.Reason)
}

// Step takes the step l, or leaves s as it was and returns why not: a [*RuleError], or a fault in the
// node's own code.
func (s *System) Step(l Label) (err error) {
	defer graph.Catch(&err)
	l.Heard = slices.Clone(l.Heard)
	return s.step(&l)
}

func (s *System) step(l *Label) error {
	if reason := s.take(l); reason != "" {
		return &RuleError{strings.ToUpper(string(l.Kind)), len(s.trace.labels) + 1, *l, reason}
	}
	s.trace.labels = append(s.trace.labels, *l)
	return nil
}

// take is the interaction composition of Definition 4.8: the node and the channel must both permit l.
func (s *System) take(l *Label) (reason string) {
	role := s.prog.RoleNamed(l.Role)
	if l.Kind == KindByzSend {
		c := s.named(l.Iteration, l.Channel)
		if c == nil || c.step.From != role {
			return "that role sends on no such channel"
		}
		if reason = c.forbidsByzSend(l.Node, l.To, l.Value); reason == "" {
			c.byzSend(l.Node, l.To, l.Value)
		}
		return reason
	}
	if role < 0 || l.Node < 0 || l.Node >= s.prog.Roles[role].Good() {
		return "there is no such good node"
	}
	place := s.first[role] + l.Node
	m := &s.nodes[place]
	kind, step := m.next()
	if kind == KindReturn {
		return "the node has returned"
	}
	if kind != l.Kind || m.iteration+1 != l.Iteration || m.channel() != l.Channel {
		return fmt.Sprintf("the node's next action is to %s on %s in iteration %d", kind, m.channel(), m.iteration+1)
	}
	switch kind {
	case KindSend:
		c := s.channel(m.iteration, step)
		if m.message() != l.Value {
			return "the node sends " + value.Format(m.message())
		}
		if reason = c.forbidsSend(l.Node); reason == "" {
			s.settle(place, m.step(nil))
			c.send(l.Node, l.Value)
		}
	case KindReceive:
		c := s.channel(m.iteration, step)
		if reason = c.forbidsReceive(l.Node, l.Heard, s.seen); reason == "" {
			s.values = s.values[:0]
			for i := range l.Heard {
				s.values = append(s.values, l.Heard[i].Value)
			}
			s.settle(place, m.step(s.values))
			c.received[l.Node] = true
		}
	default:
		if !slices.Contains(m.options(), l.Value) {
			return "the node chooses among {" + value.Join(m.options()) + "}"
		}
		s.settle(place, m.step([]any{l.Value}))
	}
	return reason
}

// Trace is a copy of the steps so far, with the inputs and the outputs.
func (s *System) Trace() *Trace { return s.trace.With(s.trace.labels) }

// Replay returns to the initial state with t's inputs, and takes t's steps until one is refused.
func (s *System) Replay(t *Trace) (err error) {
	defer graph.Catch(&err)
	facts := graph.Open(t.facts)
	if len(facts.Inputs) != len(s.prog.Inputs) {
		return fmt.Errorf("the trace has %d inputs, and the protocol %d", len(facts.Inputs), len(s.prog.Inputs))
	}
	for i, input := range s.prog.Inputs {
		if err := s.prog.CheckVector(input, facts.Inputs[i]); err != nil {
			return err
		}
	}
	s.restart(func(input, node int) any { return facts.Inputs[input][node] })
	for i := range t.labels {
		if err := s.step(&t.labels[i]); err != nil {
			return err
		}
	}
	return nil
}

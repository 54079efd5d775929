package async

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/internal/novelty"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// MaxMessages is the most messages that one run may deliver.
const MaxMessages = 50_000_000

// System is the global transition system of Definition 4.8, with the trace that led to its state.
// It is not safe for concurrent use.
type System struct {
	controls
	prog     *core.Program
	trace    *Trace
	facts    *bigstep.Facts
	plans    []*rolePlan
	first    []int // by role: the place of its node 0 in nodes
	nodes    []Machine
	replaced []*Replacement   // by place
	channels []*channel       // by iteration, then step; nil until used
	leaders  []int            // by iteration, then step: the place in its domain of what a Lead or a common coin has given, plus one
	domains  map[string][]any // by step and certificates: what is forged, once that is needed
	certs    []issue          // all that some node or liar has got, in order
	known    map[any]int      // the same, with the first position that has given each
	failed   [][]int          // by role: the nodes that have chosen to fail within its budget
	running  int              // nodes that have not returned from the last iteration
	spent    network.Budget
	listener listener
	values   []any
	schedule schedule
}

type controls = core.Handle[inside]

// inside is what this module's other packages may do to a System, and users may not.
type inside struct {
	Trace      *Trace // changes with each step
	RunSegment novelty.Runner[Label]
	Restart    func(inputs map[string][]any) error
	Follow     func(bigstep.Counterexample) error
}

// New is the initial state of k iterations of m, or of its default number if k is 0. An input that is
// not fixed with [sync.WithInput] has its first declared value, until Run or Explore varies it.
func New(m sync.AnyModel, k int, replacements ...Replacement) (_ *System, err error) {
	defer core.Catch(&err)
	p := core.Open(m)
	k = cmp.Or(k, p.Iterations, 1)
	if err := checkLength(p, k); err != nil {
		return nil, err
	}
	s := &System{prog: p, facts: bigstep.NewFacts(p, k), channels: make([]*channel, k*len(p.Steps))}
	s.leaders, s.domains, s.known = make([]int, len(s.channels)), map[string][]any{}, map[any]int{}
	s.trace = &Trace{core.Hold(s.facts), m, nil}
	s.controls = core.Hold(inside{s.trace, s.runSegment, s.restartWith, s.follow})
	for r, role := range p.Roles {
		s.plans, s.first = append(s.plans, project(p, r)), append(s.first, len(s.nodes))
		for node := range role.Good() {
			s.nodes = append(s.nodes, Machine{plan: s.plans[r], index: node})
		}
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

func checkLength(p *core.Program, k int) error {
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
	clear(s.leaders)
	s.forget(0)
	s.spent.Reset(s.prog, len(s.facts.Outputs))
	s.trace.labels, s.running = s.trace.labels[:0], len(s.nodes)
	s.noteFailed(lo.FromPtr(s.facts.Start).Record)
	for place := range s.nodes {
		m := &s.nodes[place]
		m.plan.offset = s.facts.Start.Offset()
		if s.facts.Start != nil {
			m.iteration = 0
			m.begin(nil, s.facts.Start.Record.At(s.prog, m.plan.role, m.index).Values)
		} else {
			s.values = m.start(s.replaced[place], s.values[:0], func(e *core.Expr) any { return s.facts.Inputs[e.Index][m.index] })
		}
		s.settle(m)
	}
}

// noteFailed begins with the nodes that have failed in a record, which is nil at the start of a run.
func (s *System) noteFailed(record core.Record) {
	s.failed = append(s.failed[:0], make([][]int, len(s.prog.Roles))...)
	for r, role := range s.prog.Roles {
		if role.Budgeted && record != nil {
			s.failed[r] = lo.Filter(lo.Range(role.Good()), func(node, _ int) bool { return record[role.Crashed.Index][node] == true })
		}
	}
}

// settle notes the output of a node that has returned, and begins its next iteration.
func (s *System) settle(m *Machine) {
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
		m.again(s.values)
	}
}

func (s *System) channel(iteration, step int) *channel {
	c := &s.channels[iteration*len(s.prog.Steps)+step]
	if *c == nil {
		*c = newChannel(s.prog, iteration*len(s.prog.Steps)+step)
	}
	return *c
}

// forgeries is what a Byzantine node that knows some certificates may say on a step's channel, before it is vouched for.
func (s *System) forgeries(step int, certs []any) []any {
	of := &s.prog.Steps[step]
	if !of.ForgesRounds && len(of.Shows) == 0 {
		return of.Domain
	}
	certs = lo.Filter(certs, func(cert any, _ int) bool { return slices.Contains(of.Shows, reflect.TypeOf(cert)) })
	key := value.AppendKey(nil, step)
	for _, cert := range certs {
		key = value.AppendKey(value.AppendKey(key, adversary.Issued(s.prog, cert)), cert)
	}
	if s.domains[string(key)] == nil {
		if len(s.domains) > 1<<12 {
			clear(s.domains)
		}
		s.domains[string(key)] = adversary.ForgeriesIn(s.prog, of, len(s.facts.Outputs), certs)
	}
	return s.domains[string(key)]
}

// leader is where s keeps the leader that alone may speak on c, or nil if c has none.
func (s *System) leader(c *channel) *int {
	if c.step.Leader == 0 {
		return nil
	}
	return &s.leaders[(c.iteration-1)*len(s.prog.Steps)+c.step.Leader-1]
}

// speaker is the Byzantine node that may speak on c if c is led, or −1 until the leader is known. A role with no good node never
// learns that, so there it is the first, unless another has spoken.
func (s *System) speaker(c *channel) int {
	if c.sender.Good() == 0 {
		return max(lo.FromPtr(s.leader(c))-1, 0)
	}
	return lo.FromPtr(s.leader(c)) - 1
}

// election is where s keeps what m is about to learn with all other nodes, and the values that it may be. It is nil if m chooses alone.
func (s *System) election(m *Machine) (_ *int, domain []any) {
	shared := func(step *core.Step) bool { return step.Kind == core.Lead || step.Coin == core.CommonCoin }
	_, step := m.next()
	if step < 0 {
		step = slices.IndexFunc(s.prog.Steps, func(lead core.Step) bool {
			return shared(&lead) && lead.Label == m.channel() && (lead.Hears == nil || m.reaches(&lead))
		})
	}
	if step < 0 || !shared(&s.prog.Steps[step]) || value.IsIdle(m.options()[0]) {
		return nil, nil
	}
	return &s.leaders[m.iteration*len(s.prog.Steps)+step], s.prog.Steps[step].Domain
}

// options is what m may choose. The first node at a Lead or a common coin settles it for all.
func (s *System) options(m *Machine) []any {
	if settled, domain := s.election(m); settled != nil && *settled > 0 {
		return domain[*settled-1 : *settled]
	}
	switch _, step := m.next(); {
	case step >= 0 && s.prog.Steps[step].Turn != nil:
		return value.Box(s.mayLead(m.iteration, step))
	case step >= 0 && s.prog.Steps[step].Faulty != nil && network.MayFail(s.prog.Roles[m.plan.role], s.failed[m.plan.role], m.index) != nil:
		return m.options()[:1]
	}
	return m.options()
}

// mayLead lists the nodes that a Lead may pick in an iteration, from 0, given the leaders so far.
func (s *System) mayLead(iteration, step int) []int {
	known := func(iteration, step int) int { return s.leaders[iteration*len(s.prog.Steps)+step] - 1 }
	return network.Leaders(s.prog, iteration, step, len(s.facts.Outputs), known)
}

// Node is the present state of a good node.
func (s *System) Node(role string, index int) (Machine, error) {
	r, err := s.prog.GoodNode(role, index)
	if err != nil {
		return Machine{}, err
	}
	return s.nodes[s.first[r]+index].fork(), nil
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
	if step < 0 || s.prog.Steps[step].Kind != core.Comm || iteration < 1 || iteration > len(s.facts.Outputs) {
		return nil
	}
	return s.channel(iteration-1, step)
}

// Completed reports whether every good node has returned from the last iteration.
func (s *System) Completed() bool { return s.running == 0 }

// Output is the record that a completed system of m has returned. It reports false until then.
func Output[S any](m *sync.Model[S], s *System) (out S, completed bool) {
	if !s.Completed() || core.Open(m) != s.prog {
		return out, false
	}
	return core.StateOf(m, s.facts.Last().Clone()), true
}

// Trace is a copy of the steps so far, with the inputs and the outputs.
func (s *System) Trace() *Trace { return s.trace.With(s.trace.labels) }

// restartWith returns to the initial state. inputs gives each declared input, by name, a value for each good node.
func (s *System) restartWith(inputs map[string][]any) (err error) {
	defer core.Catch(&err)
	if len(inputs) != len(s.prog.Inputs) {
		return fmt.Errorf("the run has %d inputs, and the protocol %d", len(inputs), len(s.prog.Inputs))
	}
	for _, input := range s.prog.Inputs {
		if err := s.prog.CheckVector(input, inputs[input.Name]); err != nil {
			return err
		}
	}
	s.restart(func(input, node int) any { return inputs[s.prog.Inputs[input].Name][node] })
	return nil
}

// Replay returns to the initial state with t's inputs, and takes t's steps until one is refused.
func (s *System) Replay(t *Trace) error {
	s.facts.Start = t.inner().Start
	return s.replay(t.inner().Program.ByName(t.inner().Inputs), t.labels)
}

func (s *System) replay(inputs map[string][]any, labels []Label) (err error) {
	defer core.Catch(&err)
	err = s.restartWith(inputs)
	for i := 0; err == nil && i < len(labels); i++ {
		err = s.step(&labels[i])
	}
	return err
}

package async

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// Machine is one good node (Definition 4.2). It is immutable: [Machine.Step] returns the next state.
type Machine struct {
	plan      *rolePlan
	index     int
	iteration int
	pc        int // in plan.ops, or for a handwritten node in plan.local
	env       []any
	hand      *hand
}

// Action is what a [Machine] does next.
type Action struct {
	Kind      Kind
	Iteration int    // from 1
	Channel   string // or the name of a choice
	// Values is the message of a send, the options of a choice (for a Lead, the index of
	// each node, of which all must be given the same), or for a return the node's fields, in
	// the order of the state, with nil for one that the output leaves out.
	// In an arm that the node is not in, its message and its one option are a value that prints as "idle".
	Values []any
}

// Project is the endpoint projection (Definition 4.3) of m onto one node. inputs gives that node's
// value of its declared inputs, by name; one that is left out has its first declared value.
func Project(m sync.AnyModel, role string, index int, inputs map[string]any) (_ Machine, err error) {
	defer core.Catch(&err)
	p := core.Open(m)
	r, err := p.GoodNode(role, index)
	if err != nil {
		return Machine{}, err
	}
	for _, name := range slices.Sorted(maps.Keys(inputs)) {
		input, err := p.InputNamed(name)
		if err != nil {
			return Machine{}, err
		}
		if input.Role != r || reflect.TypeOf(inputs[name]) != input.Type {
			return Machine{}, fmt.Errorf("input %s is a %s at role %s, but is given the %T %v at role %s",
				name, value.TypeName(input.Type), p.Roles[input.Role].Name, inputs[name], inputs[name], role)
		}
		if err := core.Nameless("input "+name, []any{inputs[name]}); err != nil {
			return Machine{}, err
		}
	}
	node := Machine{plan: project(p, r), index: index}
	node.start(nil, nil, func(e *core.Expr) any {
		if v, given := inputs[p.Inputs[e.Index].Name]; given {
			return v
		}
		return p.Inputs[e.Index].At(index)[0]
	})
	return node, nil
}

// start puts m before its first iteration. It builds the node's fields in scratch, and returns that.
func (m *Machine) start(r *Replacement, scratch []any, input func(*core.Expr) any) []any {
	for _, f := range m.plan.fields {
		scratch = append(scratch, m.plan.prog.Fields[f].Init.Eval(m.index, input))
	}
	m.iteration = 0
	m.begin(r, scratch)
	return scratch
}

// begin starts an iteration from the node's fields.
func (m *Machine) begin(r *Replacement, fields []any) {
	m.pc = 0
	if r != nil {
		*m = m.startHand(r, fields)
		return
	}
	m.env = append(m.env[:0], m.plan.constants...)
	for i, f := range m.plan.fields {
		m.env[m.plan.prog.Fields[f].Read.Slot] = fields[i]
	}
	m.compute()
}

func (m *Machine) compute() {
	for _, e := range m.plan.ops[m.pc].compute {
		if e.Op != core.Apply {
			m.env[e.Slot] = e.Eval(m.index, func(now *core.Expr) any { return now.Make(m.plan.offset+m.iteration+1, nil) })
			continue
		}
		var args [core.MaxArgs]any
		for i, arg := range e.Args {
			args[i] = m.env[arg.Slot]
		}
		m.env[e.Slot] = e.Func.Call(args)
	}
	if m.plan.ops[m.pc].kind == KindChoose {
		m.options() // an empty set fails here, where the caller gets an error
	}
}

// next is the kind of the next action and its step, which is −1 for a handwritten node's choice.
func (m *Machine) next() (Kind, int) {
	if m.hand == nil {
		o := &m.plan.ops[m.pc]
		return o.kind, o.step
	}
	return m.nextOfHand()
}

func (m *Machine) channel() string {
	if _, step := m.next(); step >= 0 {
		return m.plan.prog.Steps[step].Name
	}
	return m.hand.node.act.channel
}

func (m *Machine) message() any {
	_, step := m.next()
	if m.hand != nil {
		return m.messageOfHand(&m.plan.prog.Steps[step])
	}
	return m.env[m.plan.prog.Steps[step].Msg.Slot]
}

func (m *Machine) presence(s *core.Step) core.Presence {
	if s.Presence != nil && m.hand != nil {
		return core.PresenceOf(m.control(s.Presence))
	}
	return core.PresenceOf(m.value(s.Presence))
}

func (m *Machine) options() []any {
	_, step := m.next()
	if step < 0 {
		return m.hand.node.act.values
	}
	s := &m.plan.prog.Steps[step]
	if m.hand != nil {
		return s.Options(m.control(s.Own))
	}
	return s.Options(m.value(s.Own))
}

func (m *Machine) value(e *core.Expr) any {
	if e == nil {
		return nil
	}
	return m.env[e.Slot]
}

// output appends the fields that m returns.
func (m *Machine) output(fields []any) []any {
	for i, f := range m.plan.fields {
		switch e := m.plan.prog.Fields[f].Output; {
		case e == nil:
			fields = append(fields, nil)
		case m.hand != nil && m.plan.prog.Fields[f].Hidden != "":
			fields = append(fields, m.control(e))
		case m.hand != nil:
			fields = append(fields, m.hand.node.result[i])
		default:
			fields = append(fields, m.env[e.Slot])
		}
	}
	return fields
}

// Next is the node's next action.
func (m Machine) Next() Action {
	a := Action{Iteration: m.iteration + 1}
	a.Kind, _ = m.next()
	switch a.Kind {
	case KindReturn:
		a.Values = m.output(nil)
		return a
	case KindSend:
		a.Values = []any{m.message()}
	case KindChoose:
		a.Values = slices.Clone(m.options())
	}
	a.Channel = m.channel()
	return a
}

// Step takes the next action. A receive is given the list heard and a choice the value chosen. A send
// is given nothing, and so is a return, which starts the next iteration. With stake, a list has each message once for each
// unit of its sender's weight.
func (m Machine) Step(values ...any) (_ Machine, err error) {
	defer core.Catch(&err)
	switch kind, step := m.next(); {
	case kind == KindReceive:
		s := &m.plan.prog.Steps[step]
		if i := slices.IndexFunc(values, func(v any) bool { return reflect.TypeOf(v) != s.Msg.Type && (!value.IsIdle(v) || !s.MayIdle()) }); i >= 0 {
			return m, fmt.Errorf("channel %s carries %s, and not the %T %v", s.Name, value.TypeName(s.Msg.Type), values[i], values[i])
		}
	case kind == KindChoose:
		if len(values) != 1 || !slices.Contains(m.options(), values[0]) {
			return m, fmt.Errorf("choice %s needs one of {%s}", m.channel(), value.Join(m.options()))
		}
	case len(values) > 0:
		return m, fmt.Errorf("a %s takes no values", kind)
	case kind == KindReturn && m.plan.prog.Once:
		return m, errors.New("the protocol runs once, and has no next iteration")
	case kind == KindReturn:
		next := m.fork()
		next.again(m.output(nil))
		return next, nil
	}
	next := m.fork()
	next.step(values)
	return next, nil
}

// Idle reports whether the node takes its next action only to keep in step: that is in an arm of a [sync.Branch]
// which the node is not in, or the node has ended or crashed.
func (m Machine) Idle() bool {
	kind, step := m.next()
	if kind == KindReturn || step < 0 {
		return false
	}
	token := m.plan.prog.Steps[step].Hears
	if kind == KindSend {
		token = m.plan.prog.Steps[step].Speaks
	}
	if token == nil {
		return false
	}
	m = m.fork()
	return m.control(token) != true
}

// Enough reports whether the protocol's [sync.Until] hint says that a receive need not wait for more than heard,
// or heard gives a [sync.Await] its result.
func (m Machine) Enough(heard []any) (_ bool, err error) {
	defer core.Catch(&err)
	kind, step := m.next()
	if kind != KindReceive || m.hand != nil || m.plan.prog.Steps[step].Enough == nil || m.Idle() {
		return false, nil
	}
	s := &m.plan.prog.Steps[step]
	return s.Enough.Call([core.MaxArgs]any{m.fold(s, heard)}).(bool), nil
}

func (m *Machine) fold(s *core.Step, heard []any) any {
	return s.Hear(m.value(s.Own), m.value(s.Init), heard, m.index)
}

// fork is a copy that step and again may change. A System that needs no way back spares itself the copy.
func (m Machine) fork() Machine {
	m.env = slices.Clone(m.env)
	return m
}

func (m *Machine) step(values []any) {
	if m.hand != nil {
		*m = m.stepHand(values)
		return
	}
	o := &m.plan.ops[m.pc]
	m.pc++
	if o.kind == KindSend {
		return
	}
	if s := &m.plan.prog.Steps[o.step]; o.kind == KindChoose {
		m.env[s.Result.Slot] = s.Bind(values[0], m.index)
	} else {
		m.env[s.Result.Slot] = m.fold(s, values)
	}
	m.compute()
}

func (m *Machine) again(fields []any) {
	var r *Replacement
	m.iteration++
	if m.hand != nil {
		r = m.hand.Replacement
	}
	m.begin(r, fields)
}

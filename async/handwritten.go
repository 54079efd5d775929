package async

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Replacement is a node program that stands in for projected nodes.
type Replacement struct {
	role  reflect.Type
	local reflect.Type
	nodes []int
	pos   core.Pos
	body  func(index int, fields []any) Node[[]any]
}

// Handwritten replaces the given nodes of role R, or all of them if none is given. body is one
// iteration at one node. L is the node's part of the protocol's state: a struct with the same fields
// as the state has at R, in the same order, each a plain T for an At[R, T].
//
// At a [sync.Branch] the selector sends its label under the branch's name, and a node that is told receives a list
// with one label for each session. Each then takes the steps of that arm alone.
func Handwritten[R, L any](body func(id int, x L) Node[L], nodes ...int) Replacement {
	local := reflect.TypeFor[L]()
	return Replacement{reflect.TypeFor[R](), local, slices.Clone(nodes), core.Here(), func(index int, fields []any) Node[[]any] {
		return Bind(body(index, value.Compose(local, fields[:local.NumField()]).(L)), func(out L) Node[[]any] { return Return(value.Parts(out)) })
	}}
}

func (r *Replacement) check(p *core.Program) (role int) {
	if r.body == nil {
		core.Failf(core.Here(), "the Replacement is empty; make one with Handwritten")
	}
	role = p.RoleOf(r.role)
	if role < 0 {
		core.Failf(r.pos, "protocol %s has no role %s", p.Name, value.TypeName(r.role))
	}
	if p.Roles[role].Rotates || slices.ContainsFunc(p.Steps, func(s core.Step) bool { return s.Waits && s.To == role }) {
		core.Failf(r.pos, "role %s leads in turn or can be stuck in an Await, which only a projected node keeps track of", p.Roles[role].Name)
	}
	fields := lo.Filter(p.FieldsOf(role), func(f, _ int) bool { return p.Fields[f].Hidden == "" })
	fits, want := r.local.Kind() == reflect.Struct && r.local.NumField() == len(fields), ""
	for i, f := range fields {
		field := p.Fields[f]
		want += fmt.Sprintf(" %s %s;", field.Name, value.TypeName(field.Type))
		fits = fits && r.local.Field(i).Name == field.Name && r.local.Field(i).Type == field.Type
	}
	if !fits {
		core.Failf(r.pos, "%s is not the state of a %s, which is struct {%s }", value.TypeName(r.local), p.Roles[role].Name, want)
	}
	for _, node := range r.nodes {
		if node < 0 || node >= p.Roles[role].Good() {
			core.Failf(r.pos, "role %s has no good node %d", p.Roles[role].Name, node)
		}
	}
	return role
}

// hand is a handwritten node in mid-iteration. It takes only the steps of the arms that it is in, and its machine
// takes the others for it, idly. The machine's env holds just what says which those are.
type hand struct {
	*Replacement
	node    Node[[]any]
	fields  []any       // as the iteration began
	taken   int         // the sends and receives of node
	said    map[int]any // by core.Flow.Twin
	history []byte      // its input and all that it has heard and chosen, which together fix node
}

func (m Machine) startHand(r *Replacement, fields []any) Machine {
	m.env, m.hand = slices.Clone(m.plan.constants), &hand{Replacement: r, fields: slices.Clone(fields)}
	for i, f := range m.plan.fields {
		m.env[m.plan.prog.Fields[f].Read.Slot] = fields[i]
	}
	role := m.plan.prog.Roles[m.plan.role]
	m.hand.node = Return(m.hand.fields)
	crashed := m.value(role.Crashed) == true && (!role.Budgeted || !m.plan.prog.Faults.Omission)
	if !crashed && m.value(role.Ended) != true {
		m.hand.node = r.body(m.index, fields)
	}
	return m.resumeHand(fields)
}

// control computes a token, or a hidden field. A token that is nil is true.
func (m *Machine) control(e *core.Expr) any {
	switch {
	case e == nil:
		return true
	case e.Op == core.Const:
		return e.Values[0]
	case m.env[e.Slot] != nil:
		return m.env[e.Slot]
	}
	var args [core.MaxArgs]any
	for i, arg := range e.Args {
		args[i] = m.control(arg)
	}
	m.env[e.Slot] = e.Func.Call(args)
	return m.env[e.Slot]
}

// attends reports whether the next step of the plan is one that the node's own program must take.
func (m *Machine) attends() bool {
	a := m.plan.local[m.pc]
	s := &m.plan.prog.Steps[a.Step]
	if a.Receive {
		return !s.Crash && m.control(s.Hears) == true
	}
	return m.control(s.Speaks) == true && m.hand.said[s.Twin] == nil
}

func (m *Machine) nextOfHand() (Kind, int) {
	switch a := m.hand.node.act; {
	case a != nil && a.kind == KindChoose:
		return KindChoose, -1
	case m.pc == len(m.plan.local):
		return KindReturn, len(m.plan.prog.Steps)
	}
	a := m.plan.local[m.pc]
	switch {
	case m.plan.prog.Steps[a.Step].Crash:
		return KindChoose, a.Step
	case a.Receive:
		return KindReceive, a.Step
	}
	return KindSend, a.Step
}

func (m *Machine) messageOfHand(s *core.Step) any {
	switch {
	case m.attends():
		return m.hand.node.act.values[0]
	case m.control(s.Speaks) == true:
		return m.hand.said[s.Twin]
	case s.Default != nil && m.control(s.Due) == true:
		return s.Default
	}
	return value.Idle{}
}

func (m Machine) stepHand(values []any) Machine {
	kind, step := m.next()
	h, values := new(*m.hand), core.Spoken(values)
	if step < 0 {
		h.node, m.hand = h.node.then(values), h
		return m.resumeHand(values)
	}
	s, attends := &m.plan.prog.Steps[step], m.attends()
	m.env = slices.Clone(m.env)
	switch {
	case kind == KindSend:
		sent := m.messageOfHand(s)
		for _, selection := range s.Selects {
			m.env[selection.Label.Slot] = sent
		}
		if attends && s.Twin != 0 {
			h.said = lo.Assign(h.said, map[int]any{s.Twin: sent})
		}
	case s.Crash:
		m.env[s.Result.Slot] = slices.Contains(values, any(true))
		if m.env[s.Result.Slot] == true && s.Faulty == nil {
			h.node = Return(h.fields)
		}
	case s.Labels != nil:
		m.env[s.Result.Slot] = s.Hear(m.control(s.Own), m.control(s.Init), values, m.index)
	case !attends:
		values = nil
	}
	if attends {
		h.node, h.taken = h.node.then(values), h.taken+1
	}
	if kind == KindSend && m.presence(s) == core.Unsure && !m.plan.prog.Faults.Omission {
		h.node = Return(h.fields) // it has crashed as it sent
	}
	m.pc, m.hand = m.pc+1, h
	return m.resumeHand(values)
}

// resumeHand notes what a node, whose hand no other machine shares yet, has learnt.
func (m Machine) resumeHand(values []any) Machine {
	m.hand.history = slices.Clip(m.hand.history)
	for _, v := range values {
		m.hand.history = value.AppendKey(append(m.hand.history, 1), v)
	}
	m.hand.history = append(m.hand.history, 0)
	m.conform()
	return m
}

// conform fails unless the node's next action is the next one of its local type. It may choose at any time.
func (m Machine) conform() {
	p, a, local := m.plan.prog, m.hand.node.act, m.plan.local
	if a != nil && a.kind == KindChoose {
		if len(a.values) == 0 {
			core.Failf(a.pos, "choice %q has no values", a.channel)
		}
		return
	}
	want, does, pos := "the end of the iteration", "returns", m.hand.pos
	if a != nil {
		does, pos = fmt.Sprintf("%ss %s⟨%s⟩", a.kind, a.channel, value.TypeName(a.of)), a.pos
	}
	if m.pc < len(local) {
		s := &p.Steps[local[m.pc].Step]
		fits := a != nil && a.channel == s.Label && a.of == s.Payload() && (a.kind == KindReceive) == local[m.pc].Receive
		if !m.attends() || fits && (s.Labels == nil || a.kind == KindReceive) {
			return
		}
		want = p.Prefix(local[m.pc])
		if s.Labels != nil {
			labels := s.Labels
			for _, selection := range s.Selects {
				if !local[m.pc].Receive && m.control(selection.Due) == true {
					labels = selection.Labels
				}
			}
			want += " {" + value.Join(labels) + "}"
			if fits && slices.Contains(labels, a.values[0]) {
				return
			} else if fits {
				does = "selects " + value.Format(a.values[0])
			}
		}
	} else if a == nil {
		return
	}
	core.Failf(pos, "%s leaves its local type at step %d of iteration %d: it %s, where the type has %s",
		p.Roles[m.plan.role].Node(m.index), m.hand.taken+1, m.iteration+1, does, want)
}

// reaches reports whether a node has come far enough to know that it takes part in a step.
func (m *Machine) reaches(s *core.Step) bool {
	return s.To == m.plan.role && (m.pc == len(m.plan.local) || s.Hears.Ready <= m.plan.local[m.pc].Step) && m.control(s.Hears) == true
}

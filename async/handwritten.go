package async

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
)

// Replacement is a node program that stands in for projected nodes.
type Replacement struct {
	role  reflect.Type
	local reflect.Type
	nodes []int
	pos   graph.Pos
	body  func(index int, fields []any) Node[[]any]
}

// Handwritten replaces the given nodes of role R, or all of them if none is given. body is one
// iteration at one node. L is the node's part of the protocol's state: a struct with the same fields
// as the state has at R, in the same order, each a plain T for an At[R, T].
func Handwritten[R, L any](body func(id int, x L) Node[L], nodes ...int) Replacement {
	local := reflect.TypeFor[L]()
	return Replacement{reflect.TypeFor[R](), local, slices.Clone(nodes), graph.Here(), func(index int, fields []any) Node[[]any] {
		return Bind(body(index, value.Compose(local, fields).(L)), func(out L) Node[[]any] { return Return(value.Parts(out)) })
	}}
}

func (r *Replacement) check(p *graph.Program) (role int) {
	if r.body == nil {
		graph.Failf(graph.Here(), "the Replacement is empty; make one with Handwritten")
	}
	if role = p.RoleOf(r.role); role < 0 {
		graph.Failf(r.pos, "protocol %s has no role %s", p.Name, value.TypeName(r.role))
	}
	fields := p.FieldsOf(role)
	fits, want := r.local.Kind() == reflect.Struct && r.local.NumField() == len(fields), ""
	for i, f := range fields {
		field := p.Fields[f]
		want += fmt.Sprintf(" %s %s;", field.Name, value.TypeName(field.Type))
		fits = fits && r.local.Field(i).Name == field.Name && r.local.Field(i).Type == field.Type
	}
	if !fits {
		graph.Failf(r.pos, "%s is not the state of a %s, which is struct {%s }", value.TypeName(r.local), p.Roles[role].Name, want)
	}
	for _, node := range r.nodes {
		if node < 0 || node >= p.Roles[role].Good() {
			graph.Failf(r.pos, "role %s has no good node %d", p.Roles[role].Name, node)
		}
	}
	return role
}

// hand is a handwritten node in mid-iteration.
type hand struct {
	*Replacement
	node    Node[[]any]
	history []byte // its input and all that it has heard and chosen, which together fix node
}

func (m Machine) startHand(r *Replacement, fields []any) Machine {
	m.hand = &hand{Replacement: r}
	return m.resumeHand(fields, func() Node[[]any] { return r.body(m.index, fields) })
}

func (m Machine) stepHand(values []any) Machine {
	node := m.hand.node
	if node.act.kind != KindChoose {
		m.pc++
	}
	return m.resumeHand(values, func() Node[[]any] { return node.then(values) })
}

func (m Machine) resumeHand(values []any, next func() Node[[]any]) Machine {
	history := slices.Clip(m.hand.history)
	for _, v := range values {
		history = value.AppendKey(append(history, 1), v)
	}
	m.hand = &hand{m.hand.Replacement, next(), append(history, 0)}
	m.conform()
	return m
}

// conform fails unless the node's next action is the next one of its local type. It may choose at any time.
func (m Machine) conform() {
	p, a, local := m.plan.prog, m.hand.node.act, m.plan.local
	if a != nil && a.kind == KindChoose {
		if len(a.values) == 0 {
			graph.Failf(a.pos, "choice %q has no values", a.channel)
		}
		return
	}
	want, does, pos := "the end of the iteration", "returns", m.hand.pos
	if m.pc < len(local) {
		want = p.Prefix(local[m.pc])
		s := &p.Steps[local[m.pc].Step]
		if a != nil && a.channel == s.Name && a.of == s.Msg.Type && (a.kind == KindReceive) == local[m.pc].Receive {
			return
		}
	} else if a == nil {
		return
	}
	if a != nil {
		does, pos = fmt.Sprintf("%ss %s⟨%s⟩", a.kind, a.channel, value.TypeName(a.of)), a.pos
	}
	graph.Failf(pos, "%s leaves its local type at step %d of iteration %d: it %s, where the type has %s",
		p.Roles[m.plan.role].Node(m.index), m.pc+1, m.iteration+1, does, want)
}

package ledger

import (
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// Node is the one role.
type Node struct{}

type (
	first  = sync.Cert[bool]
	second = sync.Cert[first]
	// Typed is Value in the product's types.
	Typed struct {
		Bit bool
		A   first
		B   second
	}
	// Record is the state.
	Record = sync.At[Node, Typed]
)

// Plain is v with true numbers for its rounds.
func (v Typed) Plain() Value {
	number := func(r sync.Round) int { return value.Parts(r)[0].(int) }
	plain := func(c first) First { return First{number(c.Round()), c.Claim().Or(false)} }
	return Value{v.Bit, plain(v.A), Second{number(v.B.Round()), plain(v.B.Claim().Or(first{}))}}
}

func (t *Table) typed(x, y Typed) Typed {
	inner := y.B.Claim().Or(first{})
	a, b, bit := t.row(x.Bit, y.Bit, x.A.Claim().Or(false), y.A.Claim().Or(false), x.A.Round().Before(y.A.Round()), x.A == first{},
		x.B.Round().Before(y.B.Round()), inner == x.A, y.A.Round().Before(y.B.Round()))
	return Typed{bit, []first{x.A, y.A, inner}[a], []second{x.B, y.B}[b]}
}

// Protocol writes p with the public API. Its one property is that Breaks is false at every node.
func (p *Program) Protocol() sync.Protocol[Record] {
	return sync.Protocol[Record]{
		Name: "ledger", Roles: []sync.AnyRole{sync.Role[Node]{N: p.Size.N, F: func(int) int { return p.Size.F }, Byzantine: true}},
		Init: func(*sync.Scope) Record { return sync.Input[Node]("x", Typed{}, Typed{Bit: true}) },
		Body: func(s *sync.Scope, x Record) sync.Prog[Record] {
			for i := range p.Steps {
				x = sync.Map2(x, p.step(s, &p.Steps[i], x), p.Steps[i].Table.typed)
			}
			return sync.Ret(x)
		},
		Properties: func(_ *sync.Scope, x Record) []sync.Property {
			breaks := sync.Map(x, func(v Typed) bool { return v.A != first{} && p.Watch.typed(v, v).Bit })
			return []sync.Property{sync.Always("watch", func(w sync.World) bool { return !breaks.In(w).Tally().Of(true).Any() })}
		},
	}
}

// Build is Protocol at p's size.
func (p *Program) Build() (*sync.Model[Record], error) {
	return p.Protocol().Build(sync.WithSize(p.Size.N, p.Size.F, p.Size.B))
}

func enough[M comparable](p *Program, st *Step, t sync.Tally[M], v M) bool {
	return []bool{t.Quorum(t.Of(v)), t.Majority(t.Of(v)), t.Of(v).Over(sync.Number(p.Size.B))}[st.Threshold]
}

func latest(t sync.Tally[first]) first { return t.Latest(first.Round).Or(first{}) }

func (p *Program) step(s *sync.Scope, st *Step, x Record) Record {
	a := sync.Map(x, func(v Typed) first { return v.A })
	switch st.Form {
	case "first":
		return sync.Map(sync.Let(s, sync.Certify[Node]("first", sync.Map(x, func(v Typed) bool { return v.Bit }), func(t sync.Tally[bool]) sync.Option[bool] {
			return sync.SomeIf(enough(p, st, t, true) || enough(p, st, t, false), enough(p, st, t, true))
		})), func(c first) Typed { return Typed{A: c} })
	case "second":
		return sync.Map(sync.Let(s, sync.Certify[Node]("second", a, func(t sync.Tally[first]) sync.Option[first] {
			return sync.SomeIf(enough(p, st, t, latest(t)), latest(t))
		})), func(c second) Typed { return Typed{B: c} })
	case "gather":
		return sync.Map(sync.Let(s, sync.Gather[Node]("gather", a, latest)), func(c first) Typed { return Typed{A: c} })
	}
	told := sync.Let(s, sync.Tell[Node]("tell", sync.Let(s, sync.Lead[Node]("lead")), x))
	return sync.Map(told, func(v sync.Option[Typed]) Typed { return v.Or(Typed{}) })
}

package literal

import (
	"fmt"
	"maps"

	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

// A is the first role of a generated program.
type A struct{}

// B is the second.
type B struct{}

// C is the third.
type C struct{}

// Record has a value at each role.
type Record struct {
	A sync.At[A, int]
	B sync.At[B, int]
	C sync.At[C, int]
}

// State is a program's two records.
type State struct{ X, Y Record }

// Vectors reads a computed state.
func (s State) Vectors() []Vectors {
	return []Vectors{{s.X.A.Values(), s.X.B.Values(), s.X.C.Values()}, {s.Y.A.Values(), s.Y.B.Values(), s.Y.C.Values()}}
}

// StateOf is the inverse of State.Vectors.
func StateOf(records []Vectors) State {
	record := func(v Vectors) Record {
		return Record{sync.Vec[A](v[0]...), sync.Vec[B](v[1]...), sync.Vec[C](v[2]...)}
	}
	return State{record(records[0]), record(records[1])}
}

// Model writes p with the public API, and builds it.
func (p *Program) Model(properties func(*sync.Scope, State) []sync.Property) (*sync.Model[State], error) {
	settings := []sync.Setting{sync.WithRoles(netwk.Config{"a": p.Sizes[0], "b": p.Sizes[1], "c": p.Sizes[2]})}
	for r, pinned := range p.Pinned {
		if pinned {
			var vector []int
			for _, values := range p.Inputs[r] {
				vector = append(vector, values[0])
			}
			settings = append(settings, sync.WithInput(fmt.Sprint("x", r), vector...))
		}
	}
	return sync.Protocol[State]{
		Name:  "random",
		Roles: []sync.AnyRole{sync.Role[A]{}, sync.Role[B]{}, sync.Role[C]{}},
		Init: func(*sync.Scope) State {
			return State{X: Record{sync.Input[A]("x0", 0, 1), sync.Input[B]("x1", 0, 1), sync.Input[C]("x2", 0, 1)}}
		},
		Body: func(s *sync.Scope, x State) sync.Prog[State] {
			records := sequence(s, p.Body, scope{"x": x.X, "y": x.Y})
			return sync.Ret(State{records[0], records[1]})
		},
		Properties: properties,
		Once:       p.Once,
	}.Build(settings...)
}

type scope map[string]Record

// field is the place of role R in a record.
func field[R any](r *Record) *sync.At[R, int] {
	for _, f := range []any{&r.A, &r.B} {
		if own, ok := f.(*sync.At[R, int]); ok {
			return own
		}
	}
	return any(&r.C).(*sync.At[R, int])
}

func sequence(s *sync.Scope, p *Prog, vars scope) (records []Record) {
	for vars = maps.Clone(vars); p.Form == "let"; p = p.Then {
		if first := p.First; first.Form == "let" || first.Form == "ret" {
			vars[p.Name] = sync.Let(s, sync.Do(func(s *sync.Scope) sync.Prog[Record] { return sync.Ret(sequence(s, first, vars)[0]) }))
		} else {
			vars[p.Name] = []func(*sync.Scope, *Prog, scope) Record{stepTo[A], stepTo[B], stepTo[C]}[first.To](s, first, vars)
		}
	}
	for _, r := range p.Records {
		records = append(records, Record{expr[A](r[0], vars), expr[B](r[1], vars), expr[C](r[2], vars)})
	}
	return records
}

func stepTo[R any](s *sync.Scope, p *Prog, vars scope) (out Record) {
	step := sync.Choose[R](p.Name, p.Domain...)
	if p.Form == "comm" {
		step = []func(*Prog, scope) sync.Prog[sync.At[R, int]]{comm[A, R], comm[B, R], comm[C, R]}[p.From](p, vars)
	}
	*field[R](&out) = sync.Let(s, step)
	return out
}

func comm[S, R any](p *Prog, vars scope) sync.Prog[sync.At[R, int]] {
	msg := expr[S](p.Msg, vars)
	if p.Domain != nil {
		return commOf[S, R](p, vars, msg.Forgeable(p.Domain...), func(m int) int { return m })
	}
	return commOf[S, R](p, vars, sync.Map(msg, func(m int) bool { return m%2 == 1 }), func(odd bool) int {
		if odd {
			return 1
		}
		return 0
	})
}

func commOf[S, R any, M comparable](p *Prog, vars scope, msg sync.At[S, M], read func(M) int) sync.Prog[sync.At[R, int]] {
	if p.Own == nil {
		return sync.Comm(p.Name, msg, expr[R](p.Init, vars), func(acc int, m M) int { return p.fold(0, acc, read(m)) })
	}
	return sync.CommWith(p.Name, msg, expr[R](p.Own, vars), expr[R](p.Init, vars), func(own, acc int, m M) int { return p.fold(own, acc, read(m)) })
}

func expr[R any](e *Expr, vars scope) sync.At[R, int] {
	switch e.Form {
	case "var":
		record := vars[e.Var]
		return *field[R](&record)
	case "const":
		return sync.Const[R](e.Ints[0])
	case "vec":
		return sync.Vec[R](e.Ints...)
	case "id":
		return sync.ID[R]()
	}
	return sync.Map2(expr[R](e.Left, vars), expr[R](e.Right, vars), func(a, b int) int { return apply(e.Ints, a, b) })
}

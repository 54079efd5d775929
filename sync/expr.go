package sync

import (
	"reflect"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// At is one T at each good node of role R: an expression of Definition 2.1.
//
// A T is built from bool, integers, string, arrays, structs with exported fields, [Option], [List],
// [Set], [Dict], [Round], [Peer] and [Cert]. Any other type is refused when the protocol is built.
type At[R any, T comparable] struct {
	expr *core.Expr
	post *core.Post // nil unless the value is made to be sent
	// armed is the post that each arm of a branch gave the value. It is not sent so, but a field that is given it stays marked.
	armed *core.Post
	lost  core.Marks // those of the values that it was computed from
}

// derived is the marks that are lost to whatever is computed from a.
func (a At[R, T]) derived() core.Marks { return a.lost | a.post.Marks() }

func newExpr[R any, T comparable](op core.Op) *core.Expr {
	return &core.Expr{Op: op, RoleType: reflect.TypeFor[R](), Type: reflect.TypeFor[T](), Pos: core.Here()}
}

// Const is v at every node of R.
func Const[R any, T comparable](v T) At[R, T] {
	e := newExpr[R, T](core.Const)
	e.Values = []any{v}
	return At[R, T]{expr: e}
}

// Vec is vs[i] at node i. It needs one value for each good node of R.
func Vec[R any, T comparable](vs ...T) At[R, T] {
	e := newExpr[R, T](core.Vec)
	e.Values = value.Box(vs)
	return At[R, T]{expr: e}
}

// ID is each node's index in its role, from 0. Nodes that use it are no longer interchangeable, which
// makes a check slower, and a Byzantine node can forge it. [Self] has neither fault.
func ID[R any]() At[R, int] { return At[R, int]{expr: newExpr[R, int](core.ID)} }

// Input declares a named input, for use in a protocol's Init: each node holds any one of vs.
func Input[R any, T comparable](name string, vs ...T) At[R, T] {
	values := value.Box(vs)
	return input[R, T](name, func(int) []any { return values })
}

// InputBy declares a named input that is of(i) at node i, unless [WithInput] gives another vector.
func InputBy[R any, T comparable](name string, of func(node int) T) At[R, T] {
	in := input[R, T](name, func(node int) []any { return []any{of(node)} })
	in.expr.Declared.ByNode = true
	return in
}

func input[R any, T comparable](name string, values func(int) []any) At[R, T] {
	e := newExpr[R, T](core.Input)
	e.Declared = &core.Declared{Name: name, Type: e.Type, Values: values}
	return At[R, T]{expr: e}
}

// Map applies f at each node.
func Map[R any, A, T comparable](a At[R, A], f func(A) T) At[R, T] {
	return apply[R, T](core.NewFunc(f, func(v [core.MaxArgs]any) any { return f(v[0].(A)) }), a)
}

// Map2 applies f to each node's own a and b.
func Map2[R any, A, B, T comparable](a At[R, A], b At[R, B], f func(A, B) T) At[R, T] {
	return apply[R, T](core.NewFunc(f, func(v [core.MaxArgs]any) any { return f(v[0].(A), v[1].(B)) }), a, b)
}

// Map3 applies f to each node's own a, b and c.
func Map3[R any, A, B, C, T comparable](a At[R, A], b At[R, B], c At[R, C], f func(A, B, C) T) At[R, T] {
	call := func(v [core.MaxArgs]any) any { return f(v[0].(A), v[1].(B), v[2].(C)) }
	return apply[R, T](core.NewFunc(f, call), a, b, c)
}

// Map4 applies f to each node's own a, b, c and d.
func Map4[R any, A, B, C, D, T comparable](a At[R, A], b At[R, B], c At[R, C], d At[R, D], f func(A, B, C, D) T) At[R, T] {
	call := func(v [core.MaxArgs]any) any { return f(v[0].(A), v[1].(B), v[2].(C), v[3].(D)) }
	return apply[R, T](core.NewFunc(f, call), a, b, c, d)
}

// Note is a, under a name by which stories show it, at the step that settles it. It changes no result.
func Note[R any, T comparable](s *Scope, name string, a At[R, T]) At[R, T] {
	pos := core.Here()
	s.check(pos, "Note")
	if name == "" {
		core.Failf(pos, "a Note needs a name")
	}
	s.build.Note(name, a.expr, pos)
	return a
}

// An operand is any At.
type operand interface {
	expression() *core.Expr
	derived() core.Marks
}

func apply[R any, T comparable](f *core.Func, args ...operand) At[R, T] {
	result := At[R, T]{expr: &core.Expr{Op: core.Apply, RoleType: reflect.TypeFor[R](), Type: reflect.TypeFor[T](), Pos: f.Pos, Func: f}}
	for i, arg := range args {
		if arg.expression() == nil {
			core.Failf(f.Pos, "argument %d is a located value that was never set", i+1)
		}
		result.expr.Args = append(result.expr.Args, arg.expression())
		result.lost |= arg.derived()
	}
	return result
}

// Forgeable is a, with the values that a Byzantine node may forge when the result is given to [Comm]
// as the message. Verdicts then hold relative to them. No list is needed for a type made of bool, Option,
// Set, structs, arrays, [Round], [Peer], [Cert] and types T with a method Values() []T: all its values are forged.
func (a At[R, T]) Forgeable(vs ...T) At[R, T] {
	post := a.posted()
	if post.Wrap != nil {
		core.Failf(core.Here(), "Forgeable belongs on the message itself, inside WithSender or To")
	}
	post.Listed, a.post = value.Box(vs), &post
	a.lost &^= core.Forgeable
	return a
}

// UpTo is a, with a bound on each [List] that a Byzantine node forges when the result is given to [Comm] as the message.
// Verdicts then hold relative to it. The lists may hold rounds and certificates.
func (a At[R, T]) UpTo(length int) At[R, T] {
	post := a.posted()
	if post.Wrap != nil || length < 1 {
		core.Failf(core.Here(), "UpTo needs a length of 1 or more, and belongs on the message itself, inside WithSender or To")
	}
	post.Longest, a.post = length, &post
	return a
}

func (a At[R, T]) posted() core.Post {
	return lo.FromPtrOr(a.post, core.Post{Content: reflect.TypeFor[T]()})
}

// Values is the vector of a [Vec], which is what the fields of a computed output are. It is nil for a
// field that the output leaves out, and panics for any other expression.
func (a At[R, T]) Values() []T {
	if a.expr == nil {
		return nil
	}
	if a.expr.Op != core.Vec {
		core.Failf(core.Here(), "Values needs a vector from Vec or from a computed output; in a body use Map, and in a property use In")
	}
	return value.Unbox[T](a.expr.Values)
}

// String prints a vector's values, and the type of any other expression.
func (a At[R, T]) String() string {
	if a.expr != nil && a.expr.Op == core.Vec {
		return "[" + value.Join(a.expr.Values) + "]"
	}
	return value.TypeName(reflect.TypeFor[T]()) + "@" + roleName(reflect.TypeFor[R]())
}

// Volatile is first, as the first value of a field that a restart loses. It belongs in a protocol's Init. It makes amnesia
// part of the protocol: once in a run, unless [WithFaults] gives another number, a node of such a role may restart
// between two iterations with its volatile fields as they were at first.
func Volatile[R any, T comparable](first At[R, T]) At[R, T] {
	e := newExpr[R, T](core.Alias)
	e.Args, e.Volatile = []*core.Expr{given(first, e.Pos, "first")}, true
	return At[R, T]{expr: e, lost: first.derived()}
}

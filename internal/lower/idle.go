package lower

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/value"
)

// Every node takes every step, even of an arm that it is not in. There it is idle: it computes nothing, and what it
// sends is left out of every fold. A token is the expression that says which: true, or else idle.

var (
	idle     any = value.Idle{}
	boolType     = reflect.TypeFor[bool]()
)

func tokenIf(ok bool) any {
	if ok {
		return true
	}
	return idle
}

// compute places a function that is not the author's. It sees idle values.
func (b *Builder) compute(word string, of reflect.Type, pos core.Pos, f func(args [core.MaxArgs]any) any, args ...*core.Expr) *core.Expr {
	ready := lo.MaxBy(args, func(a, b *core.Expr) bool { return a.Ready > b.Ready }).Ready
	return b.Place(&core.Expr{Op: core.Apply, RoleType: args[0].RoleType, Type: of, Pos: pos, Func: &core.Func{Pos: pos, Word: word, Apply: f}, Args: args, Ready: ready})
}

func (b *Builder) constant(role int, v any) *core.Expr {
	return b.Place(&core.Expr{Op: core.Const, RoleType: b.Program.Roles[role].Type, Type: reflect.TypeOf(v), Values: []any{v}})
}

func when(args [core.MaxArgs]any) any {
	if value.IsIdle(args[0]) {
		return idle
	}
	return args[1]
}

// guard is e where a token is true.
func (b *Builder) guard(token, e *core.Expr) *core.Expr {
	if token == nil || e == nil || e.IdleWith == token || token.Op == core.Const {
		return e
	}
	e = b.compute(core.WordWhen, e.Type, e.Pos, when, token, e)
	e.IdleWith = token
	return e
}

// first is the first of some expressions that is not idle.
func (b *Builder) first(es ...*core.Expr) *core.Expr {
	return b.reduce(es, func(x, y any) any {
		if value.IsIdle(x) {
			return y
		}
		return x
	})
}

// either is first for a role that may not know which of the expressions applies. It fails if two differ.
func (b *Builder) either(pos core.Pos, what string, es ...*core.Expr) *core.Expr {
	name := b.Program.Roles[es[0].Role].Name
	if constants := lo.Filter(es, func(e *core.Expr, _ int) bool { return e.Op == core.Const }); len(constants) > 0 {
		for _, e := range constants {
			agree(pos, name, what, constants[0].Values[0], e.Values[0])
		}
	}
	return b.reduce(es, func(x, y any) any { return agree(pos, name, what, x, y) })
}

func agree(pos core.Pos, role, what string, x, y any) any {
	if value.IsIdle(x) {
		return y
	}
	if x != y && !value.IsIdle(y) {
		core.Failf(pos, "role %s is not told which arm is taken, but %s is %s in one and %s in another; tell it, with Inform or a Branch in each arm",
			role, what, value.Format(x), value.Format(y))
	}
	return x
}

func (b *Builder) reduce(es []*core.Expr, f func(x, y any) any) *core.Expr {
	es = lo.Uniq(es)
	return lo.Reduce(es[1:], func(x, y *core.Expr, _ int) *core.Expr {
		return b.compute(core.WordEither, x.Type, x.Pos, func(args [core.MaxArgs]any) any { return f(args[0], args[1]) }, x, y)
	}, es[0])
}

// idleAnywhere reports whether a value may be idle even where every node takes part. A proof works out states that no node is in,
// such as that of one which has heard a label and is in no arm, and the result of a branch is idle there.
func (b *Builder) idleAnywhere() bool { return b.Program.ForAll != nil && b.twins > 0 }

// confine keeps the author's function from running at a node that is idle.
func (b *Builder) confine(e *core.Expr) {
	token := b.at[e.Args[0].Role].alive
	if token == nil && !b.idleAnywhere() {
		return
	}
	if !slices.ContainsFunc(e.Args, func(arg *core.Expr) bool { return arg.IdleWith == token }) {
		e.Args[0] = b.guard(token, e.Args[0])
	}
	strict, apply := *e.Func, e.Func.Apply
	strict.Apply = func(args [core.MaxArgs]any) any {
		if slices.ContainsFunc(args[:], value.IsIdle) {
			return idle
		}
		return apply(args)
	}
	e.Func, e.IdleWith, e.Ready = &strict, token, max(e.Ready, e.Args[0].Ready)
}

// confineStep has idle nodes send nothing in s, and get nothing from it.
func (b *Builder) confineStep(s *core.Step, result *core.Expr) {
	if s.Kind == core.Comm {
		s.Speaks = cmp.Or(s.Speaks, b.at[s.From].alive)
		s.Msg = b.guard(s.Speaks, s.Msg)
	}
	s.Hears = b.at[s.To].alive
	if s.Hears != nil && s.Kind != core.Lead {
		s.Own, s.Init, result.IdleWith = cmp.Or(b.guard(s.Hears, s.Own), s.Hears), b.guard(s.Hears, s.Init), s.Hears
	}
	if s.Kind == core.Comm && (s.Speaks != nil || s.Hears != nil || b.idleAnywhere()) {
		s.Fold = skipping(s.Fold)
	}
}

// skipping is a fold that passes over idle messages, and gives an idle receiver nothing.
func skipping(f *core.Func) *core.Func {
	g := *f
	if f.Gather != nil {
		g.Gather = func(own any, heard *counts.Multiset) any {
			if value.IsIdle(own) {
				return idle
			}
			said := *heard
			said.Entries = lo.Reject(heard.Entries, func(e counts.Entry, _ int) bool { return value.IsIdle(e.Value) })
			return f.Gather(own, &said)
		}
		return &g
	}
	g.Apply = func(args [core.MaxArgs]any) any {
		if slices.ContainsFunc(args[:], value.IsIdle) {
			return args[1]
		}
		return f.Apply(args)
	}
	g.Reduce = func(own, init any, messages []any) any {
		if value.IsIdle(own) || value.IsIdle(init) {
			return idle
		}
		return f.Reduce(own, init, core.Spoken(messages))
	}
	return &g
}

package graph

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/value"
)

// Every node takes every step, even of an arm that it is not in. There it is idle: it computes nothing, and what it
// sends is left out of every fold. A token is the expression that says which: true, or else idle.

var (
	idle     any = value.Idle{}
	boolType     = reflect.TypeFor[bool]()
)

func tokenIf(ok bool) any { return lo.Ternary[any](ok, true, idle) }

// The names of the functions that a printed program treats apart.
const wordWhen, wordEither, wordUnless, wordSelects = "when", "either", "unless", "selects"

// compute places a function that is not the author's. It sees idle values.
func (b *Builder) compute(word string, of reflect.Type, pos Pos, f func(args [MaxArgs]any) any, args ...*Expr) *Expr {
	ready := lo.MaxBy(args, func(a, b *Expr) bool { return a.Ready > b.Ready }).Ready
	return b.Place(&Expr{Op: Apply, RoleType: args[0].RoleType, Type: of, Pos: pos, Func: &Func{Pos: pos, word: word, Apply: f}, Args: args, Ready: ready})
}

func (b *Builder) constant(role int, v any) *Expr {
	return b.Place(&Expr{Op: Const, RoleType: b.Program.Roles[role].Type, Type: reflect.TypeOf(v), Values: []any{v}})
}

func when(args [MaxArgs]any) any { return lo.Ternary(value.IsIdle(args[0]), idle, args[1]) }

// guard is e where a token is true.
func (b *Builder) guard(token, e *Expr) *Expr {
	if token == nil || e == nil || e.under == token || token.Op == Const {
		return e
	}
	e = b.compute(wordWhen, e.Type, e.Pos, when, token, e)
	e.under = token
	return e
}

// first is the first of some expressions that is not idle.
func (b *Builder) first(es ...*Expr) *Expr {
	return b.reduce(es, func(x, y any) any { return lo.Ternary(value.IsIdle(x), y, x) })
}

// either is first for a role that may not know which of the expressions applies. It fails if two differ.
func (b *Builder) either(pos Pos, what string, es ...*Expr) *Expr {
	name := b.Program.Roles[es[0].Role].Name
	if constants := lo.Filter(es, func(e *Expr, _ int) bool { return e.Op == Const }); len(constants) > 0 {
		for _, e := range constants {
			agree(pos, name, what, constants[0].Values[0], e.Values[0])
		}
	}
	return b.reduce(es, func(x, y any) any { return agree(pos, name, what, x, y) })
}

func agree(pos Pos, role, what string, x, y any) any {
	if value.IsIdle(x) {
		return y
	}
	if x != y && !value.IsIdle(y) {
		Failf(pos, "role %s is not told which arm is taken, but %s is %s in one and %s in another; tell it, with Inform or a Branch in each arm",
			role, what, value.Format(x), value.Format(y))
	}
	return x
}

func (b *Builder) reduce(es []*Expr, f func(x, y any) any) *Expr {
	es = lo.Uniq(es)
	return lo.Reduce(es[1:], func(x, y *Expr, _ int) *Expr {
		return b.compute(wordEither, x.Type, x.Pos, func(args [MaxArgs]any) any { return f(args[0], args[1]) }, x, y)
	}, es[0])
}

// strayIdle reports whether a value may be idle even where every node takes part. A proof works out states that no node is in,
// such as that of one which has heard a label and is in no arm, and the result of a branch is idle there.
func (b *Builder) strayIdle() bool { return b.Program.ForAll != nil && b.twins > 0 }

// confine keeps the author's function from running at a node that is idle.
func (b *Builder) confine(e *Expr) {
	token := b.at[e.Args[0].Role].alive
	if token == nil && !b.strayIdle() {
		return
	}
	if !slices.ContainsFunc(e.Args, func(arg *Expr) bool { return arg.under == token }) {
		e.Args[0] = b.guard(token, e.Args[0])
	}
	strict, apply := *e.Func, e.Func.Apply
	strict.Apply = func(args [MaxArgs]any) any {
		if slices.ContainsFunc(args[:], value.IsIdle) {
			return idle
		}
		return apply(args)
	}
	e.Func, e.under, e.Ready = &strict, token, max(e.Ready, e.Args[0].Ready)
}

// confineStep has idle nodes send nothing in s, and get nothing from it.
func (b *Builder) confineStep(s *Step, result *Expr) {
	if s.Kind == Comm {
		s.Speaks = b.at[s.From].alive
		s.Msg = b.guard(s.Speaks, s.Msg)
	}
	if s.Hears = b.at[s.To].alive; s.Hears != nil && s.Kind != Lead {
		s.Own, s.Init, result.under = cmp.Or(b.guard(s.Hears, s.Own), s.Hears), b.guard(s.Hears, s.Init), s.Hears
	}
	if s.Kind == Comm && (s.Speaks != nil || s.Hears != nil || b.strayIdle()) {
		s.Fold = skipping(s.Fold)
	}
}

// skipping is a fold that passes over idle messages, and gives an idle receiver nothing.
func skipping(f *Func) *Func {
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
	g.Apply = func(args [MaxArgs]any) any {
		if slices.ContainsFunc(args[:], value.IsIdle) {
			return args[1]
		}
		return f.Apply(args)
	}
	g.Reduce = func(own, init any, messages []any) any {
		if value.IsIdle(own) || value.IsIdle(init) {
			return idle
		}
		return f.Reduce(own, init, Spoken(messages))
	}
	return &g
}

// Spoken is the messages that are not idle.
func Spoken(messages []any) []any {
	return lo.Reject(messages, func(m any, _ int) bool { return value.IsIdle(m) })
}

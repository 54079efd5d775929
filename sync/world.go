package sync

import (
	"fmt"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
)

// World is the state of the good nodes between two iterations. It is an error to read it after the call
// that it is given to. A [Bag] may be kept.
type World struct{ *loan }

type loan struct {
	inner graph.World
	counts.Judge
	reason atomic.Pointer[string]
}

// lend makes a World for one call, which must defer its end.
func lend(w graph.World) World { return World{&loan{inner: w}} }

func (l *loan) end() { l.Over.Store(true) }

func (l *loan) census(e *graph.Expr) []graph.Tally {
	if l != nil && !l.Over.Load() {
		if tallies := l.inner.Census(e); !l.Over.Load() {
			return tallies
		}
	}
	graph.Failf(graph.Here(), "a World is read outside the call that it was given to; keep what a property must remember in a Monitor's memory")
	return nil
}

func (w World) program() *graph.Program { return w.inner.Program() }

// Because is false, and gives the reason that a failed [Always] ends its story with:
//
//	return votes.Every(valid) || w.Because("the votes are %v", votes)
func (w World) Because(format string, args ...any) bool {
	w.reason.Store(new(fmt.Sprintf(format, args...)))
	return false
}

// In is the values of a at the good nodes of w. a is a field of the state, or a [Map] of fields,
// which is how to see two fields of one node together.
func (a At[R, T]) In(w World) Bag[T] {
	if a.expr == nil {
		graph.Failf(graph.Here(), "a located value is read before it is set")
	}
	return Bag[T]{w.census(a.expr), w.loan, a.expr}
}

// Bag is a multiset: what a role's nodes hold, without their order.
type Bag[T comparable] struct {
	tallies []graph.Tally
	world   *loan
	of      *graph.Expr
}

// Len is the number of nodes.
func (b Bag[T]) Len() int { return b.CountFunc(func(T) bool { return true }) }

// Count is the number of nodes that hold v.
func (b Bag[T]) Count(v T) int { return b.CountFunc(func(held T) bool { return held == v }) }

// CountFunc is the number of nodes whose value satisfies f.
func (b Bag[T]) CountFunc(f func(T) bool) int {
	n := 0
	for _, t := range b.tallies {
		if f(t.Value.(T)) {
			n += t.Count
		}
	}
	return n
}

// Every reports whether every node's value satisfies f.
func (b Bag[T]) Every(f func(T) bool) bool { return !b.Any(func(v T) bool { return !f(v) }) }

// Any reports whether some node's value satisfies f.
func (b Bag[T]) Any(f func(T) bool) bool { return b.CountFunc(f) > 0 }

// Unanimous is the value that all the nodes hold, or None if they differ or there are none.
func (b Bag[T]) Unanimous() Option[T] {
	if len(b.tallies) != 1 {
		return None[T]()
	}
	return Some(b.tallies[0].Value.(T))
}

// All yields each distinct value with its count, in the order of [Set.All].
func (b Bag[T]) All() iter.Seq2[T, int] {
	return func(yield func(T, int) bool) {
		for _, t := range b.tallies {
			if !yield(t.Value.(T), t.Count) {
				return
			}
		}
	}
}

// Tally is b for counting in the way that a proof for every size allows. N and F are those of the role. It
// lasts as long as b's world.
func (b Bag[T]) Tally() Tally[T] {
	if b.world == nil {
		return Tally[T]{}
	}
	p := b.world.inner.Program()
	size := p.Roles[p.MustRole(b.of.RoleType)].Size
	return Tally[T]{&counts.Multiset{
		Judge: &b.world.Judge, N: counts.Form{Value: size.N}, F: counts.Form{Value: size.F},
		Entries: lo.Map(b.tallies, func(t graph.Tally, _ int) counts.Entry {
			return counts.Entry{Value: t.Value, Copies: counts.Form{Value: t.Count}}
		}),
	}}
}

// String prints "{false, true, true}".
func (b Bag[T]) String() string {
	return "{" + value.Join(lo.FlatMap(b.tallies, func(t graph.Tally, _ int) []any { return slices.Repeat([]any{t.Value}, t.Count) })) + "}"
}

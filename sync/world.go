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
	inner  graph.World
	judge  counts.Judge
	reason atomic.Pointer[string]
}

// lend makes a World for one call, which must defer its end.
func lend(w graph.World) World {
	l := &loan{inner: w}
	if unknown, ok := w.(graph.Unknowns); ok {
		l.judge.Proof = unknown.Proof()
	}
	return World{l}
}

func (l *loan) end() { l.judge.Over.Store(true) }

func (l *loan) census(e *graph.Expr) []graph.Tally {
	if l != nil && !l.judge.Over.Load() {
		if tallies := l.inner.Census(e); !l.judge.Over.Load() {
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
	if w.loan != nil && w.judge.Proof != nil && !w.judge.Over.Load() {
		unknown := w.inner.(graph.Unknowns).Multiset(a.expr)
		unknown.Judge = &w.judge
		return Bag[T]{world: w.loan, unknown: &unknown}
	}
	return Bag[T]{tallies: w.census(a.expr), world: w.loan, of: a.expr}
}

// Bag is a multiset: what a role's nodes hold, without their order.
type Bag[T comparable] struct {
	tallies []graph.Tally
	world   *loan
	of      *graph.Expr
	unknown *counts.Multiset // in a proof, in the place of tallies
}

// counted is b's values with their numbers. In a proof only a role of a fixed size has those.
func (b Bag[T]) counted() []graph.Tally {
	if b.unknown == nil {
		return b.tallies
	}
	return lo.Map(b.unknown.Entries, func(e counts.Entry, _ int) graph.Tally {
		if len(b.unknown.N.Terms) > 0 || e.Vague {
			graph.Failf(graph.Here(), "this reads a number of nodes as an int, so no proof for every size can follow it; use Any, Every, Unanimous or Tally")
		}
		return graph.Tally{Value: e.Value, Count: e.Copies.Value}
	})
}

// distinct yields each value once.
func (b Bag[T]) distinct(yield func(T) bool) {
	if b.unknown != nil {
		b.Tally().All()(yield)
	}
	for i := 0; i < len(b.tallies) && yield(b.tallies[i].Value.(T)); {
		i++
	}
}

// Len is the number of nodes.
func (b Bag[T]) Len() int { return b.count(func(T) bool { return true }) }

// Count is the number of nodes that hold v.
func (b Bag[T]) Count(v T) int { return b.count(func(held T) bool { return held == v }) }

// CountFunc is the number of nodes whose value satisfies f.
func (b Bag[T]) CountFunc(f func(T) bool) int {
	value.Showing[T](len(b.tallies))
	return b.count(f)
}

func (b Bag[T]) count(f func(T) bool) int {
	n := 0
	for _, t := range b.counted() {
		if f(t.Value.(T)) {
			n += t.Count
		}
	}
	return n
}

// Every reports whether every node's value satisfies f.
func (b Bag[T]) Every(f func(T) bool) bool { return !b.Any(func(v T) bool { return !f(v) }) }

// Any reports whether some node's value satisfies f.
func (b Bag[T]) Any(f func(T) bool) bool {
	if b.unknown != nil {
		return b.Tally().Where(f).Any()
	}
	return b.CountFunc(f) > 0
}

// Unanimous is the value that all the nodes hold, or None if they differ or there are none.
func (b Bag[T]) Unanimous() Option[T] {
	if b.unknown != nil {
		if entries := b.Tally().pick().Entries; len(entries) == 1 && !entries[0].Vague {
			return Some(entries[0].Value.(T))
		}
	}
	if len(b.tallies) != 1 {
		return None[T]()
	}
	return Some(b.tallies[0].Value.(T))
}

// All yields each distinct value with its count, in the order of [Set.All].
func (b Bag[T]) All() iter.Seq2[T, int] {
	return func(yield func(T, int) bool) {
		value.Listing[T](len(b.tallies))
		for _, t := range b.counted() {
			if !yield(t.Value.(T), t.Count) {
				return
			}
		}
	}
}

// Tally is b for counting in the way that a proof for every size allows. N and F are those of the role. It
// lasts as long as b's world.
func (b Bag[T]) Tally() Tally[T] {
	if b.world == nil || b.unknown != nil {
		return Tally[T]{b.unknown}
	}
	p := b.world.inner.Program()
	size := p.Roles[p.MustRole(b.of.RoleType)].Size
	return Tally[T]{&counts.Multiset{
		Judge: &b.world.judge, N: counts.Form{Value: size.N}, F: counts.Form{Value: size.F},
		Entries: lo.Map(b.tallies, func(t graph.Tally, _ int) counts.Entry {
			return counts.Entry{Value: t.Value, Copies: counts.Form{Value: t.Count}}
		}),
	}}
}

// String prints "{false, true, true}".
func (b Bag[T]) String() string {
	if b.unknown != nil {
		b.unknown.Proof.Printed = true
	}
	return "{" + value.Join(lo.FlatMap(b.tallies, func(t graph.Tally, _ int) []any { return slices.Repeat([]any{t.Value}, t.Count) })) + "}"
}

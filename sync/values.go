package sync

import (
	"iter"
	"slices"

	"github.com/lockstep/lockstep/internal/value"
)

type (
	option[T comparable] = value.Option[T]
	list[T comparable]   = value.List[T]
	set[T comparable]    = value.Set[T]
)

// Option is a value or none. The zero Option is None.
type Option[T comparable] struct{ option[T] }

// Some is the Option that holds v.
func Some[T comparable](v T) Option[T] { return Option[T]{value.Some(v)} }

// None is the Option that holds nothing.
func None[T comparable]() Option[T] { return Option[T]{} }

// SomeIf is Some v if ok, and else None.
func SomeIf[T comparable](ok bool, v T) Option[T] {
	if ok {
		return Some(v)
	}
	return None[T]()
}

// Get returns the value, and whether there is one.
func (o Option[T]) Get() (T, bool) { return value.Unwrap(o.option) }

// IsSome reports whether there is a value.
func (o Option[T]) IsSome() bool { return o != Option[T]{} }

// Or is the value, or fallback if there is none.
func (o Option[T]) Or(fallback T) T {
	if v, ok := o.Get(); ok {
		return v
	}
	return fallback
}

// Else is o if it has a value, and else other.
func (o Option[T]) Else(other Option[T]) Option[T] {
	if o.IsSome() {
		return o
	}
	return other
}

// String prints "Some 2" or "None".
func (o Option[T]) String() string { return value.Format(o) }

// List is an immutable sequence that == compares by content. The zero List is empty.
type List[T comparable] struct{ list[T] }

// ListOf is the list of vs.
func ListOf[T comparable](vs ...T) List[T] { return List[T]{value.Append(list[T]{}, vs...)} }

// Append is l followed by v. As a fold, List[T].Append keeps all that a node hears.
func (l List[T]) Append(v T) List[T] { return List[T]{value.Append(l.list, v)} }

// Len is the number of elements.
func (l List[T]) Len() int { return value.Len(l.list) }

// All yields the elements in order.
func (l List[T]) All() iter.Seq[T] { return slices.Values(value.Slice(l.list)) }

// String prints "[1, 2]".
func (l List[T]) String() string { return value.Format(l) }

// Set is an immutable set that == compares by content. The zero Set is empty. It keeps its elements in
// order, and so panics if T is not a type that an [At] may hold.
type Set[T comparable] struct{ set[T] }

// SetOf is the set of vs.
func SetOf[T comparable](vs ...T) Set[T] { return Set[T]{value.Insert(set[T]{}, vs...)} }

// With is s with v added.
func (s Set[T]) With(v T) Set[T] {
	if s.Has(v) {
		return s
	}
	return Set[T]{value.Insert(s.set, v)}
}

// Has reports whether v is in s.
func (s Set[T]) Has(v T) bool { return value.Contains(value.Members(s.set), v) }

// Len is the number of elements.
func (s Set[T]) Len() int { return value.Len(value.Members(s.set)) }

// All yields the elements in ascending order: false before true, None before Some, structs field by field.
func (s Set[T]) All() iter.Seq[T] { return slices.Values(value.Slice(value.Members(s.set))) }

// String prints "{1, 2}".
func (s Set[T]) String() string { return value.Format(s) }

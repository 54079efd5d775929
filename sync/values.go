package sync

import (
	"iter"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

type (
	option[T comparable]  = value.Option[T]
	list[T comparable]    = value.List[T]
	set[T comparable]     = value.Set[T]
	dict[K, V comparable] = value.Dict[K, V]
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

// Filter is o if its value satisfies f, and else None.
func (o Option[T]) Filter(f func(T) bool) Option[T] {
	v, ok := o.Get()
	return SomeIf(ok && f(v), v)
}

// MapOption is Some of f of o's value, or None if it has none.
func MapOption[A, B comparable](o Option[A], f func(A) B) Option[B] {
	if v, ok := o.Get(); ok {
		return Some(f(v))
	}
	return None[B]()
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

// At is the element at index i, from 0, or None if there is none.
func (l List[T]) At(i int) Option[T] {
	if i >= l.Len() {
		return None[T]()
	}
	return l.Prefix(i + 1).Last()
}

// Last is the last element, or None if l is empty.
func (l List[T]) Last() Option[T] { return Option[T]{value.Last(l.list)} }

// Prefix is the first n elements, or all of them if there are fewer.
func (l List[T]) Prefix(n int) List[T] { return List[T]{value.Prefix(l.list, n)} }

// HasPrefix reports whether l begins with prefix.
func (l List[T]) HasPrefix(prefix List[T]) bool { return l.Prefix(prefix.Len()) == prefix }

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

// Without is s with v removed.
func (s Set[T]) Without(v T) Set[T] {
	if !s.Has(v) {
		return s
	}
	return SetOf(lo.Without(value.Slice(value.Members(s.set)), v)...)
}

// Has reports whether v is in s.
func (s Set[T]) Has(v T) bool { return value.Contains(value.Members(s.set), v) }

// Len is the number of elements.
func (s Set[T]) Len() int { return value.Len(value.Members(s.set)) }

// All yields the elements in ascending order: false before true, None before Some, structs field by field.
func (s Set[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		members := value.Slice(value.Members(s.set))
		value.Order(value.PeersListed, reflect.TypeFor[T](), len(members), func(i int) any { return members[i] })
		slices.Values(members)(yield)
	}
}

// String prints "{1, 2}".
func (s Set[T]) String() string { return value.Format(s) }

// Dict is an immutable map that == compares by content. The zero Dict is empty.
type Dict[K, V comparable] struct{ dict[K, V] }

func (d Dict[K, V]) entries() []value.Entry[K, V] { return value.Slice(value.Entries(d.dict)) }

// Get is the value of a key, or None.
func (d Dict[K, V]) Get(key K) Option[V] {
	e, ok := lo.Find(d.entries(), func(e value.Entry[K, V]) bool { return e.Key == key })
	return SomeIf(ok, e.Value)
}

// With is d with key set to v.
func (d Dict[K, V]) With(key K, v V) Dict[K, V] {
	return Dict[K, V]{value.DictOf(append([]value.Entry[K, V]{{Key: key, Value: v}}, d.entries()...))}
}

// Without is d with key removed.
func (d Dict[K, V]) Without(key K) Dict[K, V] {
	return Dict[K, V]{value.DictOf(slices.DeleteFunc(d.entries(), func(e value.Entry[K, V]) bool { return e.Key == key }))}
}

// Len is the number of keys.
func (d Dict[K, V]) Len() int { return value.Len(value.Entries(d.dict)) }

// All yields the keys, in the order of [Set.All], with their values.
func (d Dict[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		entries := d.entries()
		value.Order(value.PeersListed, reflect.TypeFor[K](), len(entries), func(i int) any { return entries[i].Key })
		for _, e := range entries {
			if !yield(e.Key, e.Value) {
				return
			}
		}
	}
}

// String prints "{a: 1, b: 2}".
func (d Dict[K, V]) String() string { return value.Format(d) }

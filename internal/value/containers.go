// Package value is the reflection boundary: it validates, orders, prints, parses and encodes the
// values that nodes hold and send.
package value

import (
	"reflect"
	"slices"
	"unique"

	"github.com/samber/lo"
)

// Kind is the form of a value's type.
type Kind uint8

// The forms that a value can have. Invalid stands for every type that cannot be a value.
const (
	Invalid Kind = iota
	Bool
	Int
	Uint
	String
	Struct
	Array
	OptionKind
	ListKind
	SetKind // and Dict, which is a set of entries
	RoundKind
	PeerKind
	CertKind // like an Option of an Attested
)

// A container is an Option, List, Set or Dict, or a Round or Peer, whose one item is a number. The public types embed the ones below under an unexported
// name, which lets this package look inside them without adding to their exported methods.
type container interface {
	form() (Kind, reflect.Type)
	items() []any
	weight() int
}

type filler interface{ fill(items []any) }

// Option is the representation of sync.Option. The value of None is always the zero T.
type Option[T comparable] struct {
	value T
	some  bool
}

// Some wraps v.
func Some[T comparable](v T) Option[T] { return Option[T]{v, true} }

// Unwrap returns o's value and whether it has one.
func Unwrap[T comparable](o Option[T]) (T, bool) { return o.value, o.some }

func (Option[T]) form() (Kind, reflect.Type) { return OptionKind, reflect.TypeFor[T]() }

func (o Option[T]) items() []any {
	if o.some {
		return []any{o.value}
	}
	return nil
}

func (o *Option[T]) fill(items []any) {
	for _, v := range items {
		*o = Some(v.(T))
	}
}

// List is the representation of sync.List: interned cells, so that == compares contents.
type List[T comparable] struct{ last unique.Handle[cell[T]] }

type cell[T comparable] struct {
	before List[T]
	value  T
	length int
}

// Append returns l followed by vs.
func Append[T comparable](l List[T], vs ...T) List[T] {
	for _, v := range vs {
		l = List[T]{unique.Make(cell[T]{l, v, Len(l) + 1})}
	}
	return l
}

// Len is the length of l.
func Len[T comparable](l List[T]) int {
	if l == (List[T]{}) {
		return 0
	}
	return l.last.Value().length
}

// Slice copies out l's elements.
func Slice[T comparable](l List[T]) []T {
	out := make([]T, Len(l))
	for i := len(out) - 1; i >= 0; i-- {
		c := l.last.Value()
		out[i], l = c.value, c.before
	}
	return out
}

func (List[T]) form() (Kind, reflect.Type) { return ListKind, reflect.TypeFor[T]() }

func (l List[T]) items() []any { return Box(Slice(l)) }

func (l *List[T]) fill(items []any) { *l = Append(List[T]{}, Unbox[T](items)...) }

// Set is the representation of sync.Set: a list in the order of Compare, without repeats.
type Set[T comparable] struct{ sorted List[T] }

// Insert returns s with vs added.
func Insert[T comparable](s Set[T], vs ...T) Set[T] {
	all := append(Slice(s.sorted), vs...)
	slices.SortFunc(all, Compare)
	return Set[T]{Append(List[T]{}, slices.Compact(all)...)}
}

// Members lists s in order.
func Members[T comparable](s Set[T]) List[T] { return s.sorted }

func (Set[T]) form() (Kind, reflect.Type) { return SetKind, reflect.TypeFor[T]() }

func (s Set[T]) items() []any { return s.sorted.items() }

func (s *Set[T]) fill(items []any) { *s = Insert(Set[T]{}, Unbox[T](items)...) }

// Prefix is the first n elements of l, or all if it has fewer.
func Prefix[T comparable](l List[T], n int) List[T] {
	for Len(l) > max(n, 0) {
		l = l.last.Value().before
	}
	return l
}

// Last is the last element of l, if it has one.
func Last[T comparable](l List[T]) Option[T] {
	if l == (List[T]{}) {
		return Option[T]{}
	}
	return Some(l.last.Value().value)
}

// Entry is a key of a Dict with its value.
type Entry[K, V comparable] struct {
	Key   K
	Value V
}

func (e Entry[K, V]) String() string { return Format(e.Key) + ": " + Format(e.Value) }

func (Entry[K, V]) isEntry() {}

// Dict is the representation of sync.Dict: a Set in which no two entries have the same key.
type Dict[K, V comparable] struct{ entries[K, V] }

type entries[K, V comparable] = Set[Entry[K, V]]

// IsDict reports whether t, whose kind is SetKind, is a Dict.
func IsDict(t reflect.Type) bool {
	_, elem := KindOf(t)
	return elem.Implements(reflect.TypeFor[interface{ isEntry() }]())
}

// Entries lists d in order.
func Entries[K, V comparable](d Dict[K, V]) List[Entry[K, V]] { return d.sorted }

// DictOf keeps the first entry for each key.
func DictOf[K, V comparable](all []Entry[K, V]) Dict[K, V] {
	return Dict[K, V]{Insert(Set[Entry[K, V]]{}, lo.UniqBy(all, func(e Entry[K, V]) K { return e.Key })...)}
}

func (d *Dict[K, V]) fill(items []any) { *d = DictOf(Unbox[Entry[K, V]](items)) }

// Box erases the type of each element.
func Box[T any](vs []T) []any { return lo.ToAnySlice(vs) }

// Unbox is the inverse of Box.
func Unbox[T any](vs []any) []T { return lo.Map(vs, func(v any, _ int) T { return v.(T) }) }

// Contains reports whether v is in l.
func Contains[T comparable](l List[T], v T) bool {
	for l != (List[T]{}) {
		c := l.last.Value()
		if c.value == v {
			return true
		}
		l = c.before
	}
	return false
}

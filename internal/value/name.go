package value

import (
	"cmp"
	"fmt"
	"math/bits"
	"reflect"
	"slices"
	"strings"
	stdsync "sync"
	"unique"

	"github.com/samber/lo"
)

// A label is the number of a round or a peer. It is interned, so == compares numbers. And it lies behind a pointer to an
// interface, which fmt does not follow under any verb, so the author's code can reach it only through [Name.String].
// The zero label is the number 0.
type label struct{ handle unique.Handle[any] }

type labelled struct {
	number int
	watch  *Watch
}

// smallLabels spares most runs the cost of interning.
var smallLabels = func() (labels [256]label) {
	for n := 1; n < len(labels); n++ {
		labels[n] = label{unique.Make[any](labelled{number: n})}
	}
	return labels
}()

func labelOf(number int, watch *Watch) label {
	if number == 0 || watch == nil && uint(number) < uint(len(smallLabels)) {
		return smallLabels[number]
	}
	return label{unique.Make[any](labelled{number, watch})}
}

func (l label) open() labelled {
	if l == (label{}) {
		return labelled{}
	}
	return l.handle.Value().(labelled)
}

func (l label) items() []any { return []any{l.open().number} }
func (label) weight() int    { return 0 }

// fill takes a number, or a Name.
func (l *label) fill(items []any) {
	if name, ok := items[0].(Name); ok {
		*l = labelOf(name.Number, name.Watch)
		return
	}
	*l = labelOf(items[0].(int), nil)
}

// Round is the representation of sync.Round.
type Round struct{ label }

// RoundAt is the round with a number. watch is nil if that is its true one.
func RoundAt(number int, watch *Watch) Round { return Round{labelOf(number, watch)} }

// Before reports whether a is earlier than b.
func Before(a, b Round) bool {
	x, y := a.open(), b.open()
	noteMixed(x, y)
	return x.number < y.number
}

// Follows reports whether a is the round after b.
func Follows(a, b Round) bool {
	x, y := a.open(), b.open()
	noteMixed(x, y)
	x.watch.noteFollows()
	y.watch.noteFollows()
	if w := cmp.Or(x.watch, y.watch); w != nil && w.Adjacent != nil {
		return w.Adjacent(x.number, y.number)
	}
	return x.number == y.number+1
}

// noteMixed counts it as reading a round's number to compare it with one that was numbered elsewhere.
func noteMixed(x, y labelled) {
	if x.watch != y.watch && x.number != 0 && y.number != 0 {
		x.watch.note(RoundRead)
		y.watch.note(RoundRead)
	}
}

func (Round) form() (Kind, reflect.Type) { return RoundKind, reflect.TypeFor[int]() }

// Peer is the representation of sync.Peer. Its number is a node's index plus one, or 0 for nobody.
type Peer[R any] struct{ label }

// PeerAt is the node with an index.
func PeerAt[R any](index int) Peer[R] { return Peer[R]{labelOf(index+1, nil)} }

func (Peer[R]) form() (Kind, reflect.Type) { return PeerKind, reflect.TypeFor[int]() }
func (Peer[R]) role() reflect.Type         { return reflect.TypeFor[R]() }

// A Name is a round or a peer, apart from the value that holds it. The zero Round and nobody are not names.
type Name struct {
	Role   reflect.Type // nil for a round
	Number int          // a round's number, or a peer's index plus one
	Watch  *Watch       // nil unless a search or a proof has put it there
}

// String prints the name, and tells its watch so.
func (n Name) String() string {
	switch {
	case n.Role == nil:
		n.Watch.note(RoundRead)
		return fmt.Sprint(n.Number)
	case n.Number == 0:
		return "nobody"
	}
	n.Watch.note(PeerRead)
	return fmt.Sprint(strings.ToLower(TypeName(n.Role)), n.Number-1)
}

func nameOf(v any) Name {
	l := v.(interface{ open() labelled }).open()
	name := Name{Number: l.number, Watch: l.watch}
	if p, ok := v.(interface{ role() reflect.Type }); ok {
		name.Role = p.role()
	}
	return name
}

// naming remembers Holds: a reflect.Type → its list.
var naming stdsync.Map

// Holds lists the roles whose peers a value of type t can hold, with nil if it can hold rounds.
func Holds(t reflect.Type) []reflect.Type {
	return leaves(&naming, t, func(part reflect.Type, kind Kind) (reflect.Type, bool) {
		if kind != RoundKind && kind != PeerKind {
			return nil, false
		}
		return nameOf(reflect.Zero(part).Interface()).Role, true
	})
}

// leaves lists what leaf gives for the types within t, each once, and looks inside those that it does not take. It remembers the list.
func leaves(remembered *stdsync.Map, t reflect.Type, leaf func(reflect.Type, Kind) (reflect.Type, bool)) []reflect.Type {
	known, ok := remembered.Load(t)
	if !ok {
		var found []reflect.Type
		for queue, i := []reflect.Type{t}, 0; i < len(queue); i++ {
			kind, elem := KindOf(queue[i])
			switch given, taken := leaf(queue[i], kind); {
			case taken:
				found = append(found, given)
			case elem != nil:
				queue = lo.Union(queue, []reflect.Type{elem})
			case kind == Struct:
				queue = lo.Union(queue, PartTypes(queue[i]))
			}
		}
		known, _ = remembered.LoadOrStore(t, found)
	}
	return known.([]reflect.Type)
}

// Rename is v with each name replaced.
func Rename(v any, to func(Name) Name) any {
	t := reflect.TypeOf(v)
	if v == nil || len(Holds(t)) == 0 {
		return v
	}
	if kind, _ := KindOf(t); kind == RoundKind || kind == PeerKind {
		name := nameOf(v)
		if name.Number == 0 {
			return v
		}
		if renamed := to(name); renamed != name {
			return Compose(t, []any{renamed})
		}
		return v
	}
	parts, changed := Parts(v), false
	for i, part := range parts {
		parts[i] = Rename(part, to)
		changed = changed || parts[i] != part
	}
	if !changed {
		return v
	}
	return Compose(t, parts)
}

// Names lists the names in vs, with repeats.
func Names(vs ...any) (names []Name) {
	for _, v := range vs {
		findName(v, func(n Name) bool {
			names = append(names, n)
			return false
		})
	}
	return names
}

// findName gives found the names in v, until that reports true.
func findName(v any, found func(Name) bool) bool {
	t := reflect.TypeOf(v)
	if v == nil || len(Holds(t)) == 0 {
		return false
	}
	if kind, _ := KindOf(t); kind == RoundKind || kind == PeerKind {
		name := nameOf(v)
		return name.Number != 0 && found(name)
	}
	return slices.ContainsFunc(Parts(v), func(part any) bool { return findName(part, found) })
}

// Mix is a hash of a number.
func Mix(x uint64) uint64 {
	high, low := bits.Mul64(x^0x9e3779b97f4a7c15, 0xd1342543de82ef95)
	return high ^ low
}

// Blur hashes v with each peer replaced by what mark gives for it, whatever order that leaves its sets in.
func Blur(v any, mark func(Name) uint64) (h uint64) {
	if v == nil {
		return 0
	}
	switch kind, _ := KindOf(reflect.TypeOf(v)); {
	case kind == PeerKind && nameOf(v).Number > 0:
		return Mix(mark(nameOf(v)))
	case kind == PeerKind || kind == RoundKind || len(Holds(reflect.TypeOf(v))) == 0:
		for _, c := range appendContent(nil, v) {
			h = Mix(h + uint64(c))
		}
	case kind == SetKind:
		for _, part := range Parts(v) {
			h += Mix(Blur(part, mark))
		}
	default:
		for _, part := range Parts(v) {
			h = Mix(h + Blur(part, mark))
		}
	}
	return h
}

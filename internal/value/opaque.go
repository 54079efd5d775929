package value

import (
	"fmt"
	"math/bits"
	"reflect"
	"slices"
	"strings"
	stdsync "sync"
	"sync/atomic"

	"github.com/samber/lo"
)

// Round is the representation of sync.Round.
type Round struct{ n int }

// The high bits of a Round's number say that it is not the true one.
const (
	OrderOnly  = 1 << (bits.UintSize - 2) // it has lost which rounds are its neighbours
	Renumbered = 1 << (bits.UintSize - 3)
	probeShift = bits.UintSize - 9 // six bits for a Probe
)

// Place is a Round's number without its high bits.
func Place(number int) int { return number & (1<<probeShift - 1) }

// A Probe is carried by renumbered rounds, and counts how often one of them is printed. That is the one way for
// the author's code to see a number, and fmt would swallow a panic. Rounds carry the zero Probe by default.
type Probe int

var (
	prints [64]atomic.Uint64
	probes atomic.Uint64
)

// NewProbe is a Probe that the last 62 calls did not give.
func NewProbe() Probe { return Probe(1 + probes.Add(1)%63) }

// On is a renumbered round's number with p in it.
func (p Probe) On(number int) int { return number | int(p)<<probeShift }

// Prints grows whenever a round with p is printed.
func (p Probe) Prints() uint64 { return prints[p].Load() }

// Adjacency is what [Follows] panics with when a renumbering has lost the answer.
type Adjacency struct{}

// listings counts the times that peers were printed, or listed in their order.
var listings atomic.Uint64

// Listing notes that the author's code is about to see n values of type T in order.
func Listing[T comparable](n int) {
	if n > 1 && holdsPeers[T]() {
		listings.Add(1)
	}
}

// showings counts the times that a callback was given peers in their order.
var showings atomic.Uint64

// Showing is [Listing] for a callback, which can tell the order only if it writes to a variable around it.
func Showing[T comparable](n int) {
	if n > 1 && holdsPeers[T]() {
		showings.Add(1)
	}
}

// Showings is [Listings] for [Showing].
func Showings() uint64 { return showings.Load() }

func holdsPeers[T comparable]() bool {
	return slices.ContainsFunc(Holds(reflect.TypeFor[T]()), func(role reflect.Type) bool { return role != nil })
}

// Listings grows whenever any code in the process may have seen which peer is which.
func Listings() uint64 { return listings.Load() }

// RoundAt is the round with a number.
func RoundAt(n int) Round { return Round{n} }

// Before reports whether a is earlier than b.
func Before(a, b Round) bool { return a.n < b.n }

// Follows reports whether a is the round after b.
func Follows(a, b Round) bool {
	if (a.n|b.n)&OrderOnly != 0 {
		panic(Adjacency{})
	}
	return a.n == b.n+1 || b.n == 0 && Place(a.n) == 1 // the zero Round has no high bits
}

func (Round) form() (Kind, reflect.Type) { return RoundKind, reflect.TypeFor[int]() }
func (r Round) items() []any             { return []any{r.n} }
func (Round) weight() int                { return 0 }
func (r *Round) fill(items []any)        { r.n = items[0].(int) }

// Peer is the representation of sync.Peer: a node's index plus one, or 0 for nobody.
type Peer[R any] struct{ n int }

// PeerAt is the node with an index.
func PeerAt[R any](index int) Peer[R] { return Peer[R]{index + 1} }

func (Peer[R]) form() (Kind, reflect.Type) { return PeerKind, reflect.TypeFor[int]() }
func (p Peer[R]) items() []any             { return []any{p.n} }
func (Peer[R]) weight() int                { return 0 }
func (p *Peer[R]) fill(items []any)        { p.n = items[0].(int) }
func (Peer[R]) role() reflect.Type         { return reflect.TypeFor[R]() }

// A Name is a round or a peer, apart from the value that holds it. The zero Round and nobody are not names.
type Name struct {
	Role   reflect.Type // nil for a round
	Number int          // a round's number, or a peer's index plus one
}

func (n Name) String() string {
	switch {
	case n.Role == nil:
		if n.Number&Renumbered != 0 {
			prints[n.Number>>probeShift%len(prints)].Add(1)
		}
		return fmt.Sprint(Place(n.Number))
	case n.Number == 0:
		return "nobody"
	}
	listings.Add(1)
	return fmt.Sprint(strings.ToLower(TypeName(n.Role)), n.Number-1)
}

func nameOf(v any) (n Name) {
	if p, ok := v.(interface{ role() reflect.Type }); ok {
		n.Role = p.role()
	}
	n.Number = v.(container).items()[0].(int)
	return n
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

// Rename is v with each name's number replaced.
func Rename(v any, to func(Name) int) any {
	t := reflect.TypeOf(v)
	if v == nil || len(Holds(t)) == 0 {
		return v
	}
	parts, changed := Parts(v), false
	kind, _ := KindOf(t)
	for i, part := range parts {
		if kind != RoundKind && kind != PeerKind {
			parts[i] = Rename(part, to)
		} else if name := nameOf(v); name.Number != 0 {
			parts[i] = to(name)
		}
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
		Rename(v, func(n Name) int {
			names = append(names, n)
			return n.Number
		})
	}
	return names
}

// Blur hashes v with each peer replaced by what mark gives for it, whatever order that leaves its sets in.
func Blur(v any, mark func(Name) uint64) (h uint64) {
	mix := func(x uint64) uint64 {
		high, low := bits.Mul64(x^0x9e3779b97f4a7c15, 0xd1342543de82ef95)
		return high ^ low
	}
	if v == nil {
		return 0
	}
	switch kind, _ := KindOf(reflect.TypeOf(v)); {
	case kind == PeerKind && nameOf(v).Number > 0:
		return mix(mark(nameOf(v)))
	case kind == PeerKind || kind == RoundKind || len(Holds(reflect.TypeOf(v))) == 0:
		for _, c := range AppendKey(nil, v) {
			h = mix(h + uint64(c))
		}
	case kind == SetKind:
		for _, part := range Parts(v) {
			h += mix(Blur(part, mark))
		}
	default:
		for _, part := range Parts(v) {
			h = mix(h + Blur(part, mark))
		}
	}
	return h
}

// Idle stands for a value of any type at a node that takes no part: it is in another arm of a branch, or has
// ended or crashed. It is sent like any message, and never shown to the author's code.
type Idle struct{}

func (Idle) String() string { return "idle" }

// IsIdle reports whether v is Idle.
func IsIdle(v any) bool {
	_, idle := v.(Idle)
	return idle
}

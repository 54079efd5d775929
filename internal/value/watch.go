package value

import (
	"reflect"
	"slices"
	"sync/atomic"
)

// A Watch is told what the author's code learns of the names that carry it, beyond which are equal and which rounds come
// first. Telling it is a write and no panic, so neither a recover nor a goroutine can keep the word from arriving.
type Watch struct {
	counts  [leaks]atomic.Uint64
	follows atomic.Bool
	// Adjacent, if not nil, answers Follows for rounds whose numbers do not say.
	Adjacent func(later, earlier int) bool
}

// A Leak is a way to learn more of a name than a renaming keeps.
type Leak int

// The leaks.
const (
	RoundRead   Leak = iota // a round is printed
	PeerRead                // a peer is printed
	PeersListed             // peers are given in their order
	PeersShown              // they are given in their order to a callback, which can tell only if it is not pure
	leaks
)

// Leaks counts each Leak.
type Leaks [leaks]uint64

// Since is the leaks that l has beyond an earlier count.
func (l Leaks) Since(earlier Leaks) Leaks {
	for i := range l {
		l[i] -= earlier[i]
	}
	return l
}

// Anywhere is told of each leak in the process, whatever the name carries. While it hears nothing, no call needs a closer look.
var Anywhere Watch

// Leaks is all that w has been told of.
func (w *Watch) Leaks() (l Leaks) {
	for i := range l {
		l[i] = w.counts[i].Load()
	}
	return l
}

// AskedFollows reports whether a round that carries w has been given to [Follows].
func (w *Watch) AskedFollows() bool { return w.follows.Load() }

func (w *Watch) note(leak Leak) {
	Anywhere.counts[leak].Add(1)
	if w != nil {
		w.counts[leak].Add(1)
	}
}

func (w *Watch) noteFollows() {
	if w != nil && !w.follows.Load() {
		w.follows.Store(true)
	}
}

// trials counts the calls of During that are under way. Only then can a peer carry a watch.
var trials atomic.Int32

// During is the leaks of one call, all of whose names carry w.
func (w *Watch) During(call func()) Leaks {
	trials.Add(1)
	defer trials.Add(-1)
	before := w.Leaks()
	call()
	return w.Leaks().Since(before)
}

// Peerless reports whether no value of type t holds a peer. A type that is not valid may have an interface, which can hold anything.
func Peerless(t reflect.Type) bool {
	return !slices.ContainsFunc(Holds(t), func(role reflect.Type) bool { return role != nil }) && Validate(t) == nil
}

// Order notes that the author's code is about to get n values of type t in order. at gives each of them.
func Order(leak Leak, t reflect.Type, n int, at func(i int) any) {
	if n < 2 || Peerless(t) {
		return
	}
	Anywhere.counts[leak].Add(1)
	note := func(name Name) bool {
		if name.Role != nil {
			name.Watch.note(leak)
		}
		return name.Role != nil
	}
	for i := range n {
		if trials.Load() == 0 || findName(at(i), note) {
			return
		}
	}
}

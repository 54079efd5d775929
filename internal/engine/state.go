package engine

import (
	"slices"

	"github.com/samber/lo"
)

// An interner numbers distinct sequences of words.
type interner struct {
	table
	offsets []int
}

func (in *interner) intern(key []word) int {
	index, fresh := in.add(key, word(len(in.offsets)))
	if fresh {
		in.offsets = append(in.offsets, in.last)
	}
	return int(index)
}

// A header is the part of a node's state that no step changes.
type header struct {
	role    int // len(Roles) for the pseudo-node that holds the properties' memories
	tag     int
	fate    fate
	cloud   bool
	now     int  // the number of the iteration's round, if the program has rounds
	top     int  // the last place in the order that a forged round may have, if rounds are spread
	under   int  // the place, plus one, of the progress property whose assumption restricts its choices
	elected bool // whether that has it win an election
	// first and mail are 0, or one more than a pseudo-node's state. That has the values that a restart gives the
	// node, or the step and the message of each that waits to come late to it.
	first, mail     word
	twice, restarts int // of the ambient state: the budgets that are spent
}

// A fate is what a progress property assumes of a node. The zero fate assumes nothing.
type fate uint8

const (
	trusted fate = iota + 1 // every receiver hears it
	doomed                  // it crashes before the run ends, so the goal does not see it
)

// A state is a node's state, decoded. What its values mean depends on the layout at hand.
type state struct {
	header
	values  []any
	members word        // of a cloud, which has no values: a set of options
	names   *stateNames // once a renaming has asked
	keys    []string    // each value's value.Key, once a property has asked
}

func (w *worker) valueID(v any) word {
	if id, ok := w.ownValues[v]; ok {
		return id
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	id := w.valueIDs.of(v)
	w.ownValues[v] = id
	return id
}

func (w *worker) value(id word) any {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.valueIDs.values[id]
}

func (h header) words(key []word) []word {
	return append(key, word(h.role)<<4|lo.Ternary[word](h.elected, 8, 0)|lo.Ternary[word](h.cloud, 4, 0)|word(h.fate), word(h.tag), word(h.now), word(h.top), word(h.under),
		h.first, h.mail, word(h.twice<<16|h.restarts))
}

// headerOf is the inverse of words. It also returns the rest of the key.
func headerOf(key []word) (header, []word) {
	return header{int(key[0] >> 4), int(key[1]), fate(key[0] & 3), key[0]&4 != 0, int(key[2]), int(key[3]), int(key[4]), key[0]&8 != 0,
		key[5], key[6], int(key[7] >> 16), int(key[7] & 0xffff)}, key[8:]
}

// stateRef interns a state.
func (w *worker) stateRef(h header, values []any) word {
	w.key = h.words(w.key[:0])
	for _, v := range values {
		w.key = append(w.key, w.valueID(v))
	}
	return w.shared(&w.ownStates, &w.states, w.key)
}

func (w *worker) shared(own *table, all *interner, key []word) word {
	ref, ok := own.get(key)
	if !ok {
		ref, _ = own.add(key, w.refTo(w.internShared(all, key)))
	}
	return ref
}

func (e *engine) internShared(all *interner, key []word) int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return all.intern(key)
}

// slot returns &(*list)[i], growing the list to hold it.
func slot[T any](list *[]T, i int) *T {
	if i >= len(*list) {
		*list = append(*list, make([]T, i+1+len(*list)/2-len(*list))...)
	}
	return &(*list)[i]
}

func (w *worker) state(ref word) *state {
	if i := w.index(ref); i < len(w.decoded) && w.decoded[i] != nil {
		return w.decoded[i]
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	h, key := headerOf(w.states.key(w.states.offsets[w.index(ref)]))
	s := &state{header: h}
	if s.cloud {
		s.members, key = key[0], nil
	}
	for _, id := range key {
		s.values = append(s.values, w.valueIDs.values[id])
	}
	*slot(&w.decoded, w.index(ref)) = s
	return s
}

// An option is a state that a node may reach, with the fewest missed and forged messages that take
// it there. The cost is 0 unless the engine is tracing.
type option struct {
	state word
	cost  int
}

// offer adds an option to the set that takeOptions returns next.
func (w *worker) offer(state word, cost int) {
	if !w.tracing {
		cost = 0
	}
	if at := slot(&w.foundAt, w.index(state)); *at == 0 {
		w.found = append(w.found, option{state, cost})
		*at = int32(len(w.found))
	} else if o := &w.found[*at-1]; cost < o.cost {
		o.cost = cost
	}
}

// takeOptions interns the options offered. A single free option is just its state.
func (w *worker) takeOptions() word {
	found := w.found
	w.found = found[:0]
	for _, o := range found {
		w.foundAt[w.index(o.state)] = 0
	}
	if len(found) == 1 && found[0].cost == 0 {
		return found[0].state
	}
	slices.SortFunc(found, func(a, b option) int { return int(a.state) - int(b.state) })
	w.key = w.key[:0]
	for _, o := range found {
		w.key = append(w.key, o.state, word(o.cost))
	}
	return w.shared(&w.ownSets, &w.sets, w.key) | setFlag
}

// optionsOf is the inverse of takeOptions.
func (w *worker) optionsOf(ref word) []option {
	if ref&setFlag == 0 {
		return []option{{w.ref(ref), 0}}
	}
	options := slot(&w.options, w.index(ref))
	if *options == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		for key := w.sets.key(w.sets.offsets[w.index(ref)]); len(key) > 0; key = key[2:] {
			*options = append(*options, option{key[0], int(key[1])})
		}
	}
	return *options
}

package engine

import (
	"slices"

	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
)

// A worker holds one goroutine's caches of the engine's shared tables, and its scratch space.
type worker struct {
	*engine
	credit int
	trail  trail // of the world at hand, when tracing
	sinks  []*sink
	stages []stageCache
	observer

	ownValues map[any]word
	ownStates table
	ownSets   table
	decoded   []*state   // by state index
	options   [][]option // by set index
	carried   []word     // by state index: the state without its dead fields, plus one
	calls     map[*graph.Func]*usage

	key, product, base, added []word
	memories                  []any
	found                     []option
	foundAt                   []int32 // by state index: its place in found, plus one
	walk                      classWalk

	_ [64]byte // keeps two workers out of one cache line
}

func newWorker(e *engine) *worker {
	w := &worker{engine: e, ownValues: map[any]word{}, calls: map[*graph.Func]*usage{}}
	w.stages = make([]stageCache, len(e.plan.stages))
	for i := range w.stages {
		w.stages[i] = stageCache{worker: w, stage: &e.plan.stages[i], number: word(i)}
	}
	w.observer.worker, w.derivations = w, map[graph.Pos]int{}
	return w
}

// An interner numbers distinct sequences of words.
type interner struct {
	table
	offsets []int
}

func (in *interner) intern(key []word) int {
	offset := len(in.entries)
	index, fresh := in.add(key, word(len(in.offsets)))
	if fresh {
		in.offsets = append(in.offsets, offset)
	}
	return int(index)
}

// A header is the part of a node's state that no step changes.
type header struct {
	role int // len(Roles) for the pseudo-node that holds the properties' memories
	tag  int
	fate fate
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
	values []any
	keys   []string // each value's value.Key, once a property has asked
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
	return append(key, word(h.role)<<2|word(h.fate), word(h.tag))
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
	key := w.states.key(w.states.offsets[w.index(ref)])
	s := &state{header: header{int(key[0] >> 2), int(key[1]), fate(key[0] & 3)}}
	for _, id := range key[2:] {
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

// repeats is how often to repeat the n-th call of one of the author's functions. The engine trusts
// its tables for ever after, so it tests early calls hard and later ones now and then.
func repeats(n int) int {
	switch {
	case n < 32:
		return 16
	case n < 1024 || n%32 == 0:
		return 1
	}
	return 0
}

// usage is what a worker knows of one of the author's functions.
type usage struct {
	calls int
	heavy bool // whether it has returned a large value
}

func (w *worker) call(f *graph.Func, args [graph.MaxArgs]any) any {
	u := w.calls[f]
	if u == nil {
		u = new(usage)
		w.calls[f] = u
	}
	w.beforeCall(8)
	result, repeat, work := f.Call(args), repeats(u.calls), 0
	if u.calls++; repeat > 0 || u.heavy { // weighing a value costs about as much as making it
		work = value.Weight(result) / 64
		u.heavy = u.heavy || work > 16
		w.tick(work)
	}
	for range repeat {
		w.beforeCall(work)
		f.Confirm(args, result)
	}
	return result
}

// An env is the values that one node has so far, by slot.
type env struct {
	header
	slots []any
}

func (w *worker) open(s *state, l layout) env {
	en := env{s.header, make([]any, w.prog.Roles[s.role].Slots)}
	for i, e := range l {
		if e != nil {
			en.slots[e.Slot] = s.values[i]
		}
	}
	return en
}

func (w *worker) eval(en env, e *graph.Expr) any {
	switch {
	case e == nil:
		return nil
	case en.slots[e.Slot] != nil:
		return en.slots[e.Slot]
	case e.Op != graph.Apply:
		return e.Eval(en.tag, nil)
	}
	var args [graph.MaxArgs]any
	for i, arg := range e.Args {
		args[i] = w.eval(en, arg)
	}
	en.slots[e.Slot] = w.call(e.Func, args)
	return en.slots[e.Slot]
}

// seal is the state that holds en's values of l.
func (w *worker) seal(en env, l layout) word {
	values := make([]any, 0, 8)
	for _, e := range l {
		values = append(values, w.eval(en, e))
	}
	return w.stateRef(en.header, values)
}

package search

import (
	"cmp"
	"reflect"
	"slices"
	stdsync "sync"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/internal/value"
)

// An observer is one worker's way to show a world of records to the properties.
//
// A property may read the world from inside a Map that it is reading, or from several goroutines. So
// the author's functions run only while nothing is locked and no buffer is in use, and their results
// are never cached: a function that reads the world gives another result in the next one.
type observer struct {
	*eval.Worker
	memo     memo
	reads    *reads
	aspects  []*core.Expr
	sliced   []bool      // by aspect, if not nil: whether the worlds at hand may lack it
	strayed  atomic.Bool // whether a property has read such a one
	looks    eval.Calls
	watch    *value.Watch // that the world's names carry, during a trial
	carried  []word
	memories []any

	reading     stdsync.Mutex // guards what follows, and the worker's caches while a property runs
	world       []word
	fieldKeys   [][]string // by state index and place: the value.Key
	keyOf       map[any]string
	derivations map[core.Pos]int
	keys        []string
	tallies     []core.Tally

	_ [64]byte // keeps two workers out of one cache line
}

// newObservers has one for each worker, with room for so many answers of the properties.
func newObservers(e *eval.Evaluator, answers int, r *reads) []*observer {
	early, aspects := new(atomic.Int64), aspectsOf(e.Prog, e.Properties)
	return lo.Map(e.Workers, func(w *eval.Worker, _ int) *observer {
		return &observer{
			Worker: w, reads: r, aspects: aspects, looks: eval.Calls{Early: early}, derivations: map[core.Pos]int{},
			memo: memo{room: answers, read: make([]atomic.Bool, len(aspects))},
		}
	})
}

func (o *observer) Program() *core.Program { return o.Prog }

func (o *observer) Census(e *core.Expr) []core.Tally {
	role := o.Prog.Observable(e)
	o.notice(e)
	if e.Op == core.Read {
		o.needs(e.Index)
		place := o.Place(e.Index)
		return o.tally(role, func(i int, s *intern.State) (any, string) {
			v, key := o.field(e, s), intern.Slot(intern.Slot(&o.fieldKeys, o.Index(o.world[i])), place)
			if *key == "" {
				*key = value.Key(v)
			}
			return v, *key
		})
	}
	states, repeat := o.visible(role, e.Pos)
	derived := make([]any, len(states))
	for i, s := range states {
		if s != nil {
			derived[i] = o.derive(e, s, repeat)
		}
	}
	return o.tally(role, func(i int, _ *intern.State) (any, string) {
		key, ok := o.keyOf[derived[i]]
		if !ok {
			if o.keyOf == nil || len(o.keyOf) > 1<<16 {
				o.keyOf = map[any]string{}
			}
			key = value.Key(derived[i])
			o.keyOf[derived[i]] = key
		}
		return derived[i], key
	})
}

// notice notes that a property reads e.
func (o *observer) notice(e *core.Expr) {
	aspect := slices.Index(o.aspects, e)
	if aspect < 0 {
		for _, arg := range e.Args {
			o.notice(arg)
		}
		return
	}
	o.memo.notice(aspect)
	if o.sliced != nil && o.sliced[aspect] {
		o.strayed.Store(true)
	}
}

// field is what a property reads in a state. Once it has strayed any value will do, as the search then begins again.
func (o *observer) field(read *core.Expr, s *intern.State) any {
	if o.strayed.Load() {
		return reflect.Zero(read.Type).Interface()
	}
	return o.Prog.Present(read.Index, s.Values[o.Place(read.Index)])
}

func visibleAs(s *intern.State, role int) bool { return s.Role == role && s.Fate != intern.Doomed }

// visible lists the states of a role by their place in the world, with how often to repeat the calls
// of an expression. A property may make its expressions anew each time, so they count by their source.
func (o *observer) visible(role int, pos core.Pos) (states []*intern.State, repeat int) {
	o.reading.Lock()
	defer o.reading.Unlock()
	states = make([]*intern.State, len(o.world))
	for i, class := range o.world {
		if s := o.State(class); visibleAs(s, role) {
			states[i] = s
		}
	}
	o.derivations[pos]++
	return states, eval.Repeats(o.derivations[pos] - 1)
}

// tally counts the values that read gives, with their value.Key, for the states of a role.
func (o *observer) tally(role int, read func(place int, s *intern.State) (any, string)) []core.Tally {
	o.reading.Lock()
	defer o.reading.Unlock()
	if cap(o.tallies)-len(o.tallies) < len(o.world) {
		o.tallies = make([]core.Tally, 0, max(256, len(o.world))) // never reused: a property may keep a bag
	}
	tallies, keys := o.tallies[len(o.tallies):], o.keys[:0]
	for place, class := range o.world {
		s := o.State(class)
		if !visibleAs(s, role) {
			continue
		}
		v, key := read(place, s)
		weight := o.Count(class) * o.Prog.Roles[role].Weight(s.Tag)
		if i, found := slices.BinarySearch(keys, key); found {
			tallies[i].Count += o.Count(class)
			tallies[i].Weight += weight
		} else {
			keys, tallies = append(keys, ""), append(tallies, core.Tally{})
			copy(keys[i+1:], keys[i:])
			copy(tallies[i+1:], tallies[i:])
			keys[i], tallies[i] = key, core.Tally{Value: v, Count: o.Count(class), Weight: weight}
		}
	}
	o.keys, o.tallies = keys, o.tallies[:len(o.tallies)+len(tallies)]
	return tallies
}

// derive is Expr.Eval that tests each function for determinism.
func (o *observer) derive(e *core.Expr, s *intern.State, repeat int) any {
	if e.Op != core.Apply {
		return e.Eval(0, func(read *core.Expr) any {
			if read.Op == core.Now {
				return read.Make(s.Now, cmp.Or(o.watch, o.RoundWatch()))
			}
			o.needs(read.Index)
			return o.field(read, s)
		})
	}
	var args [core.MaxArgs]any
	for i, arg := range e.Args {
		args[i] = o.derive(arg, s, repeat)
	}
	result := e.Func.Call(args)
	for range repeat {
		e.Func.Confirm(args, result)
	}
	return result
}

// look shows a world to the calls that follow, and returns how often to repeat each of them.
func (o *observer) look(world []word) int {
	o.world = world
	return o.looks.Repeats()
}

func (o *observer) reached(p *core.Property, repeat int) bool {
	o.BeforeCall(8)
	before := value.Anywhere.Leaks()
	reached := p.Reached(o)
	o.afterCall()
	for range repeat {
		o.BeforeCall(8)
		if p.Reached(o) != reached {
			p.Unstable()
		}
	}
	o.try(p, nil, symmetry.TrialSince(before, repeat), func(func(any) any) bool { return p.Reached(o) == reached })
	return reached
}

func (o *observer) advance(p *core.Property, initial bool, memory any, repeat int) (any, bool) {
	o.BeforeCall(8)
	before := value.Anywhere.Leaks()
	next, broken := p.Advance(initial, memory, o)
	o.afterCall()
	if next != memory {
		o.Tick(value.Weight(next) / 64)
	}
	for range repeat {
		o.BeforeCall(8)
		if again, err := p.Advance(initial, memory, o); again != next || (err == nil) != (broken == nil) {
			p.Unstable()
		}
	}
	if broken == nil {
		o.try(p, memory, symmetry.TrialSince(before, repeat), func(rename func(any) any) bool {
			again, err := p.Advance(initial, rename(memory), o)
			return err == nil && again == rename(next)
		})
	}
	return next, broken == nil
}

// try puts a call of a property on trial if it needs that. An error may print rounds, so a violation is left to the run that shows it.
func (o *observer) try(p *core.Property, memory any, t symmetry.Trial, same func(rename func(any) any) bool) {
	if !o.Needs(t) {
		return
	}
	world := o.world
	defer func() { o.world, o.watch = world, nil }()
	o.Reducer.TryProperty(p, world, memory, t, func(m symmetry.Mirror) bool {
		o.world, o.watch = m.World, m.Watch
		return same(m.Rename)
	})
}

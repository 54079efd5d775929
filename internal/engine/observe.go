package engine

import (
	"cmp"
	"slices"
	stdsync "sync"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// An observer shows a world of records to the properties.
//
// A property may read the world from inside a Map that it is reading, or from several goroutines. So
// the author's functions run only while nothing is locked and no buffer is in use, and their results
// are never cached: a function that reads the world gives another result in the next one.
type observer struct {
	worker *worker
	looks  int
	trial  *value.Watch // that the world's names carry, during one

	reading     stdsync.Mutex // guards what follows, and the worker's caches while a property runs
	world       []word
	keyOf       map[any]string
	derivations map[core.Pos]int
	keys        []string
	tallies     []core.Tally
}

func (o *observer) Program() *core.Program { return o.worker.prog }

func (o *observer) Census(e *core.Expr) []core.Tally {
	w := o.worker
	role := w.prog.Observable(e)
	if e.Op == core.Read {
		w.sight.notice(e.Index)
		place := slices.Index(w.plan.fields[role], e.Index)
		return o.tally(role, func(_ int, s *state) (any, string) {
			if s.keys == nil {
				s.keys = make([]string, len(s.values))
			}
			if s.keys[place] == "" {
				s.keys[place] = value.Key(w.prog.Present(e.Index, s.values[place]))
			}
			return s.values[place], s.keys[place]
		})
	}
	states, repeat := o.visible(role, e.Pos)
	derived := make([]any, len(states))
	for i, s := range states {
		if s != nil {
			derived[i] = o.derive(e, s, repeat)
		}
	}
	return o.tally(role, func(i int, _ *state) (any, string) {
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

func (s *state) visibleAs(role int) bool { return s.role == role && s.fate != doomed }

// visible lists the states of a role by their place in the world, with how often to repeat the calls
// of an expression. A property may make its expressions anew each time, so they count by their source.
func (o *observer) visible(role int, pos core.Pos) (states []*state, repeat int) {
	o.reading.Lock()
	defer o.reading.Unlock()
	states = make([]*state, len(o.world))
	for i, class := range o.world {
		if s := o.worker.state(class); s.visibleAs(role) {
			states[i] = s
		}
	}
	o.derivations[pos]++
	return states, repeats(o.derivations[pos] - 1)
}

// tally counts the values that read gives, with their value.Key, for the states of a role.
func (o *observer) tally(role int, read func(place int, s *state) (any, string)) []core.Tally {
	o.reading.Lock()
	defer o.reading.Unlock()
	w := o.worker
	if cap(o.tallies)-len(o.tallies) < len(o.world) {
		o.tallies = make([]core.Tally, 0, max(256, len(o.world))) // never reused: a property may keep a bag
	}
	tallies, keys := o.tallies[len(o.tallies):], o.keys[:0]
	for place, class := range o.world {
		s := w.state(class)
		if !s.visibleAs(role) {
			continue
		}
		v, key := read(place, s)
		if i, found := slices.BinarySearch(keys, key); found {
			tallies[i].Count += w.count(class)
		} else {
			keys, tallies = append(keys, ""), append(tallies, core.Tally{})
			copy(keys[i+1:], keys[i:])
			copy(tallies[i+1:], tallies[i:])
			keys[i], tallies[i] = key, core.Tally{Value: v, Count: w.count(class)}
		}
	}
	o.keys, o.tallies = keys, o.tallies[:len(o.tallies)+len(tallies)]
	return tallies
}

// derive is Expr.Eval that tests each function for determinism.
func (o *observer) derive(e *core.Expr, s *state, repeat int) any {
	if w := o.worker; e.Op != core.Apply {
		return e.Eval(0, func(read *core.Expr) any {
			if read.Op == core.Now {
				return read.Make(s.now, cmp.Or(o.trial, w.roundWatch()))
			}
			w.sight.notice(read.Index)
			return w.prog.Present(read.Index, s.values[slices.Index(w.plan.fields[s.role], read.Index)])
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
	o.looks++
	return repeats(o.looks - 1)
}

func (o *observer) reached(p *core.Property, repeat int) bool {
	o.worker.beforeCall(8)
	before := value.Anywhere.Leaks()
	reached := p.Reached(o)
	o.worker.checkFollows()
	for range repeat {
		if o.worker.beforeCall(8); p.Reached(o) != reached {
			p.Unstable()
		}
	}
	o.inMirrors(p, nil, trialSince(before, repeat), func(func(any) any) bool { return p.Reached(o) == reached })
	return reached
}

func (o *observer) advance(p *core.Property, initial bool, memory any, repeat int) (any, bool) {
	o.worker.beforeCall(8)
	before := value.Anywhere.Leaks()
	next, broken := p.Advance(initial, memory, o)
	o.worker.checkFollows()
	if next != memory {
		o.worker.tick(value.Weight(next) / 64)
	}
	for range repeat {
		o.worker.beforeCall(8)
		if again, err := p.Advance(initial, memory, o); again != next || (err == nil) != (broken == nil) {
			p.Unstable()
		}
	}
	if broken == nil {
		o.inMirrors(p, memory, trialSince(before, repeat), func(rename func(any) any) bool {
			again, err := p.Advance(initial, rename(memory), o)
			return err == nil && again == rename(next)
		})
	}
	return next, broken == nil
}

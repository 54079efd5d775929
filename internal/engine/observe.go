package engine

import (
	"slices"

	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
)

// An observer shows a world of records to the properties, and carries it into the next iteration.
type observer struct {
	worker      *worker
	world       []word
	carried     []word // by state index: the state without its dead fields, plus one
	derived     map[derivedKey]keyed
	derivations map[graph.Pos]int
	keys        []string
	tallies     []graph.Tally
	memories    []any
	looks       int
}

type derivedKey struct {
	expr  *graph.Expr
	state *state
}

// keyed is a value with its value.Key.
type keyed struct {
	value any
	key   string
}

func (o *observer) Program() *graph.Program { return o.worker.prog }

func (o *observer) Census(e *graph.Expr) []graph.Tally {
	w := o.worker
	role := w.prog.Observable(e)
	if cap(o.tallies)-len(o.tallies) < len(o.world) {
		o.tallies = make([]graph.Tally, 0, max(256, len(o.world))) // never reused: a property may keep a bag
	}
	tallies, keys := o.tallies[len(o.tallies):], o.keys[:0]
	for _, class := range o.world {
		s := w.state(class)
		if s.role != role || s.fate == doomed {
			continue
		}
		v := o.read(e, s)
		if i, found := slices.BinarySearch(keys, v.key); found {
			tallies[i].Count += w.count(class)
		} else {
			keys, tallies = append(keys, ""), append(tallies, graph.Tally{})
			copy(keys[i+1:], keys[i:])
			copy(tallies[i+1:], tallies[i:])
			keys[i], tallies[i] = v.key, graph.Tally{Value: v.value, Count: w.count(class)}
		}
	}
	o.keys, o.tallies = keys, o.tallies[:len(o.tallies)+len(tallies)]
	return tallies
}

func (o *observer) read(e *graph.Expr, s *state) keyed {
	w := o.worker
	place := func(read *graph.Expr) int { return slices.Index(w.plan.fields[s.role], read.Index) }
	if e.Op == graph.Read {
		i := place(e)
		if s.keys == nil {
			s.keys = make([]string, len(s.values))
		}
		if s.keys[i] == "" {
			s.keys[i] = value.Key(w.prog.Present(e.Index, s.values[i]))
		}
		return keyed{s.values[i], s.keys[i]}
	}
	v, ok := o.derived[derivedKey{e, s}]
	if !ok {
		if o.derived == nil || len(o.derived) > 1<<16 {
			o.derived = map[derivedKey]keyed{}
		}
		v.value = o.derive(e, func(read *graph.Expr) any { return w.prog.Present(read.Index, s.values[place(read)]) })
		v.key = value.Key(v.value)
		o.derived[derivedKey{e, s}] = v
	}
	return v
}

// derive is Expr.Eval that tests each function for determinism, as the cache would hide a second answer.
// A property may make its expressions anew in each call, so calls are counted by their place in the source.
func (o *observer) derive(e *graph.Expr, field func(*graph.Expr) any) any {
	if e.Op != graph.Apply {
		return e.Eval(0, field)
	}
	var args [graph.MaxArgs]any
	for i, arg := range e.Args {
		args[i] = o.derive(arg, field)
	}
	result := e.Func.Call(args)
	for range repeats(o.derivations[e.Pos]) {
		e.Func.Confirm(args, result)
	}
	o.derivations[e.Pos]++
	return result
}

// look shows a world to the calls that follow, and returns how often to repeat each of them.
func (o *observer) look(world []word) int {
	o.world = world
	o.looks++
	return repeats(o.looks - 1)
}

func (o *observer) reached(p *graph.Property, repeat int) bool {
	reached := p.Reached(o)
	for range repeat {
		if p.Reached(o) != reached {
			p.Unstable()
		}
	}
	return reached
}

func (o *observer) advance(p *graph.Property, initial bool, memory any, repeat int) (any, bool) {
	next, broken := p.Advance(initial, memory, o)
	for range repeat {
		if again, err := p.Advance(initial, memory, o); again != next || (err == nil) != (broken == nil) {
			p.Unstable()
		}
	}
	return next, broken == nil
}

// carry drops from a world of records the properties' memories, and the fields that the next
// iteration does not read. It also returns the state that held the memories, if there was one.
func (w *worker) carry(world []word) (_ []word, memories word) {
	out := w.product[:0]
	for _, class := range world {
		if next := w.carryState(class); next&setFlag == 0 {
			out = w.insert(out, next|class&w.mask)
		} else {
			memories = class
		}
	}
	w.product = out
	return out, memories
}

func (w *worker) carryState(class word) word {
	next := slot(&w.carried, w.index(class))
	if *next != 0 {
		return *next - 1
	}
	s := w.state(class)
	if s.role == len(w.prog.Roles) {
		*next = setFlag + 1
		return setFlag
	}
	var values []any
	for _, read := range w.plan.carried[s.role] {
		values = append(values, s.values[slices.Index(w.plan.fields[s.role], read.Index)])
	}
	*next = w.stateRef(s.header, values) + 1
	return *next - 1
}

// starts lists a node's record states before the first iteration, each with inputs that give it.
func (w *worker) starts(role, node int) (states []word, inputs [][]any) {
	p := w.prog
	chosen := make([]any, len(p.Inputs))
	var pick func(i int)
	pick = func(i int) {
		switch {
		case i == len(p.Inputs):
			var values []any
			en := env{slots: make([]any, p.Roles[role].Slots), header: header{role: role, tag: node}}
			for _, f := range w.plan.fields[role] {
				graph.Walk([]*graph.Expr{p.Fields[f].Init}, func(e *graph.Expr) {
					if e.Op == graph.Input {
						en.slots[e.Slot] = chosen[e.Index]
					}
				})
				values = append(values, w.eval(en, p.Fields[f].Init))
			}
			w.tick(8)
			states = append(states, w.stateRef(header{role: role, tag: w.tags[role][node]}, values))
			inputs = append(inputs, slices.Clone(chosen))
		case p.Inputs[i].Role != role:
			pick(i + 1)
		default:
			for _, chosen[i] = range p.Inputs[i].At(node) {
				pick(i + 1)
			}
		}
	}
	pick(0)
	return states, inputs
}

// inputs is the set of all declared inputs, as worlds of records.
func (e *engine) inputs() *worldSet {
	w := e.workers[0]
	var product []word
	for role := range e.prog.Roles {
		for node := range e.prog.Roles[role].Good() {
			states, _ := w.starts(role, node)
			for _, s := range states {
				w.offer(s, 0)
			}
			product = e.insert(product, w.takeOptions()|1)
		}
	}
	e.levels, w.trail = []*worldSet{{}}, trail{}
	w.emit(product)
	w.closeSinks()
	return e.drain()
}

package engine

import (
	"slices"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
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
	sight sight

	ownValues map[any]word
	ownStates table
	ownSets   table
	decoded   []*state   // by state index
	options   [][]option // by set index
	carried   []word     // by state index: the state without its dead fields, plus one
	calls     map[*core.Func]*usage

	ownWatch    *value.Watch     // for the names of a call that is on trial
	ordersTried map[core.Pos]int // of peers, by function

	key, product, base, added         []word
	renaming                          renaming
	renamings, tagged                 table // a state with the new numbers of its names; alone, with a new tag, or with new mail → a state
	held                              []int
	renameKey, renumbered, dealtWorld []word
	memories                          []any
	found                             []option
	foundAt                           []int32 // by state index: its place in found, plus one
	walk                              classWalk

	_ [64]byte // keeps two workers out of one cache line
}

func newWorker(e *engine) *worker {
	w := &worker{engine: e, ownWatch: &value.Watch{}, ownValues: map[any]word{}, calls: map[*core.Func]*usage{}, ordersTried: map[core.Pos]int{}}
	w.stages = make([]stageCache, len(e.plan.stages))
	for i := range w.stages {
		w.stages[i] = stageCache{worker: w, stage: &e.plan.stages[i], place: word(i)}
	}
	w.worker, w.derivations = w, map[core.Pos]int{}
	w.sight.read = make([]atomic.Bool, len(e.prog.Fields))
	return w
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

func (w *worker) usageOf(f *core.Func) *usage {
	u := w.calls[f]
	if u == nil {
		u = new(usage)
		w.calls[f] = u
	}
	return u
}

// weigh counts a call, and returns the work of making its result. Weighing costs about as much, so it is
// mostly left out for a function whose results have been small.
func (w *worker) weigh(u *usage, result any, repeat int) (work int) {
	if u.calls++; repeat > 0 || u.heavy {
		work = value.Weight(result) / 64
		u.heavy = u.heavy || work > 16
		w.tick(work)
	}
	return work
}

func (w *worker) call(f *core.Func, args [core.MaxArgs]any) any {
	u := w.usageOf(f)
	w.beforeCall(8)
	before := value.Anywhere.Leaks()
	result, repeat := f.Call(args), repeats(u.calls)
	w.checkFollows()
	work := w.weigh(u, result, repeat)
	for range repeat {
		w.beforeCall(work)
		f.Confirm(args, result)
	}
	if t := trialSince(before, repeat); w.blind && t != (trial{}) {
		given := slices.Clone(args[:])
		w.confirmBlind(f, given, result, t, func(rename func(any) any) any {
			return f.Call([core.MaxArgs]any(lo.Map(given, func(v any, _ int) any { return rename(v) })))
		})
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

func (w *worker) eval(en env, e *core.Expr) any {
	switch {
	case e == nil:
		return nil
	case en.slots[e.Slot] != nil:
		return en.slots[e.Slot]
	case e.Op == core.Now:
		return e.Make(en.now, w.roundWatch())
	case e.Op != core.Apply:
		return e.Eval(en.tag, nil)
	}
	var args [core.MaxArgs]any
	for i, arg := range e.Args {
		args[i] = w.eval(en, arg)
	}
	en.slots[e.Slot] = w.call(e.Func, args)
	return en.slots[e.Slot]
}

func (w *worker) values(en env, l layout) []any {
	values := make([]any, 0, 8)
	for _, e := range l {
		values = append(values, w.eval(en, e))
	}
	return values
}

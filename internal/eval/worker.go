package eval

import (
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// A Worker is one goroutine's part of an evaluator: its caches and its scratch space.
type Worker struct {
	*Evaluator
	*intern.Cache
	Reducer *symmetry.Reducer
	Number  int          // its place among the Workers
	Trail   intern.Trail // of the world at hand, when tracing

	sinks     []*intern.Sink // by level
	divert    func([]word)   // if not nil, it takes their place
	nowhere   intern.Link    // where the trail of a diverted product comes from
	stages    []stageCache
	elections electionCache
	calls     map[*core.Func]*usage

	condenser intern.Condenser

	product, base, added []word
	opening, slots       []any // of open, and of bind
	walk                 classWalk

	_ [64]byte // keeps two workers out of one cache line
}

func newWorker(e *Evaluator, number int) *Worker {
	w := &Worker{Evaluator: e, Cache: e.store.NewCache(), Number: number, calls: map[*core.Func]*usage{}}
	w.Reducer, w.condenser.Cache = e.NewReducer(w.Cache), w.Cache
	w.forgetStages()
	return w
}

// forgetStages gives the worker an empty cache for each stage of the plan.
func (w *Worker) forgetStages() {
	w.setStages(w.plan.stages)
	w.elections = w.newElectionCache()
}

func (w *Worker) setStages(stages []stage) {
	w.stages = make([]stageCache, len(stages))
	for i := range w.stages {
		w.stages[i] = stageCache{Worker: w, stage: &stages[i], place: word(i)}
	}
}

// flag is a bool as part of a key.
func flag(set bool) word {
	if set {
		return 1
	}
	return 0
}

// An env is the values that one node has so far, by slot.
type env struct {
	intern.Header
	slots []any
}

// open lasts until the next call.
func (w *Worker) open(s *intern.State, l layout) env {
	w.opening = append(w.opening[:0], make([]any, w.Prog.Roles[s.Role].Slots)...)
	en := env{s.Header, w.opening}
	for i, e := range l {
		if e != nil {
			en.slots[e.Slot] = s.Values[i]
		}
	}
	return en
}

func (w *Worker) eval(en env, e *core.Expr) any {
	switch {
	case e == nil:
		return nil
	case en.slots[e.Slot] != nil:
		return en.slots[e.Slot]
	case e.Op == core.Now:
		return e.Make(en.Now, w.RoundWatch())
	case e.Op != core.Apply:
		return e.Eval(en.Tag, nil)
	}
	if nothing := w.silence(en, e); nothing != nil {
		return nothing
	}
	var args [core.MaxArgs]any
	for i, arg := range e.Args {
		args[i] = w.eval(en, arg)
	}
	en.slots[e.Slot] = w.call(e.Func, args)
	return en.slots[e.Slot]
}

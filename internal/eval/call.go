package eval

import (
	"sync/atomic"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/internal/value"
)

// Repeats is how often to repeat the n-th call of one of the author's functions. The evaluator trusts
// its tables for ever after, so it tests early calls hard and later ones now and then.
func Repeats(n int) int {
	switch {
	case n < 32:
		return 16
	case n < earlyCalls || n%32 == 0:
		return 1
	}
	return 0
}

const earlyCalls = 1024

// A Calls is one worker's count of the calls of one of the author's functions. The early ones are counted for all workers together.
type Calls struct {
	Early *atomic.Int64
	count int
}

// Repeats counts a call, and says how often to repeat it.
func (c *Calls) Repeats() int {
	if c.count < earlyCalls {
		c.count = int(c.Early.Add(1))
	} else {
		c.count++
	}
	return Repeats(c.count - 1)
}

// usage is what a worker knows of one of the author's functions.
type usage struct {
	Calls
	heavy      bool  // whether it has returned a large value
	passengers []int // the places at which it is given one
}

func (w *Worker) usageOf(f *core.Func) *usage {
	u := w.calls[f]
	if u == nil {
		early := w.early.Of([]word{w.ValueID(f)}, func() *atomic.Int64 { return new(atomic.Int64) })
		u = &usage{Calls: Calls{Early: early}}
		if w.Passengers != nil {
			u.passengers = w.Passengers.args[f]
		}
		w.calls[f] = u
	}
	return u
}

// weigh returns the work of making a result. Weighing costs about as much, so it is
// mostly left out for a function whose results have been small.
func (w *Worker) weigh(u *usage, result any, repeat int) (work int) {
	if repeat > 0 || u.heavy {
		work = value.Weight(result) / 64
		u.heavy = u.heavy || work > 16
		w.Tick(work)
	}
	return work
}

func (w *Worker) call(f *core.Func, args [core.MaxArgs]any) any {
	u := w.usageOf(f)
	w.BeforeCall(8)
	before := value.Anywhere.Leaks()
	result, repeat := f.Call(args), u.Repeats()
	w.CheckFollows()
	work := w.weigh(u, result, repeat)
	for range repeat {
		w.BeforeCall(work)
		f.Confirm(args, result)
	}
	if t := symmetry.TrialSince(before, repeat); w.Needs(t) {
		w.Reducer.TryFunction(f, symmetry.Call{Args: args}, result, t, func(c symmetry.Call) any { return f.Call(c.Args) })
	}
	w.tryLesser(u, args, result, func(args [core.MaxArgs]any) any { return w.call(f, args) })
	return result
}

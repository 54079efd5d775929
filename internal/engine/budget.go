package engine

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/metrics"

	"github.com/lockstep/lockstep/internal/graph"
)

// DefaultMemory is the memory budget, in bytes, when none is given.
const DefaultMemory = 2 << 30

// ErrMemory is why a computation stops when the heap outgrows its budget.
var ErrMemory = errors.New("the memory budget ran out")

var errStates = fmt.Errorf("%w: there are more node states than a world can refer to", ErrMemory)

// Budget tells a long computation when to stop.
type Budget struct {
	ctx    context.Context
	memory uint64
}

// NewBudget ends with ctx, or when the process's heap needs more than memory bytes.
func NewBudget(ctx context.Context, memory int64) *Budget {
	if memory <= 0 {
		memory = DefaultMemory
	}
	return &Budget{ctx, uint64(memory)}
}

// Exhausted is the reason why a budget ran out.
type Exhausted struct{ Cause error }

func (e Exhausted) Error() string { return e.Cause.Error() }
func (e Exhausted) Unwrap() error { return e.Cause }

// Err is nil while the budget lasts, and then an Exhausted.
func (b *Budget) Err() error {
	if b.ctx.Err() != nil {
		return Exhausted{context.Cause(b.ctx)}
	}
	if heap() > b.memory {
		// Stopping a little short of the budget keeps the collector from running without end.
		if runtime.GC(); heap() > b.memory/8*7 {
			return Exhausted{ErrMemory}
		}
	}
	return nil
}

func heap() uint64 {
	sample := [1]metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample[:])
	return sample[0].Value.Uint64()
}

// stopped unwinds the engine to its caller.
type stopped struct{ err error }

func catch(err *error) {
	switch r := recover().(type) {
	case nil:
	case stopped:
		if *err = r.err; errors.Is(r.err, ErrMemory) && !errors.As(r.err, new(Exhausted)) {
			*err = Exhausted{r.err}
		}
	default:
		*err = graph.AsFault(r, "the evaluator")
	}
}

// tick counts work, and now and then looks at the budget and at the other workers.
func (w *worker) tick(work int) {
	if w.credit -= work; w.credit < 0 {
		w.poll()
	}
}

func (w *worker) poll() {
	w.credit = 1 << 13
	if err := w.failure.Load(); err != nil {
		panic(stopped{*err})
	}
	if err := w.budget.Err(); err != nil {
		panic(stopped{err})
	}
}

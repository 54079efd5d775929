// Package budget tells a long computation when to stop.
package budget

import (
	"context"
	"errors"
	"runtime"
	"runtime/metrics"
)

// DefaultMemory is the memory budget, in bytes, when none is given.
const DefaultMemory = 2 << 30

// ErrMemory is why a computation stops when the heap outgrows its budget.
var ErrMemory = errors.New("the memory budget ran out")

// Budget ends with its context, or when the process's heap needs more than its memory.
type Budget struct {
	context.Context
	memory uint64
}

// New is a budget of memory bytes, or of DefaultMemory if that is 0.
func New(ctx context.Context, memory int64) Budget {
	if memory <= 0 {
		memory = DefaultMemory
	}
	return Budget{ctx, uint64(memory)}
}

// Exhausted is the reason why a budget ran out.
type Exhausted struct {
	Cause error
	Where string // what was being computed, if that is known
}

func (e Exhausted) Error() string {
	if e.Where == "" {
		return e.Cause.Error()
	}
	return e.Cause.Error() + " " + e.Where
}

func (e Exhausted) Unwrap() error { return e.Cause }

// Ended reports whether err says that a budget ran out.
func Ended(err error) bool { return errors.As(err, new(Exhausted)) }

// Check is nil while the budget lasts, and then an Exhausted. It costs about a microsecond.
func (b Budget) Check() error {
	if b.Err() != nil {
		return Exhausted{Cause: context.Cause(b)}
	}
	if heap() > b.memory {
		// Stopping a little short of the budget keeps the collector from running without end.
		runtime.GC()
		if heap() > b.memory/8*7 {
			return Exhausted{Cause: ErrMemory}
		}
	}
	return nil
}

func heap() uint64 {
	sample := [1]metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample[:])
	return sample[0].Value.Uint64()
}

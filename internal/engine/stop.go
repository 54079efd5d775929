package engine

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
)

var errStates = budget.Exhausted{Cause: fmt.Errorf("%w: there are more node states than a world can refer to", budget.ErrMemory)}

// stopped unwinds the engine to its caller.
type stopped struct{ err error }

// spawn runs work in a new goroutine, and gives done the way that it ended. The author's code can end a
// goroutine without a panic, so only work's return counts as success.
func spawn(work func(), done func(error)) {
	go func() {
		returned := false
		defer func() {
			switch r := recover().(type) {
			case stopped:
				done(r.err)
			case nil:
				if returned {
					done(nil)
				} else {
					done(core.Exited())
				}
			default:
				done(core.AsError(r, "the evaluator"))
			}
		}()
		work()
		returned = true
	}()
}

// guard runs all of a computation. If a budget ends it, the error says how far it had got.
func (e *engine) guard(work func()) error {
	ended := make(chan error)
	spawn(func() {
		e.prepare()
		work()
	}, func(err error) { ended <- err })
	err := <-ended
	if e.lostFollows() { // a wrong answer may have caused any other error
		return errFollows
	}
	if exhausted, ok := errors.AsType[budget.Exhausted](err); ok && exhausted.Where == "" {
		exhausted.Where = e.where()
		return exhausted
	}
	return err
}

func (e *engine) where() string {
	if e.doing == "" {
		return "before the search began"
	}
	worlds := 0
	for _, level := range e.levels {
		worlds = max(worlds, level.size())
	}
	return fmt.Sprintf("%s (worlds: %s, node states: %s)", e.doing, humanize.Comma(int64(max(worlds, e.given))), humanize.Comma(int64(e.states.count)))
}

// pollEvery is the work between two looks at the budget. A unit is about ten nanoseconds, or 64 bytes.
const pollEvery = 1 << 13

// tick counts work, and now and then looks at the budget and at the other workers.
func (w *worker) tick(work int) {
	if w.credit -= work; w.credit < 0 {
		w.poll()
	}
}

// beforeCall counts a call of the author's code, which may take any time.
func (w *worker) beforeCall(work int) {
	if w.credit -= work; w.credit < 0 || w.budget.Err() != nil {
		w.poll()
	}
}

func (w *worker) poll() {
	w.credit = pollEvery
	if err := w.failure.Load(); err != nil {
		panic(stopped{*err})
	}
	w.checkBudget()
}

func (e *engine) checkBudget() {
	if err := e.budget.Check(); err != nil {
		panic(stopped{err})
	}
}

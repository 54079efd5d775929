package eval

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// spawn runs work in a new goroutine, and gives done the way that it ended. The author's code can end a
// goroutine without a panic, so only work's return counts as success.
func spawn(work func(), done func(error)) {
	go func() {
		returned := false
		defer func() {
			switch r := recover().(type) {
			case intern.Stopped:
				done(r.Err)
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

// Guard runs all of a computation. If a budget ends it, the error says how far it had got.
func (e *Evaluator) Guard(work func()) error {
	ended := make(chan error)
	spawn(func() {
		e.prepare()
		work()
	}, func(err error) { ended <- err })
	err := <-ended
	if e.LostFollows() { // a wrong answer may have caused any other error
		return symmetry.ErrFollows
	}
	if exhausted, ok := errors.AsType[budget.Exhausted](err); ok && exhausted.Where == "" {
		exhausted.Where = e.where()
		return exhausted
	}
	return err
}

func (e *Evaluator) where() string {
	if e.doing == "" {
		return "before the search began"
	}
	worlds := 0
	for _, level := range e.levels {
		worlds = max(worlds, level.Size())
	}
	return fmt.Sprintf("%s (worlds: %s, node states: %s)", e.doing, humanize.Comma(int64(max(worlds, e.given))), humanize.Comma(int64(e.store.States())))
}

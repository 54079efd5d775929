package cli

import (
	"context"
	"fmt"
	stdsync "sync"
	"time"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/sync"
)

// A search looks at its budget between calls of the author's code, and stops by itself. The watchdog is
// for the rest: Build, and a single call that runs or allocates without end.
type watchdog struct {
	mu       stdsync.Mutex // never unlocked once the command is abandoned, which keeps it from printing
	limit    budget.Budget
	ending   func(a *app, cause error) error // tells what is known, should the command not stop in time
	released bool
}

// How long a command has to stop by itself, once it is past its time or its memory.
const timeGrace, memoryGrace = 600 * time.Millisecond, 40 * time.Millisecond

// watch sets the budget. The heap may go a quarter past it, which gives a search the first chance to stop.
func (d *watchdog) watch(ctx context.Context, memory int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.limit = budget.New(ctx, memory+memory/4+16<<20)
}

func (d *watchdog) ifAbandoned(ending func(a *app, cause error) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ending = ending
}

// stage says what the command does from now on, while it has nothing better to tell.
func (d *watchdog) stage(doing string) {
	d.ifAbandoned(func(a *app, cause error) error {
		out := struct {
			Verdict sync.Verdict `json:"verdict"`
			Stopped string       `json:"stopped"`
		}{sync.Inconclusive, fmt.Sprint(cause, " ", doing)}
		a.printf("%s: %s\n", out.Verdict, out.Stopped)
		return finish(a, out, inconclusive)
	})
}

// release ends the watch. A command is released when it begins to print or to write files.
func (d *watchdog) release() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.released = true
}

// supervise runs a command, and abandons it if it overruns its budget. The process must then exit.
func (a *app) supervise(command func() error) error {
	ended := make(chan error, 1)
	go func() {
		err, returned := error(nil), false
		defer func() {
			if !returned && err == nil {
				err = core.Exited()
			}
			ended <- err
		}()
		defer core.Catch(&err)
		err, returned = command(), true
	}()
	var within time.Time // when the command was last within its budget
	for tick := time.Tick(5 * time.Millisecond); ; a.mu.Unlock() {
		select {
		case err := <-ended:
			return err
		case <-tick:
		}
		a.mu.Lock()
		if a.released {
			tick = nil
			continue
		}
		cause := a.limit.Check()
		if cause == nil || within.IsZero() {
			within = time.Now()
		}
		if late := time.Since(within); cause != nil && (late > timeGrace || late > memoryGrace && a.limit.Err() == nil) {
			if isTerminal(a.errOut) {
				a.warnf(clearLine)
			}
			return a.ending(&app{name: a.name, out: a.out, errOut: a.errOut, json: a.json}, cause)
		}
	}
}

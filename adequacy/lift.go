package adequacy

import (
	"errors"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/sync"
)

// Lift turns a counterexample into an Async trace. It replays the trace on the projected nodes,
// rule by rule, and checks that they reach the same outputs.
func Lift(c *sync.Counterexample) (*async.Trace, error) {
	if c == nil {
		return nil, errors.New("there is no counterexample to lift")
	}
	return lift(c.Model(), core.Open(c))
}

func lift(m sync.AnyModel, found bigstep.Counterexample) (*async.Trace, error) {
	s, err := async.New(m, max(len(found.History.Moves), 1))
	if err == nil {
		err = core.Open(s).Follow(found)
	}
	if err != nil {
		return nil, err
	}
	return core.Open(s).Trace, nil
}

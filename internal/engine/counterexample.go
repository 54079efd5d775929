package engine

import (
	"context"
	"slices"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
)

// A move is the index of a stage, or one of the moves between iterations.
type move int

const (
	moveCarry move = -1 - iota
	moveCrash
)

// A link is a world on a trail, with the move that is then made from it.
type link struct {
	previous *link
	world    []word
	move     move
	leader   word      // of a Lead stage: the class that has the leader, or 0
	strayers []strayer // of a stage with late messages or duplicates

	// Of a carry.
	renaming  *renaming
	restarted []word
	forgets   bool // whether no restart is left
}

// counterexample finds, among the runs that break q's one property after q.Bound iterations, one
// with the fewest missed and forged messages.
func counterexample(ctx context.Context, p *core.Program, q Question, opts Options, rounds numbers) (run *bigstep.Run, err error) {
	e := newEngine(ctx, p, Options{Workers: 1, Memory: opts.Memory}, false)
	e.tracing, e.rounds = true, rounds
	s := newSearch(e, q)
	err = e.guard(func() {
		s.run()
		run = s.retrace()
	})
	return run, err
}

func (s *search) retrace() *bigstep.Run {
	property := s.Properties[0]
	if s.culprit == nil {
		panic(core.Unstable(property.Pos, "a second search did not find the violation of %s again, so the property "+
			"or a function of the protocol is not deterministic", property.Name))
	}
	var chain []*link
	for l := s.culprit; l != nil; l = l.previous {
		chain = append(chain, l)
	}
	slices.Reverse(chain)

	r := &replayer{worker: s.workers[0]}
	defer func(iteration int) { s.iteration, s.assumed = iteration, nil }(s.iteration)
	r.start(chain[0].world)
	for i, l := range chain[:len(chain)-1] {
		switch l.move {
		case moveCarry:
			r.carry(l, chain[i+1].world)
		case moveCrash:
			r.stall(property, chain[i+1].world)
			s.assumed = property
		default:
			s.iteration = len(r.run.Moves) + 1
			r.advance(&r.stages[l.move], l, chain[i+1].world)
		}
	}
	bigstep.Assemble(r.run.Address(), func() { r.tick(64) })
	return r.run
}

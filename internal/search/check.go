// Package search checks properties on the graph of worlds. It goes breadth first over the successors that package eval gives, and a
// monitor's memory is part of the world. An iteration that adds no world is the fixpoint.
package search

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/liveness"
	"github.com/lockstep/lockstep/internal/symmetry"
)

type word = intern.Word

// Question is a set of properties over the first Bound iterations.
type Question struct {
	Properties []*core.Property
	Bound      int
	Given      *core.Property // if not nil, only the inputs that satisfy its Goal count
	Counted    int            // the new worlds of the last iteration that must be counted, if that is more than is usual
	// Effort, if not 0, asks only for the worst case of a goal, with coins as choices. It is an error if that takes more worlds.
	Effort int

	named   bool   // whether peers keep their true names
	whole   bool   // whether the last iteration keeps every field
	reads   *reads // nil if crashed nodes forget nothing
	horizon int    // the iterations that forged rounds are listed for
	memory  int    // of the liars in a loop that is traced
	laps    int    // of that loop, before it counts as one
}

// Finding is what a search learnt about one property.
type Finding struct {
	// Hit is set if a safety or progress property was broken, or a reachability goal was reached.
	Hit       bool
	Iteration int // the fewest iterations before the hit, or before a stall begins
	// Doubt is set in place of Hit if the hit needed forged rounds, and no run with true numbers was found to have it.
	Doubt bool
	Run   *bigstep.Run // of a broken property; nil if the budget ran out before it was built

	// Of a goal that may take any number of iterations, and is not hit.
	Worst     int             // the most iterations that it takes, or liveness.Unbounded
	Expected  liveness.Bounds // the most that it can be expected to, if there are coins
	Unsettled int             // if not 0, the iterations after which it was still missed, with no loop
}

// Answer is the result of Check.
type Answer struct {
	Findings []Finding // by property
	Inputs   int       // the input worlds that count
	Worlds   []int     // the new worlds of each completed iteration
	Capped   bool      // whether the last has at least as many as that says
	Fixpoint bool      // whether the last iteration added no world
	Horizon  int       // if not 0, the last round that was forged, which limits what is not hit
	Stopped  error     // the Exhausted budget that ended the search, if one did
}

// Check searches breadth first. It keeps no way back while it does, and finds each counterexample
// with a second search by one worker, so that the result does not depend on the number of workers.
func Check(ctx context.Context, p *core.Program, q Question, opts eval.Options) (*Answer, error) {
	if q.Given == nil { // else the first inputs may be none of those that count
		if err := tryFollowers(p); err != nil {
			return nil, err
		}
	}
	if eval.ShortcutsOf(ctx).Symmetry && slices.ContainsFunc(p.Roles, func(r core.Role) bool { return r.Budgeted }) {
		q.reads = &reads{make([]atomic.Bool, len(p.Fields))}
	}
	switch {
	case adversary.ForgedRounds(p) > 0:
		return checkForged(ctx, p, q, opts)
	case !p.Rounds || !eval.ShortcutsOf(ctx).Symmetry:
		return check(ctx, p, q, opts, symmetry.TrueNumbers)
	}
	answer, err := check(ctx, p, q, opts, symmetry.ByOrder)
	if errors.Is(err, symmetry.ErrFollows) {
		return check(ctx, p, q, opts, symmetry.ByAdjacency)
	}
	return answer, err
}

// maxTried is the most messages that tryFollowers executes.
const maxTried = 100_000

// tryFollowers executes one calm iteration, in which followers do work out what they would have told. The search passes over that, and so
// would not notice a function that takes for granted what only a leader has.
func tryFollowers(p *core.Program) error {
	if p.Messages() > maxTried || !slices.ContainsFunc(p.Steps, func(s core.Step) bool { return s.Tells != nil }) {
		return nil
	}
	inputs := lo.Map(p.Inputs, func(input *core.Declared, _ int) []any {
		return lo.Times(p.Roles[input.Role].Good(), func(node int) any { return input.At(node)[0] })
	})
	_, err := bigstep.Execute(bigstep.NewRun(p, inputs, 1))
	if fault, ok := errors.AsType[*core.Error](err); ok && fault.Panicked {
		return err
	}
	return nil
}

func check(ctx context.Context, p *core.Program, q Question, opts eval.Options, rounds symmetry.Rounds) (*Answer, error) {
	s := newSearch(ctx, p, q, opts, rounds)
	if len(q.Properties) == 1 {
		s.Passengers = s.passengersOf(0)
	}
	err := s.Guard(s.run)
	if q.reads.missed(s.Unread) { // a wrong answer may have caused any error
		return check(ctx, p, q, opts, rounds)
	}
	if slices.ContainsFunc(s.observers, func(o *observer) bool { return o.strayed.Load() }) {
		q.whole = true
		return check(ctx, p, q, opts, rounds)
	}
	if _, faulty := errors.AsType[*core.Error](err); faulty && s.Passengers != nil || errors.Is(err, eval.ErrNoPassenger) { // a call may be one that no run makes
		return check(eval.WithShortcuts(ctx, func(s *eval.Shortcuts) { s.Passengers = false }), p, q, opts, rounds)
	}
	if errors.Is(err, symmetry.ErrNamed) {
		q.named = true
		return check(ctx, p, q, opts, rounds)
	}
	if errors.Is(err, errAlone) {
		return checkAlone(ctx, p, q, opts, rounds, s.gainsAlone(), s.Answer)
	}
	if !budget.Ended(err) {
		answer := s.Answer
		return &answer, err
	}
	s.Stopped = err
	for i := range s.Findings {
		s.note(i)
	}
	answer := s.Answer
	if !errors.Is(err, budget.ErrMemory) {
		return &answer, nil
	}
	// The search has let go of its memory now, so there may be room for the runs that it owes.
	for i, f := range answer.Findings {
		if f.Hit && f.Run == nil && rounds != symmetry.Spread && q.Properties[i].Kind != core.Reachability && !q.Properties[i].Eventual {
			answer.Findings[i].Run, err = counterexample(ctx, p, q.about(i, f.Iteration), opts, rounds)
			if err != nil && !budget.Ended(err) {
				return nil, err
			}
		}
	}
	return &answer, nil
}

// about is q for one property and another bound.
func (q Question) about(i, bound int) Question {
	q.Properties, q.Bound = q.Properties[i:i+1], bound
	return q
}

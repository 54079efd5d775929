package engine

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
)

// Question is a set of properties over the first Bound iterations.
type Question struct {
	Properties []*core.Property
	Bound      int
	Given      *core.Property // if not nil, only the inputs that satisfy its Goal count

	named   bool // whether peers keep their true names
	horizon int  // the iterations that forged rounds are listed for
}

// Finding is what a search learnt about one property.
type Finding struct {
	// Hit is set if a safety or progress property was broken, or a reachability goal was reached.
	Hit       bool
	Iteration int // the fewest iterations before the hit, or before a stall begins
	// Doubt is set in place of Hit if the hit needed forged rounds, and no run with true numbers was found to have it.
	Doubt bool
	Run   *bigstep.Run // of a broken property; nil if the budget ran out before it was built
}

// Answer is the result of Check.
type Answer struct {
	Findings []Finding // by property
	Inputs   int       // the input worlds that count
	Worlds   []int     // the new worlds of each completed iteration
	Fixpoint bool      // whether the last iteration added no world
	Horizon  int       // if not 0, the last round that was forged, which limits what is not hit
	Stopped  error     // the Exhausted budget that ended the search, if one did
}

// Check searches breadth first. It keeps no way back while it does, and finds each counterexample
// with a second search by one worker, so that the result does not depend on the number of workers.
func Check(ctx context.Context, p *core.Program, q Question, opts Options) (*Answer, error) {
	switch {
	case forgedRounds(p) > 0:
		return checkForged(ctx, p, q, opts)
	case !p.Rounds || !reduce:
		return check(ctx, p, q, opts, trueNumbers)
	}
	answer, err := check(ctx, p, q, opts, byOrder)
	if errors.Is(err, errFollows) {
		return check(ctx, p, q, opts, byAdjacency)
	}
	return answer, err
}

func check(ctx context.Context, p *core.Program, q Question, opts Options, rounds numbers) (*Answer, error) {
	s := newSearch(newEngine(ctx, p, opts, false), q)
	s.rounds = rounds
	err := s.guard(s.run)
	if errors.Is(err, errNamed) {
		q.named = true
		return check(ctx, p, q, opts, rounds)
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
		if f.Hit && f.Run == nil && rounds != spread && q.Properties[i].Kind != core.Reachability {
			if answer.Findings[i].Run, err = counterexample(ctx, p, q.about(i, f.Iteration), opts, rounds); err != nil && !budget.Ended(err) {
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

type search struct {
	*engine
	Question
	Answer
	hits    []atomic.Bool // by property, in the iteration at hand
	seen    *worldSet
	stalled []*worldSet // by progress property: the worlds from which it has been checked
	culprit *link       // when tracing: the cheapest world that breaks the property
	blame   int
}

func newSearch(e *engine, q Question) *search {
	n := len(q.Properties)
	e.properties, e.last, e.horizon, e.named = q.Properties, q.Bound, q.horizon, q.named
	return &search{
		engine: e, Question: q, Answer: Answer{Findings: make([]Finding, n)},
		hits: make([]atomic.Bool, n), seen: &worldSet{}, stalled: make([]*worldSet, n),
	}
}

func (s *search) run() {
	frontier := s.observe(s.inputs(), 0)
	for it := 1; it <= s.Bound && slices.ContainsFunc(s.Findings, func(f Finding) bool { return !f.Hit }); it++ {
		s.absorb(s.seen, frontier)
		s.iteration, frontier.spent = it, true
		records := s.iterate(frontier)
		records.spent = !s.prog.Once
		if frontier = s.observe(records, it); s.prog.Once {
			frontier = records // nothing is carried, so count what it ends in
		}
		s.Worlds = append(s.Worlds, frontier.size())
		s.report(it, frontier)
		// The last iteration holds no message back, so it cannot show that there is no new world.
		if s.Fixpoint = frontier.size() == 0 && !s.prog.Once && (s.prog.Faults.Late == 0 || !s.inLast()); s.Fixpoint {
			break
		}
	}
}

// observe shows worlds of records to the properties, and returns the new ones, carried.
func (s *search) observe(records *worldSet, it int) *worldSet {
	var inputs atomic.Int64
	frontier := s.transform(records, moveCarry, func(w *worker, world []word) {
		if it == 0 {
			if s.Given != nil && !w.reached(s.Given, w.look(world)) {
				return
			}
			inputs.Add(1)
		}
		carried, memories := w.carry(world)
		if judge := func() word { return s.judge(w, memories, it == 0, w.look(world)) }; s.tracing {
			carried = w.insert(carried, judge()) // each world that breaks the property may be the cheapest
		} else {
			carried = w.insert(carried, w.recall(world, judge))
		}
		w.product = carried
		w.restarts(carried, func(world []word, restarts int) {
			w.canonical(world, func(world []word) {
				if !s.seen.has(world) {
					w.put(0, world, restarts)
				}
			})
		})
	})
	s.Inputs += int(inputs.Load())
	s.record()
	for i, p := range s.Properties {
		if p.Kind == core.Progress && !s.Findings[i].Hit && (it == 0 || !s.prog.Once) {
			s.checkProgress(i, frontier)
			s.record()
		}
	}
	return frontier
}

// note reports whether property i has just been hit, in the iteration at hand.
func (s *search) note(i int) bool {
	f := &s.Findings[i]
	if f.Hit || !s.hits[i].Load() {
		return false
	}
	f.Hit, f.Iteration = true, s.iteration
	return true
}

// record notes the new hits, and builds their counterexamples while the budget still lasts.
func (s *search) record() {
	for i, p := range s.Properties {
		if s.note(i) && p.Kind != core.Reachability && !s.tracing && s.rounds != spread {
			var err error
			if s.Findings[i].Run, err = counterexample(s.budget.Context, s.prog, s.about(i, s.iteration), s.opts, s.rounds); err != nil {
				panic(stopped{err})
			}
		}
	}
}

// judge runs the properties on the world that w looks at, and returns their next memories.
func (s *search) judge(w *worker, memories word, initial bool, repeat int) word {
	w.memories = append(w.memories[:0], make([]any, len(s.Properties))...)
	next := w.memories
	var before []any
	if !initial {
		before = w.state(memories).values
	}
	for i, p := range s.Properties {
		switch {
		case s.Findings[i].Hit:
		case p.Kind == core.Reachability:
			if w.reached(p, repeat) { // even if it is hit: what a goal asks of a world must not depend on which came first
				s.hits[i].Store(true)
			}
		case p.Kind == core.Safety:
			if !initial {
				next[i] = before[i]
			}
			var ok bool
			if next[i], ok = w.advance(p, initial, next[i], repeat); !ok {
				next[i] = nil
				s.hit(i, w, w.trail.from)
			}
		}
	}
	if !initial && slices.Equal(next, before) {
		return memories
	}
	return w.stateRef(header{role: len(s.prog.Roles)}, next) | 1
}

// hit records that the world at the end of a chain breaks property i.
func (s *search) hit(i int, w *worker, end *link) {
	if !s.hits[i].Load() && !s.hits[i].Swap(true) && s.opts.Violated != nil && s.rounds != spread {
		s.opts.Violated(s.Properties[i].Name, s.iteration)
	}
	if s.tracing && (s.culprit == nil || w.trail.cost < s.blame) {
		s.culprit, s.blame = end, w.trail.cost
	}
}

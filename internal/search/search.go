package search

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// A search is one breadth-first pass over the graph of worlds.
type search struct {
	*eval.Evaluator
	Answer
	ctx        context.Context
	question   Question
	opts       eval.Options
	observers  []*observer      // by worker
	monitors   []*core.Property // by property: itself, or one of its monitors
	hits       []atomic.Bool    // by property, in the iteration at hand
	seen       *intern.Set
	past       eval.History
	stalled    []*intern.Set // by progress property: the worlds from which it has been checked
	pursuits   []pursuit     // by property
	knowledges knowledges
	culprit    intern.Trail // when tracing: to the cheapest world that breaks the property
}

func newSearch(ctx context.Context, p *core.Program, q Question, opts eval.Options, rounds symmetry.Rounds) *search {
	e := eval.New(ctx, p, opts, symmetry.Options{
		Rounds: rounds,
		Gaps:   eval.ShortcutsOf(ctx).Gaps && !opts.Tracing,
		Named:  q.named || !eval.ShortcutsOf(ctx).Symmetry,
		Fates:  slices.ContainsFunc(q.Properties, func(q *core.Property) bool { return q.Kind == core.Progress }),
	})
	e.Properties, e.Last, e.Horizon = q.Properties, q.Bound, q.horizon
	e.Unread = q.reads.unread(p)
	n := len(q.Properties)
	return &search{
		Evaluator: e, Answer: Answer{Findings: make([]Finding, n)}, ctx: ctx, question: q, opts: opts,
		monitors: lo.Map(q.Properties, monitorOf),
		hits:     make([]atomic.Bool, n), seen: &intern.Set{}, stalled: make([]*intern.Set, n), pursuits: make([]pursuit, n),
	}
}

// singly reports whether a search follows a property one monitor at a time.
func singly(p *core.Property) bool { return p.Each != nil && p.Each.Grows }

func monitorOf(p *core.Property, _ int) *core.Property {
	if singly(p) {
		return p.One()
	}
	return p
}

// inputs begins a search, and gives its first worlds.
func (s *search) inputs() *intern.Set {
	s.observers = newObservers(s.Evaluator, eval.ShortcutsOf(s.ctx).Answers, s.question.reads)
	return s.observe(s.Evaluator.Inputs(), s.seen)
}

// ErrTooMany ends a search that has had more worlds than [WithMost] allows.
var ErrTooMany = errors.New("the worlds grew too many")

type mostKey struct{}

// WithMost is ctx for searches that begin no further iteration once they have had so many worlds.
func WithMost(ctx context.Context, worlds int) context.Context {
	return context.WithValue(ctx, mostKey{}, worlds)
}

func (s *search) run() {
	frontier := s.inputs()
	s.settle(frontier)
	for s.Iteration < s.question.Bound && !s.Fixpoint && slices.ContainsFunc(lo.Range(len(s.Findings)), s.open) {
		if most, ok := s.ctx.Value(mostKey{}).(int); ok && lo.Sum(s.Worlds) > most && !s.opts.Tracing {
			panic(intern.Stopped{Err: budget.Exhausted{Cause: ErrTooMany, Where: fmt.Sprint("after iteration ", s.Iteration)}})
		}
		if s.gainsAlone() >= 0 {
			panic(intern.Stopped{Err: errAlone})
		}
		s.Absorb(s.seen, frontier)
		if s.mayCover() {
			frontier = s.uncovered(s.unsurpassed(frontier))
		}
		s.Iteration++
		frontier.Spent = true
		var fresh int
		if s.endsLarge() {
			fresh = s.finish(frontier)
			s.Capped = fresh == s.counted()
			s.record()
		} else {
			frontier = s.successors(frontier, s.seen)
			fresh = frontier.Size()
			if effort := s.question.Effort; effort > 0 && s.seen.Size()+fresh > effort {
				panic(intern.Stopped{Err: errEffort})
			}
			s.settle(frontier)
		}
		s.Worlds = append(s.Worlds, fresh)
		s.Report(s.Iteration, fresh)
		// The last iteration holds no message back, so it cannot show that there is no new world.
		s.Fixpoint = fresh == 0 && !s.Prog.Once && (s.Prog.Faults.Late == 0 || !s.InLast())
	}
	s.measure()
}

// successors is the worlds that one iteration takes some worlds to, but for the known ones. The properties see each on the way.
func (s *search) successors(worlds, known *intern.Set) *intern.Set {
	records := s.IterateBeyond(worlds, s.history())
	records.Spent = !s.Prog.Once
	next := s.observe(records, known)
	if s.Prog.Once {
		return s.Unspent(records) // nothing is carried, so count what it ends in
	}
	return next
}

// history is the worlds within an iteration that lead only to seen ones, or nil if the iteration at hand can make no use of that. The last
// holds no message back, and may be taken twice.
func (s *search) history() *eval.History {
	if s.InLast() || s.opts.Tracing {
		s.past = eval.History{}
		return nil
	}
	return &s.past
}

// observe shows worlds of records to the properties, and returns them carried, but for the known ones.
func (s *search) observe(records, known *intern.Set) *intern.Set {
	var inputs atomic.Int64
	defer func() { s.Answer.Inputs += int(inputs.Load()) }()
	return s.Transform(records, eval.CarryMove{}, func(w *eval.Worker, world []word) {
		o := s.observers[w.Number]
		if s.Iteration == 0 {
			if given := s.question.Given; given != nil && !o.reached(given, o.look(world)) {
				return
			}
			inputs.Add(1)
		}
		carried, memories := w.Carry(world)
		judge := func() word { return s.judge(o, memories, o.look(world)) }
		if w.Tracing { // each world that breaks the property may be the cheapest
			memories = judge()
		} else {
			memories = o.recall(world, judge)
		}
		if memories&intern.SetFlag == 0 {
			o.putNew(carried, memories, known)
			return
		}
		carried = slices.Clone(carried)
		for _, next := range w.OptionsOf(memories) {
			o.putNew(carried, next.State, known)
		}
	})
}

// putNew puts out the worlds that a carried one begins its next iteration as, with some memories, but for the known ones.
func (o *observer) putNew(carried []word, memories word, known *intern.Set) {
	o.carried = o.Insert(append(o.carried[:0], carried...), memories|1)
	o.Restarts(o.carried, func(world []word, restarts int) {
		o.Canonical(o.Informed(world, memories), func(world []word) {
			if !known.Has(world) {
				o.Put(world, restarts)
			}
		})
	})
}

// settle takes note of what the properties have made of an iteration, and checks progress from its new worlds.
func (s *search) settle(frontier *intern.Set) {
	s.record()
	for i, p := range s.Properties {
		if p.Kind == core.Progress && s.open(i) && (s.Iteration == 0 || !s.Prog.Once) {
			s.checkProgress(i, frontier)
			s.record()
		}
	}
}

// note reports whether property i has just been hit, in the iteration at hand.
func (s *search) note(i int) bool {
	f := &s.Findings[i]
	if f.Hit || !s.hits[i].Load() {
		return false
	}
	f.Hit, f.Iteration = true, s.Iteration
	if s.Properties[i].Kind == core.Safety {
		s.past = eval.History{} // from now on worlds lack its memory
	}
	return true
}

// record notes the new hits, and builds their counterexamples while the budget still lasts.
func (s *search) record() {
	for i, p := range s.Properties {
		if !s.note(i) || p.Kind == core.Reachability || s.opts.Tracing || s.Rounds == symmetry.Spread || s.question.Effort > 0 {
			continue
		}
		q := s.question.about(i, s.Iteration)
		if guilty := s.pursuits[i].guilty; guilty != nil {
			q.memory, s.pursuits[i] = guilty.memory, pursuit{}
		}
		run, err := counterexample(s.ctx, s.Prog, q, s.opts, s.Rounds)
		if err != nil {
			panic(intern.Stopped{Err: err})
		}
		s.Findings[i].Run = run
	}
}

// judge runs the properties on the world that o looks at, and returns the options for their next memories.
func (s *search) judge(o *observer, memories word, repeat int) word {
	o.memories = append(o.memories[:0], make([]any, len(s.Properties))...)
	next, before, initial := o.memories, o.memories, s.Iteration == 0
	if !initial {
		before = o.State(memories).Values
	}
	var begun []int // the properties that have just begun a monitor, and that may wait for another
	for i, p := range s.monitors {
		switch {
		case s.Findings[i].Hit:
		case p.Kind == core.Reachability:
			if o.reached(p, repeat) { // even if it is hit: what a goal asks of a world must not depend on which came first
				s.hits[i].Store(true)
			}
		case p.Kind == core.Safety:
			memory, ok := o.advance(p, initial, before[i], repeat)
			if !ok {
				s.hit(i, o.Worker)
				continue
			}
			if singly(p) && (initial || before[i] == p.Each.None) && memory != p.Each.None {
				begun = append(begun, i)
			}
			next[i] = memory
		}
	}
	if !initial && slices.Equal(next, before) {
		return o.Ref(memories)
	}
	s.offerMemories(o, next, begun)
	return o.TakeOptions()
}

// offerMemories offers the next memories with each of the monitors that have begun, and without it.
func (s *search) offerMemories(o *observer, next []any, begun []int) {
	if len(begun) == 0 {
		o.Offer(o.TupleRef(next), 0)
		return
	}
	waiting := slices.Clone(next)
	waiting[begun[0]] = s.Properties[begun[0]].Each.None
	s.offerMemories(o, next, begun[1:])
	s.offerMemories(o, waiting, begun[1:])
}

// hit records that the world at hand breaks property i.
func (s *search) hit(i int, w *eval.Worker) {
	first := !s.hits[i].Load() && !s.hits[i].Swap(true)
	if first && s.opts.Violated != nil && s.Rounds != symmetry.Spread {
		s.opts.Violated(s.Properties[i].Name, s.Iteration)
	}
	if w.Tracing && (s.culprit.From == nil || w.Trail.Cost < s.culprit.Cost) {
		s.culprit = w.Trail
	}
}

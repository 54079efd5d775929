package search

import (
	"context"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// A search with certificates has no fixpoint, since liars know more in each round. One with loose rounds may have. It has every
// real run and others too, so it can only show that a safety property holds.

// A Limit bounds such a search, which nobody has asked for.
type Limit func(context.Context) (context.Context, context.CancelFunc)

type limitKey struct{}

// WithLimit is ctx with a limit on each such search.
func WithLimit(ctx context.Context, limit Limit) context.Context {
	return context.WithValue(ctx, limitKey{}, limit)
}

// Bounded is ctx with no such search, for one of many checks of which only the violations count.
func Bounded(ctx context.Context) context.Context {
	return eval.WithShortcuts(ctx, func(s *eval.Shortcuts) { s.Loose = 0 })
}

// Loose gives the answer of such a search if it has a fixpoint, or else nil. A property that it hits may yet hold.
func Loose(ctx context.Context, p *core.Program, safety []*core.Property, opts eval.Options) *Answer {
	if shortcuts := eval.ShortcutsOf(ctx); shortcuts.Loose == 0 || !shortcuts.Symmetry || p.Once || p.Finite || !adversary.ShownSingly(p) {
		return nil
	}
	if limit, ok := ctx.Value(limitKey{}).(Limit); ok {
		limited, cancel := limit(ctx)
		defer cancel()
		ctx = limited
	}
	s := newSearch(ctx, p, Question{Properties: safety, Bound: core.MaxIterations}, eval.Options{Workers: opts.Workers, Memory: opts.Memory}, symmetry.Loose)
	// A function may panic on what no real run has, so an error shows nothing either.
	if err := s.Guard(s.runLoosely); err != nil || !s.Fixpoint {
		return nil
	}
	answer := s.Answer
	return &answer
}

// deepestLoose ends such a search where a value grows without end, and each iteration has few worlds.
const deepestLoose = 32

func (s *search) runLoosely() {
	pool := &pool{search: s}
	frontier := pool.take(s.inputs())
	left, growth := eval.ShortcutsOf(s.ctx).Loose, 1 // the records that it may still judge, and those that one world has last led to
	for s.anyUnbroken() && !s.Fixpoint && growth*frontier.Size() <= left && s.Iteration < deepestLoose {
		s.Iteration++
		followed := frontier.Size()
		frontier.Spent = true
		records := s.Iterate(frontier)
		records.Spent = true
		records = s.Embodied(records)
		records.Spent = true
		left, growth = left-records.Size(), 1+records.Size()/max(followed, 1)
		reached := s.observe(records, s.seen)
		s.Absorb(s.seen, reached)
		frontier = pool.take(reached)
		s.Worlds, s.Fixpoint = append(s.Worlds, frontier.Size()), frontier.Size() == 0
	}
}

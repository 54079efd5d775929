package search

import (
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/liveness"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// A pursuit is what a search has learnt of a property whose goal may take any number of iterations.
//
// The goal is sure only if the graph closes with no trap. Where liars keep certificates it does not close if the goal can be put off,
// since they know more in each round. So loops are also looked for among liars that forget, whose graphs close. Their memory grows
// as the exact graph gets deeper.
type pursuit struct {
	exact     *graph
	forgetful []*graph // by memory
	guilty    *graph   // the one that is trapped
}

const deepestWithTrueRounds = 8

// pursue follows some worlds, in which the assumption of property i begins, until the goal is sure or can be missed for ever.
func (s *search) pursue(i int, worlds *intern.Set) {
	p := s.Properties[i]
	if s.opts.Tracing {
		s.traceLoop(p, worlds)
		return
	}
	u := &s.pursuits[i]
	if u.exact == nil {
		u.exact = newGraph(s, p, everything)
	}
	f, deepest := &s.Findings[i], s.deepest(p)
	if f.Unsettled == 0 {
		u.exact.begin(worlds)
	}
	for depth, memory := s.firstDepth(p), 1; u.guilty == nil && !u.exact.closed(); depth, memory = 2*depth, memory+1 {
		if f.Unsettled == 0 {
			u.try(u.exact, min(depth, deepest))
		}
		for m := 0; m <= memory && len(s.Prog.Shown) > 0 && s.Rounds != symmetry.TrueNumbers && u.guilty == nil && !u.exact.closed(); m++ {
			if m == len(u.forgetful) {
				u.forgetful = append(u.forgetful, newGraph(s, p, m))
			}
			u.forgetful[m].begin(worlds)
			u.try(u.forgetful[m], 16*depth)
		}
		if !u.exact.closed() && depth >= deepest {
			f.Unsettled = deepest
			break
		}
	}
	if u.guilty != nil {
		s.hit(i, s.Workers[0])
	}
}

// deepest is how far the exact graph is followed. Rounds that keep their true numbers never come back, and forged ones are listed only
// so far ahead. Runs that go on past the goal hardly ever stop giving liars certificates.
func (s *search) deepest(p *core.Property) int {
	switch {
	case s.Prog.Rounds && s.Rounds == symmetry.TrueNumbers:
		return deepestWithTrueRounds
	case p.ForGood && len(s.Prog.Shown) > 0:
		return 2 * s.firstDepth(p)
	}
	return core.MaxIterations
}

// open reports whether later worlds can still change what is known of property i.
func (s *search) open(i int) bool {
	return !s.Findings[i].Hit && (s.Findings[i].Unsettled == 0 || len(s.Prog.Shown) > 0)
}

// firstDepth is as many iterations as a correct protocol mostly needs.
func (s *search) firstDepth(p *core.Property) int {
	if p.Rotation || s.Prog.Roles[0].Rotates {
		return s.Prog.Roles[0].F + 1
	}
	return 2
}

// try explores a graph so deep, but for no longer than it has no trap.
func (u *pursuit) try(g *graph, depth int) {
	for u.guilty == nil && !g.closed() && g.depth < depth {
		g.explore(min(g.depth+1+g.depth/2, depth))
		if g.trapped() {
			u.guilty = g
		}
	}
}

// measure notes how long the goal of each property can take, once all its worlds have been followed.
func (s *search) measure() {
	for i, u := range s.pursuits {
		f := &s.Findings[i]
		if u.exact == nil || f.Hit || f.Unsettled > 0 {
			continue
		}
		f.Worst = u.exact.Worst(u.exact.starts)
		if p := s.Properties[i]; p.ByChance(s.Prog) && !p.ForGood && s.question.Effort == 0 {
			f.Expected = u.exact.Expected(u.exact.starts)
		}
	}
}

// startsOf is some worlds in the form that later ones have, so that a loop can come back to them. For a counterexample that
// includes the whole order of a rotation.
func (s *search) startsOf(worlds *intern.Set, memory int) *intern.Set {
	if s.opts.Tracing && s.Assumed.Rotation {
		worlds = s.Transform(worlds, eval.TurnMove{}, func(w *eval.Worker, world []word) {
			w.Rotate(world, true, func(world []word) { w.Put(world, 0) })
		})
	}
	if s.Rounds == symmetry.Spread {
		return worlds
	}
	return s.Transform(worlds, eval.CarryMove{Carried: true}, func(w *eval.Worker, world []word) {
		w.Canonical(s.observers[w.Number].remember(w.AmendAll(world, s.Rewind), memory), func(world []word) { w.Put(world, 0) })
	})
}

// traceLoop lays a trail along the shortest loop from some worlds, in the last iteration of a search that is for that alone.
func (s *search) traceLoop(p *core.Property, worlds *intern.Set) {
	if s.Iteration < s.question.Bound {
		return
	}
	u, g := pursuit{}, newGraph(s, p, s.question.memory)
	g.begin(worlds)
	if u.try(g, core.MaxIterations); u.guilty == nil {
		return
	}
	lasso := g.shortest()
	keep := func(worlds *intern.Set, m intern.Move, at liveness.Vertex) *intern.Set {
		wanted := g.worldOf(at)
		return s.Transform(worlds, m, func(w *eval.Worker, world []word) {
			if slices.Equal(world, wanted) {
				w.Put(world, 0)
				s.culprit = w.Trail
			}
		})
	}
	worlds, at := keep(s.startsOf(worlds, g.memory), nil, lasso.Start), lasso.Start
	for _, leg := range lasso.Stem {
		worlds, at = s.follow(g, worlds, leg), leg.To
	}
	worlds = keep(worlds, eval.LoopMove{}, at)
	for range s.question.laps {
		for _, leg := range lasso.Loop {
			worlds = s.follow(g, worlds, leg)
		}
	}
	keep(worlds, nil, at)
	s.hits[0].Store(true)
}

// follow takes one world along a leg, by the cheapest way.
func (s *search) follow(g *graph, from *intern.Set, leg liveness.Leg) *intern.Set {
	wanted := g.worldOf(leg.To)
	return s.Transform(s.Iterate(from), eval.CarryMove{}, func(w *eval.Worker, records []word) {
		if g.reached(g.property, g.look(records)) == leg.Missed {
			return
		}
		carried, _ := w.Carry(records)
		w.Canonical(g.remember(carried, g.memory), func(world []word) {
			if slices.Equal(world, wanted) {
				w.Put(world, 0)
			}
		})
	})
}

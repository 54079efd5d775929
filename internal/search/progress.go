package search

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
)

// checkProgress follows each world of the frontier under the property's assumption, for as long as
// it misses the goal. Crashed nodes leave the world, and a node that must be heard is marked trusted.
//
// A crash in the middle of an iteration shows as missed messages in a world that the frontier has. A
// one-shot protocol has no such later world, so there a node that crashes stays, doomed, and may be
// heard or missed at any step.
func (s *search) checkProgress(i int, frontier *intern.Set) {
	p := s.Properties[i]
	s.Assumed = p
	defer func() { s.Assumed = nil }()
	if s.stalled[i] == nil {
		s.stalled[i] = &intern.Set{}
	}
	worlds := s.Transform(frontier, eval.CrashMove{}, func(worker *eval.Worker, world []word) {
		o := s.observers[worker.Number]
		if s.Prog.Faults.Late+s.Prog.Faults.Amnesia > 0 {
			world = o.Calm(world)
		}
		o.crash(p, world, func(live []word, crashed int) {
			o.restrict(i, live, func(live []word) {
				if !s.stalled[i].Has(live) {
					o.Put(live, crashed)
				}
			})
		})
	})
	s.Absorb(s.stalled[i], worlds)
	if p.Eventual {
		s.pursue(i, worlds)
		return
	}
	for j := 0; j < p.Within && worlds.Size() > 0; j++ {
		worlds = s.Transform(s.Iterate(worlds), eval.CarryMove{}, func(worker *eval.Worker, world []word) {
			o := s.observers[worker.Number]
			switch {
			case o.reached(p, o.look(world)):
			case j == p.Within-1:
				s.hit(i, worker)
			default:
				carried, _ := o.Carry(world)
				o.Canonical(carried, func(world []word) { o.Put(world, 0) })
			}
		})
	}
}

// crash visits each world that is left when a tolerated set of nodes crashes and the assumption of p begins.
func (o *observer) crash(p *core.Property, world []word, visit func(live []word, crashed int)) {
	roles := o.Prog.Roles
	spare := lo.Map(roles, func(role core.Role, _ int) int { return p.MayCrash(role) })
	var live, dying, marked, whole []word
	var pick func(rest []word, crashed int)
	pick = func(rest []word, crashed int) {
		o.Tick(1)
		if len(rest) == 0 {
			marked = o.trust(p, live, marked, func(world []word) {
				whole = o.Merge(whole[:0], world, slices.Sorted(slices.Values(dying)))
				visit(whole, crashed)
			})
			return
		}
		s := o.State(rest[0])
		role, count, depth, lost := s.Role, o.Count(rest[0]), len(live), len(dying)
		if s.Kind != intern.OfNode {
			if s.Kind == intern.OfEnvironment {
				dying = append(dying, rest[0]) // it is kept aside with them
			}
			pick(rest[1:], crashed)
			return
		}
		down := 0
		if o.Flagged(rest[0], roles[role].Crashed) {
			down = count
		}
		weight := roles[role].Weight(s.Tag)
		for ; down <= min(count, spare[role]/weight); down++ {
			live, dying = live[:depth], dying[:lost]
			if down < count {
				live = append(live, rest[0]-word(down))
			}
			if down > 0 && o.Prog.Lingers(role) {
				dying = append(dying, o.withFate(rest[0], intern.Doomed)|word(down))
			}
			spare[role] -= down * weight
			pick(rest[1:], crashed+down)
			spare[role] += down * weight
		}
	}
	pick(world, 0)
}

// trust visits the live nodes with those trusted that the property's network has so: all, none, or each
// single node of a role in turn. It works in scratch, and returns it for the next call.
func (o *observer) trust(p *core.Property, live, scratch []word, visit func([]word)) []word {
	if p.Network == core.Unsettled {
		visit(live)
		return scratch
	}
	if p.Network != core.OneHeard {
		scratch = scratch[:0]
		for _, class := range live {
			scratch = o.Insert(scratch, o.withFate(class, intern.Trusted)|class&o.Mask)
		}
		visit(scratch)
		return scratch
	}
	for i, chosen := range live {
		if o.Prog.Roles[o.State(chosen).Role].Type == p.Trusted {
			scratch = append(scratch[:0], live[:i]...)
			if o.Count(chosen) > 1 {
				scratch = append(scratch, chosen-1)
			}
			scratch = o.Insert(append(scratch, live[i+1:]...), o.withFate(chosen, intern.Trusted)|1)
			visit(scratch)
		}
	}
	return scratch
}

// restrict visits a world with its nodes under the assumption of a property about choices, with each node that can
// be elected in turn.
func (o *observer) restrict(property int, world []word, visit func([]word)) {
	p := o.Properties[property]
	if len(p.Choices) == 0 && !slices.ContainsFunc(o.Prog.Roles, func(r core.Role) bool { return r.Crashed != nil }) {
		visit(world)
		return
	}
	electorate := p.Electorate(o.Prog)
	mark := func(winner word) {
		var marked []word
		for _, class := range world {
			if class == winner {
				marked = o.Insert(marked, o.Amend(class, func(h *intern.Header) { h.Under, h.Elected = property+1, true })|1)
				class--
			}
			if o.Count(class) > 0 {
				marked = o.Insert(marked, o.Amend(class, func(h *intern.Header) { h.Under = property + 1 })|class&o.Mask)
			}
		}
		visit(marked)
	}
	if electorate < 0 {
		mark(0)
		return
	}
	for _, class := range world {
		if s := o.State(class); s.Role == electorate && s.Fate != intern.Doomed && !o.Flagged(class, o.Prog.Roles[s.Role].Ended) {
			mark(class)
		}
	}
}

func (o *observer) withFate(class word, fate intern.Fate) word {
	return o.Amend(class, func(h *intern.Header) { h.Fate = fate })
}

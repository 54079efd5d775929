package engine

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
)

// checkProgress follows each world of the frontier under the property's assumption, for as long as
// it misses the goal. Crashed nodes leave the world, and a node that must be heard is marked trusted.
//
// A crash in the middle of an iteration shows as missed messages in a world that the frontier has. A
// one-shot protocol has no such later world, so there a node that crashes stays, doomed, and may be
// heard or missed at any step.
func (s *search) checkProgress(i int, frontier *worldSet) {
	p := s.Properties[i]
	s.assumed = p
	defer func() { s.assumed = nil }()
	if s.stalled[i] == nil {
		s.stalled[i] = &worldSet{}
	}
	worlds := s.transform(frontier, moveCrash, func(w *worker, world []word) {
		if s.prog.Faults.Late+s.prog.Faults.Amnesia > 0 {
			world = w.amendAll(world, calm)
		}
		w.crash(p, world, func(live []word, crashed int) {
			w.restrict(i, live, func(live []word) {
				if !s.stalled[i].has(live) {
					w.put(0, live, crashed)
				}
			})
		})
	})
	s.absorb(s.stalled[i], worlds)
	for j := 0; j < p.Within && worlds.size() > 0; j++ {
		worlds = s.transform(s.iterate(worlds), moveCarry, func(w *worker, world []word) {
			switch {
			case w.reached(p, w.look(world)):
			case j == p.Within-1:
				s.hit(i, w, w.trail.from)
			default:
				carried, _ := w.carry(world)
				w.canonical(carried, func(world []word) { w.put(0, world, 0) })
			}
		})
	}
}

// crash visits each world that is left when a tolerated set of nodes crashes and the assumption of p begins.
func (w *worker) crash(p *core.Property, world []word, visit func(live []word, crashed int)) {
	roles := w.prog.Roles
	spare := lo.Map(roles, func(role core.Role, _ int) int { return p.MayCrash(role) })
	var live, dying, marked, whole []word
	var pick func(rest []word, crashed int)
	pick = func(rest []word, crashed int) {
		w.tick(1)
		if len(rest) == 0 {
			marked = w.trust(p, live, marked, func(world []word) {
				whole = w.merge(whole[:0], world, slices.Sorted(slices.Values(dying)))
				visit(whole, crashed)
			})
			return
		}
		role, count, depth, lost := w.state(rest[0]).role, w.count(rest[0]), len(live), len(dying)
		if role == len(roles) {
			if w.isAmbient(w.state(rest[0])) {
				dying = append(dying, rest[0]) // it is kept aside with them
			}
			pick(rest[1:], crashed)
			return
		}
		for down := lo.Ternary(w.flagged(rest[0], roles[role].Crashed), count, 0); down <= min(count, spare[role]); down++ {
			if live = live[:depth]; down < count {
				live = append(live, rest[0]-word(down))
			}
			if dying = dying[:lost]; down > 0 && w.prog.Lingers(role) {
				dying = append(dying, w.withFate(rest[0], doomed)|word(down))
			}
			spare[role] -= down
			pick(rest[1:], crashed+down)
			spare[role] += down
		}
	}
	pick(world, 0)
}

// trust visits the live nodes with all of them trusted if the network is calm, and else with each
// single node of the trusted role in turn. It works in scratch, and returns it for the next call.
func (w *worker) trust(p *core.Property, live, scratch []word, visit func([]word)) []word {
	if p.Trusted == nil {
		scratch = scratch[:0]
		for _, class := range live {
			scratch = w.insert(scratch, w.withFate(class, trusted)|class&w.mask)
		}
		visit(scratch)
		return scratch
	}
	for i, chosen := range live {
		if w.prog.Roles[w.state(chosen).role].Type == p.Trusted {
			if scratch = append(scratch[:0], live[:i]...); w.count(chosen) > 1 {
				scratch = append(scratch, chosen-1)
			}
			scratch = w.insert(append(scratch, live[i+1:]...), w.withFate(chosen, trusted)|1)
			visit(scratch)
		}
	}
	return scratch
}

// restrict visits a world with its nodes under the assumption of a property about choices, with each node that can
// be elected in turn.
func (w *worker) restrict(property int, world []word, visit func([]word)) {
	p := w.properties[property]
	if len(p.Choices) == 0 && !slices.ContainsFunc(w.prog.Roles, func(r core.Role) bool { return r.Crashed != nil }) {
		visit(world)
		return
	}
	electorate := p.Electorate(w.prog)
	mark := func(winner word) {
		var marked []word
		for _, class := range world {
			if class == winner {
				marked = w.insert(marked, w.amend(class, func(h *header) { h.under, h.elected = property+1, true })|1)
				class--
			}
			if w.count(class) > 0 {
				marked = w.insert(marked, w.amend(class, func(h *header) { h.under = property + 1 })|class&w.mask)
			}
		}
		visit(marked)
	}
	if electorate < 0 {
		mark(0)
	}
	for _, class := range world {
		if s := w.state(class); s.role == electorate && s.fate != doomed && !w.flagged(class, w.prog.Roles[s.role].Ended) {
			mark(class)
		}
	}
}

// flagged reports whether a hidden field is true in a carried state.
func (w *worker) flagged(class word, read *core.Expr) bool {
	s := w.state(class)
	return read != nil && s.values[slices.Index(w.plan.carried[s.role], read)] == true
}

func (w *worker) withFate(class word, f fate) word {
	return w.amend(class, func(h *header) { h.fate = f })
}

// amend is a single state with another header.
func (w *worker) amend(class word, change func(*header)) word {
	s := w.state(class)
	h := s.header
	if change(&h); h == s.header {
		return w.ref(class)
	}
	return w.stateRef(h, s.values)
}

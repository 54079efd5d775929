package symmetry

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// Liars may get a certificate in each round, so there is no end to the worlds, though nodes hold only a few rounds. Under Loose, all the
// rounds in a gap between two held ones become one, the gap's ghost. No function can tell, so long as no call has two rounds that only liars
// held (adversary.ShownSingly). A node that ends an iteration with a ghost has some round of its gap, so each such field is then given
// each place among the others. And liars that have a certificate get one of its claim for every earlier round, which leaves far fewer worlds.
// Every real run is so a run of these worlds, with the same order of rounds in all that a property sees.
//
// Ghosts are at the odd multiples of a pitch, and held rounds at the even ones.

func (g *Group) pitch() int { return g.room + 1 }

func (g *Group) isGhost(round int) bool { return round%(2*g.pitch()) == g.pitch() }

// loosened is the renaming of a carried world for its next iteration.
func (w *Reducer) loosened(world []word) *Renaming {
	r, held := &w.renaming, w.held[:0]
	for _, class := range world {
		if w.State(class).Kind != intern.OfEnvironment {
			held = append(held, w.RoundsOf(class)...)
		}
	}
	slices.Sort(held)
	w.held, held = held, slices.Compact(held)
	r.Rounds, r.Now = r.Rounds[:0], 2*(len(held)+1)*w.pitch()
	for _, rounds := range [][]int{held, w.RoundsOf(w.EnvironmentOf(world))} {
		for _, round := range rounds {
			earlier, isHeld := slices.BinarySearch(held, round)
			*intern.Slot(&r.Rounds, round) = (2*earlier + 1 + int(bit(isHeld))) * w.pitch()
		}
	}
	return r
}

// Kept is some certificates as an environment has them: in order, and under Loose only the latest of each claim.
func (g *Group) Kept(certs []any) []any {
	certs = adversary.Sorted(g.prog, certs)
	if g.Rounds != Loose {
		return certs
	}
	return lo.Reject(certs, func(cert any, i int) bool {
		return slices.ContainsFunc(certs[i+1:], func(later any) bool { return value.ClaimOf(later) == value.ClaimOf(cert) })
	})
}

// Shown is what liars can show if they have some certificates: those, and under Loose their claims for every earlier round.
func (g *Group) Shown(certs []any) []any {
	if g.Rounds != Loose {
		return certs
	}
	return lo.Uniq(lo.FlatMap(certs, func(cert any, _ int) []any {
		return lo.Times(value.RoundOf(cert)/g.pitch(), func(i int) any { return withRound(cert, value.RoundOf(cert), (i+1)*g.pitch()) })
	}))
}

// withRound is v with one round in the place of another.
func withRound(v any, from, to int) any {
	return value.Rename(v, func(n value.Name) value.Name {
		if n.Role == nil && n.Number == from {
			n.Number = to
		}
		return n
	})
}

// ghostsOf lists by field the ghost that a record has there, or 0. It is nil if the state is no node's, or has none.
func (g *Group) ghostsOf(s *intern.State, rounds []int) []int {
	if g.Rounds != Loose || s.Kind != intern.OfNode || !slices.ContainsFunc(rounds, g.isGhost) {
		return nil
	}
	return lo.Map(s.Values, func(v any, _ int) int {
		ghost, _ := lo.Find(value.Names(v), func(n value.Name) bool { return n.Role == nil && g.isGhost(n.Number) })
		return ghost.Number
	})
}

// Embodied appends to out a world of records as a product, in which each field that has a ghost has any of as many rounds just before that as
// there are such fields.
func (w *Reducer) Embodied(out, world []intern.Word) []intern.Word {
	fields := w.held[:0] // by ghost
	for _, class := range world {
		for _, ghost := range w.namesOf(class).ghosts {
			*intern.Slot(&fields, ghost) += w.Count(class)
		}
	}
	w.held = fields
	for _, class := range world {
		out = w.Insert(out, w.embodiments(class, fields)|class&w.Mask)
	}
	return out
}

// embodiments is the options of one state in Embodied.
func (w *Reducer) embodiments(class word, fields []int) word {
	ghosts := w.namesOf(class).ghosts
	if ghosts == nil {
		return w.Ref(class)
	}
	key := w.renameKey[:0]
	key = append(key, w.Ref(class))
	for _, ghost := range lo.Compact(ghosts) {
		key = append(key, word(fields[ghost]))
	}
	w.renameKey = key
	return w.embodied.Of(key, func() word { return w.embody(w.State(class), ghosts, fields) })
}

func (w *Reducer) embody(s *intern.State, ghosts, fields []int) word {
	records := [][]any{nil}
	for i, v := range s.Values {
		values := []any{v}
		if ghosts[i] != 0 {
			values = lo.Times(fields[ghosts[i]], func(before int) any { return withRound(v, ghosts[i], ghosts[i]-1-before) })
		}
		records = lo.CrossJoinBy2(records, values, func(record []any, v any) []any { return append(slices.Clip(record), v) })
	}
	for _, record := range records {
		w.Offer(w.StateRef(s.Header, record), 0)
	}
	return w.TakeOptions()
}

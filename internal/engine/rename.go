package engine

import (
	"cmp"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// reduce is turned off by the tests that compare renamed worlds with the real ones.
var reduce = true

type peer struct{ role, index int }

// A renaming gives rounds and peers other numbers.
type renaming struct {
	rounds   []int        // by old place in the order; nil to keep them
	peers    [][]int      // by role, then old index; nil to keep them
	now, top int          // for the headers; now may be keep
	watch    *value.Watch // of a trial: for all names to carry
}

const keep = -1

func (r *renaming) index(p peer) int {
	if p.role < len(r.peers) && r.peers[p.role] != nil {
		return r.peers[p.role][p.index]
	}
	return p.index
}

func (r *renaming) place(round int) int {
	if r.rounds == nil {
		return round
	}
	return r.rounds[round]
}

// apply renames a value. Its rounds then carry the given watch, unless r has one.
func (r *renaming) apply(p *core.Program, v any, watch *value.Watch) any {
	return value.Rename(v, func(n value.Name) value.Name {
		if n.Role == nil {
			return value.Name{Number: r.place(n.Number), Watch: cmp.Or(r.watch, watch)}
		}
		return value.Name{Role: n.Role, Number: r.index(peer{p.RoleOf(n.Role), n.Number - 1}) + 1, Watch: r.watch}
	})
}

// stateNames is the rounds and the permuted peers in a state, the node itself among them.
type stateNames struct {
	rounds  []int
	peers   []peer
	colours []uint64 // by peer: a hash of the state as that one sees it
}

func (w *worker) namesOf(s *state) *stateNames {
	if s.names != nil {
		return s.names
	}
	s.names = &stateNames{}
	self := peer{s.role, s.tag}
	peerOf := func(n value.Name) peer { return peer{w.prog.RoleOf(n.Role), n.Number - 1} }
	all := []peer{self}
	values, mail := s.values, w.mailOf(s)
	if s.first != 0 {
		values = slices.Concat(values, w.state(s.first-1).values)
	}
	for _, n := range lo.Uniq(value.Names(slices.Concat(values, mail)...)) {
		if n.Role == nil {
			s.names.rounds = append(s.names.rounds, n.Number)
		} else {
			all = append(all, peerOf(n))
		}
	}
	s.names.peers = lo.Filter(lo.Uniq(all), func(p peer, _ int) bool { return p.role < len(w.peers) && w.peers[p.role] == permuted })
	s.names.colours = lo.Map(s.names.peers, func(p peer, _ int) uint64 {
		mark := func(q peer) uint64 {
			return lo.Ternary[uint64](q == p, 2, 0) + lo.Ternary[uint64](q == self && w.peers[q.role] == permuted, 1, 0)
		}
		colour := uint64(s.role)<<8 | lo.Ternary[uint64](s.elected, 16, 0) | uint64(s.fate)<<2 | lo.Ternary[uint64](p == self, 2, 1)
		for i, v := range slices.Concat(values, mail) {
			if blur := value.Blur(v, func(n value.Name) uint64 { return mark(peerOf(n)) }); w.isAmbient(s) || i >= len(values) {
				colour += blur // these are in no order that a renaming keeps
			} else {
				colour = (colour ^ blur) * 0xa0761d6478bd642f
			}
		}
		return colour
	})
	return s.names
}

// rename appends a renamed world to out.
func (w *worker) rename(out, world []word, r *renaming) []word {
	w.tick(len(world))
	for _, class := range world {
		out = w.insert(out, w.renamed(class, r)|class&w.mask)
	}
	return out
}

func (w *worker) renamed(class word, r *renaming) word {
	s := w.state(class)
	h, names := s.header, w.namesOf(s)
	if h.role < len(w.peers) {
		if h.tag = r.index(peer{h.role, h.tag}); r.now != keep {
			h.now, h.top = r.now, r.top
		}
	}
	key := w.renameKey[:0]
	key = append(key, w.ref(class), word(h.now), word(h.top), lo.Ternary[word](r.watch == nil, 0, 1))
	for _, round := range names.rounds {
		key = append(key, word(r.place(round)))
	}
	for _, p := range names.peers {
		key = append(key, word(r.index(p)))
	}
	w.renameKey = key
	ref, ok := w.renamings.get(key)
	if !ok {
		w.tick(64)
		apply := func(values []any) []any {
			return lo.Map(values, func(v any, _ int) any { return r.apply(w.prog, v, w.roundWatch()) })
		}
		values := apply(s.values)
		if w.isAmbient(s) {
			values = w.sortCerts(values)
		}
		if h.mail = w.mailRef(lo.Chunk(apply(w.mailOf(s)), 2)); h.first != 0 {
			h.first = 1 + w.stateRef(header{role: len(w.prog.Roles)}, apply(w.state(h.first-1).values))
		}
		ref, _ = w.renamings.add(key, w.stateRef(h, values))
	}
	return ref
}

// canonical visits the one world that stands for a carried world and all its renamings, ready for the next
// iteration. If rounds are spread there may be two.
func (w *worker) canonical(world []word, visit func([]word)) {
	if w.rounds == trueNumbers {
		visit(w.canonicalPeers(world, &renaming{now: keep}))
		return
	}
	w.renumber(world, func(r *renaming) {
		w.renumbered = w.rename(w.renumbered[:0], world, r)
		visit(w.canonicalPeers(w.renumbered, r))
	})
}

func (w *worker) canonicalPeers(world []word, rounds *renaming) []word {
	var peers [][]int
	if slices.Contains(w.peers, permuted) {
		world, peers = w.least(world)
	}
	if w.tracing {
		w.trail.from.renaming = &renaming{rounds: slices.Clone(rounds.rounds), peers: peers, now: rounds.now}
	}
	if slices.ContainsFunc(w.peers, naming.forgets) {
		return w.deal(world)
	}
	return world
}

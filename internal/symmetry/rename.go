package symmetry

import (
	"cmp"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

type peer struct{ role, index int }

// A Renaming gives rounds and peers other numbers.
type Renaming struct {
	Rounds   []int        // by old place in the order; nil to keep them
	Peers    [][]int      // by role, then old index; nil to keep them
	Now, Top int          // for the headers; now may be keep
	watch    *value.Watch // of a trial: for all names to carry
}

const keep = -1

func (r *Renaming) index(p peer) int {
	if p.role < len(r.Peers) && r.Peers[p.role] != nil {
		return r.Peers[p.role][p.index]
	}
	return p.index
}

func (r *Renaming) place(round int) int {
	if r.Rounds == nil {
		return round
	}
	return r.Rounds[round]
}

// Apply renames a value. Its rounds then carry the given watch, unless r has one.
func (r *Renaming) Apply(p *core.Program, v any, watch *value.Watch) any {
	return value.Rename(v, func(n value.Name) value.Name {
		if n.Role == nil {
			return value.Name{Number: r.place(n.Number), Watch: cmp.Or(r.watch, watch)}
		}
		return value.Name{Role: n.Role, Number: r.index(peer{p.RoleOf(n.Role), n.Number - 1}) + 1, Watch: r.watch}
	})
}

// stateNames is the rounds and the permuted peers in a state, the node itself among them.
type stateNames struct {
	rounds []int
	ghosts []int // as ghostsOf gives them
	peers  []peer
}

func (w *Reducer) namesOf(class word) *stateNames {
	return w.names.Of(w.Index(class), func() *stateNames { return w.findNames(w.State(class)) })
}

// RoundsOf lists the rounds that a single state holds.
func (w *Reducer) RoundsOf(class intern.Word) []int { return w.namesOf(class).rounds }

func (w *Reducer) peerOf(n value.Name) peer { return peer{w.prog.RoleOf(n.Role), n.Number - 1} }

// kept is all the values of a state but its mail: its own, and those that a restart gives it.
func (w *Reducer) kept(s *intern.State) []any {
	if s.First == 0 {
		return s.Values
	}
	return slices.Concat(s.Values, w.State(s.First-1).Values)
}

// eachName visits the names in the values of a single state, with repeats.
func (w *Reducer) eachName(s *intern.State, visit func(value.Name)) {
	for _, values := range [][]any{w.kept(s), w.MailOf(s)} {
		for _, v := range values {
			for _, n := range w.valueNames.Of(int(w.ValueID(v)), func() []value.Name { return value.Names(v) }) {
				visit(n)
			}
		}
	}
}

func (w *Reducer) findNames(s *intern.State) *stateNames {
	names := &stateNames{}
	take := func(p peer) {
		if w.Peers[p.role] == Permuted && !slices.Contains(names.peers, p) {
			names.peers = append(names.peers, p)
		}
	}
	if s.Kind == intern.OfNode {
		take(peer{s.Role, s.Tag})
	}
	w.eachName(s, func(n value.Name) {
		if n.Role != nil {
			take(w.peerOf(n))
		} else if !slices.Contains(names.rounds, n.Number) {
			names.rounds = append(names.rounds, n.Number)
		}
	})
	names.ghosts = w.ghostsOf(s, names.rounds)
	return names
}

// coloursOf is the colour of a single state for each of its peers.
func (w *Reducer) coloursOf(class word) []uint64 {
	return w.colours.Of(w.Index(class), func() []uint64 {
		s := w.State(class)
		return lo.Map(w.namesOf(class).peers, func(p peer, _ int) uint64 { return w.colour(s, w.kept(s), w.MailOf(s), p) })
	})
}

// colour is a hash of a state as one peer sees it, which no renaming changes.
func (w *Reducer) colour(s *intern.State, values, mail []any, p peer) uint64 {
	self, role := peer{s.Role, s.Tag}, len(w.Peers)
	if s.Kind == intern.OfNode {
		role = s.Role
	}
	mark := func(n value.Name) uint64 {
		q := w.peerOf(n)
		return bit(q == p)<<1 | bit(q == self && w.Peers[q.role] == Permuted)
	}
	colour := uint64(s.Turn)<<32 | uint64(role)<<8 | bit(s.Elected)<<4 | uint64(s.Fate)<<2 | 1<<bit(p == self)
	for i, v := range slices.Concat(values, mail) {
		if s.Kind == intern.OfEnvironment || i >= len(values) {
			colour += value.Blur(v, mark) // these are in no order that a renaming keeps
		} else {
			colour = (colour ^ value.Blur(v, mark)) * 0xa0761d6478bd642f
		}
	}
	return colour
}

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// rename appends a renamed world to out.
func (w *Reducer) rename(out, world []word, r *Renaming) []word {
	w.Tick(len(world))
	for _, class := range world {
		out = w.Insert(out, w.Renamed(class, r)|class&w.Mask)
	}
	return out
}

// Renamed is a single state under a renaming.
func (w *Reducer) Renamed(class intern.Word, r *Renaming) intern.Word {
	s, names := w.State(class), w.namesOf(class)
	h := s.Header
	if h.Kind == intern.OfNode {
		h.Tag = r.index(peer{h.Role, h.Tag})
		if r.Now != keep {
			h.Now, h.Top = r.Now, r.Top
		}
	}
	key, watch := w.renameKey[:0], word(0)
	if r.watch != nil {
		watch = w.ValueID(r.watch) // each worker has its own
	}
	key = append(key, w.Ref(class), word(h.Now), word(h.Top), watch)
	for _, round := range names.rounds {
		key = append(key, word(r.place(round)))
	}
	for _, p := range names.peers {
		key = append(key, word(r.index(p)))
	}
	w.renameKey = key
	return w.renamings.Of(key, func() word { return w.renameValues(s, h, r) })
}

// renameValues is s with its values renamed, under the header h.
func (w *Reducer) renameValues(s *intern.State, h intern.Header, r *Renaming) word {
	w.Tick(64)
	apply := func(values []any) []any {
		return lo.Map(values, func(v any, _ int) any { return r.Apply(w.prog, v, w.RoundWatch()) })
	}
	values := apply(s.Values)
	if s.Kind == intern.OfEnvironment {
		values = w.Kept(values)
	}
	h.Mail = w.MailRef(lo.Chunk(apply(w.MailOf(s)), 2))
	if h.First != 0 {
		h.First = 1 + w.TupleRef(apply(w.State(h.First-1).Values))
	}
	return w.StateRef(h, values)
}

// Canonical visits the one world that stands for a carried world and all its renamings, ready for the next iteration. If rounds are
// spread there may be two. When tracing it also gives the renaming that it made, and else nil.
func (w *Reducer) Canonical(world []word, visit func([]word, *Renaming)) {
	if w.Rounds == TrueNumbers {
		visit(w.canonicalPeers(world, &Renaming{Now: keep}))
		return
	}
	if w.renumbered = append(w.renumbered[:0], world...); w.closeGaps(w.renumbered, 1) {
		visit(w.canonicalPeers(w.Sorted(w.renumbered), nil))
		return
	}
	now := 0
	for _, class := range world {
		now = max(now, w.State(class).Now)
	}
	w.renumber(world, now, func(r *Renaming) {
		w.renumbered = w.rename(w.renumbered[:0], world, r)
		visit(w.canonicalPeers(w.renumbered, r))
	})
}

// Again is Canonical for a world that it has given, and that has since lost some names. Time stands still. Where gaps are not closed
// within an iteration they stay, and the result may be no world that Canonical gives. It may change the list.
func (w *Reducer) Again(world []intern.Word) []intern.Word {
	w.closeGaps(world, 0)
	for i, class := range world {
		if s := w.State(class); s.Kind == intern.OfNode && w.Peers[s.Role].Forgets() {
			world[i] = w.WithTag(class, 0) | class&w.Mask
		}
	}
	world, _ = w.canonicalPeers(w.Sorted(world), nil)
	return world
}

func (w *Reducer) canonicalPeers(world []word, rounds *Renaming) (_ []word, made *Renaming) {
	var peers [][]int
	if slices.Contains(w.Peers, Permuted) {
		world, peers = w.least(world)
	}
	if w.Tracing {
		made = &Renaming{Rounds: slices.Clone(rounds.Rounds), Peers: peers, Now: rounds.Now}
	}
	if slices.ContainsFunc(w.Peers, Naming.Forgets) {
		world = w.renumberNodes(world)
	}
	return world, made
}

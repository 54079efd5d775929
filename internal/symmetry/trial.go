package symmetry

import (
	"errors"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// Go cannot keep a function from printing a round or a peer, or from taking the first peer of a set. That would make the renamings
// wrong. Each such leak is noticed (value.Watch), and the call is then made again to see whether it was this one's.

// ErrNamed ends a search that renames peers, once a function has learnt more of them than any trial can clear.
var ErrNamed = errors.New("a function tells peers apart")

// ErrFollows ends a search that keeps only the order of rounds.
var ErrFollows = errors.New("a function asks which rounds are neighbours")

// CheckFollows must come between a call of the author's code and any use of its result.
func (g *Group) CheckFollows() {
	if g.LostFollows() {
		panic(intern.Stopped{Err: ErrFollows})
	}
}

// LostFollows reports whether a function has asked what the numbering does not keep.
func (g *Group) LostFollows() bool { return g.Rounds != ByAdjacency && g.watch.AskedFollows() }

// A Trial is why one call of the author's code needs a closer look. The zero trial needs none.
type Trial struct {
	thorough bool        // whether it is among the calls that are repeated anyway
	leaks    value.Leaks // of the whole process during the call
}

// TrialSince is for a call that began when value.Anywhere had the given leaks, and that is repeated so often.
func TrialSince(before value.Leaks, repeat int) Trial {
	return Trial{repeat > 0, value.Anywhere.Leaks().Since(before)}
}

// isOfOrderAlone reports whether no name has been printed, and the call is not one of the thorough ones.
func (t Trial) isOfOrderAlone() bool {
	return !t.thorough && t.leaks[value.RoundRead] == 0 && t.leaks[value.PeerRead] == 0
}

// excuses reports whether peers have only been given to callbacks, by a function that has been tried enough for that.
func (w *Reducer) excuses(pos core.Pos, t Trial) bool {
	return t.isOfOrderAlone() && t.leaks[value.PeersListed] == 0 && w.ordersTried[pos] >= ordersForCallbacks
}

// What a call must not depend on.
const (
	onNumbers = "depends on the number of a Round, or on a Round or Peer that it was not given; compare rounds with ==, Before, After and Follows"
	onOrder   = "depends on which Peer is which, as when it prints one or takes the first of several; to pick any one of a set, use ChooseFrom"
)

// A suspicion is what a call has learnt of its peers.
type suspicion struct {
	orders       int // the most that it is to be tried in
	read, listed bool
}

// suspect makes a call of the function at pos again, with a watch on its names. It reports false if that depends on their numbers. same makes
// the call under a renaming, and reports whether the result is the renamed one.
func (w *Reducer) suspect(pos core.Pos, t Trial, same func(r *Renaming) bool) (s suspicion, ok bool) {
	shown := t.leaks[value.PeersShown] > 0 && w.ordersTried[pos] < ordersForCallbacks
	// A name that the call was not given does not get the watch, and so shows too.
	own := w.ownWatch.During(func() { ok = same(&Renaming{Now: keep, watch: w.ownWatch}) })
	s.read, s.listed = own[value.PeerRead] > 0, own[value.PeersListed] > 0
	switch {
	case s.read || s.listed || shown && own[value.PeersShown] > 0:
		s.orders = maxOrders
	case t.thorough:
		s.orders = 2
	}
	return s, ok && (own[value.RoundRead] == 0 || w.Rounds == TrueNumbers)
}

// reorder tries a call on some names in the orders that a suspicion asks for, and says whether those were all. It reports false if the order matters.
func (w *Reducer) reorder(pos core.Pos, s suspicion, names []value.Name, same func(r *Renaming) bool) (all, ok bool) {
	held, tried := w.renamedPeers(names), 0
	if len(held) == 0 {
		return true, true
	}
	if !w.inEachOrder(held, s.orders, func(r *Renaming) bool { tried++; return same(r) }) {
		return false, false
	}
	if s.read || s.listed && tried > maxOrders {
		panic(intern.Stopped{Err: ErrNamed})
	}
	if s.orders == maxOrders {
		w.ordersTried[pos] += tried
	}
	return tried <= s.orders, true
}

// maxOrders is the most orders of its peers that one call is tried in: all those of six.
const maxOrders = 720

// ordersForCallbacks is the orders that a worker tries over all calls of a function that only gives peers to callbacks. Nearly all
// of those are pure, and to try each call in every order makes a check of seven nodes 400 times slower.
const ordersForCallbacks = 1 << 12

// renamedPeers lists those among some names that the search renames.
func (w *Reducer) renamedPeers(names []value.Name) (peers []peer) {
	for _, n := range names {
		if p := w.peerOf(n); p.role >= 0 && w.Peers[p.role].renames() && !slices.Contains(peers, p) {
			peers = append(peers, p)
		}
	}
	return peers
}

// inEachOrder reports whether same holds with all peers reversed, and then with the held ones in each order.
func (w *Reducer) inEachOrder(held []peer, most int, same func(r *Renaming) bool) bool {
	each := func(index func(n, i int) int) *Renaming {
		return &Renaming{Now: keep, Peers: lo.Map(w.Peers, func(how Naming, role int) []int {
			n := w.prog.Roles[role].N
			if how == Fixed {
				return nil
			}
			return lo.Times(n, func(i int) int { return index(n, i) })
		})}
	}
	if !same(each(func(n, i int) int { return n - 1 - i })) {
		return false
	}
	r := each(func(_, i int) int { return i })
	var permute func(from int) bool
	permute = func(from int) bool {
		for i := from; i < len(held); i++ {
			for _, other := range held[i+1:] {
				if other.role != held[i].role || most == 0 {
					continue
				}
				most--
				w.Tick(64)
				indices, a, b := r.Peers[other.role], held[i].index, other.index
				indices[a], indices[b] = indices[b], indices[a]
				if !same(r) || !permute(i+1) {
					return false
				}
				indices[a], indices[b] = indices[b], indices[a]
			}
		}
		return true
	}
	return permute(0)
}

// Needs reports whether a call must be put on trial.
func (g *Group) Needs(t Trial) bool { return g.renames && t != Trial{} }

// TryFunction fails unless call gives the renamed result for each image of c. It reports whether it has left some of that to earlier
// calls, which say nothing of other numbers of copies.
func (w *Reducer) TryFunction(f *core.Func, c Call, result any, t Trial, call func(Call) any) (earlier bool) {
	if w.excuses(f.Pos, t) {
		return false
	}
	m := &w.mirrors
	m.makeRoom()
	own := m.signatureOf(f, c, result)
	if at, ok := m.made.Get(m.words(own)); ok && m.passed[at] && t.isOfOrderAlone() {
		return true
	}
	s, ok := w.suspect(f.Pos, t, func(r *Renaming) bool { return m.gives(m.imageOf(own, w.mirrorOf(r)), call) })
	if !ok {
		core.Failf(f.Pos, "function %s %s", f.Name(), onNumbers)
	}
	if s.orders == 0 || !slices.ContainsFunc(w.Peers, Naming.renames) {
		return false
	}
	tried := []word{m.note(own)}
	all, ok := w.reorder(f.Pos, s, m.namesIn(own), func(r *Renaming) bool {
		image := m.imageOf(own, w.mirrorOf(r))
		_, known := m.made.Get(m.words(image))
		if !known && !m.gives(image, call) {
			return false
		}
		tried, earlier = append(tried, m.note(image)), earlier || known
		return true
	})
	if !ok {
		core.Failf(f.Pos, "function %s %s", f.Name(), onOrder)
	}
	for _, at := range tried {
		m.passed[at] = m.passed[at] || all
	}
	return earlier
}

// TryProperty fails unless a property gives the same answer in each renamed world, which is what same reports.
func (w *Reducer) TryProperty(p *core.Property, world []word, memory any, t Trial, same func(Mirror) bool) {
	if w.excuses(p.Pos, t) {
		return
	}
	sameIn := func(r *Renaming) bool { return same(w.mirrored(world, *r)) }
	s, ok := w.suspect(p.Pos, t, sameIn)
	if !ok {
		core.Failf(p.Pos, "property %s %s", p.Name, onNumbers)
	}
	if s.orders == 0 {
		return
	}
	names := value.Names(memory)
	for _, class := range world {
		for _, p := range w.namesOf(class).peers {
			names = append(names, value.Name{Role: w.prog.Roles[p.role].Type, Number: p.index + 1})
		}
	}
	if _, ok := w.reorder(p.Pos, s, names, sameIn); !ok {
		core.Failf(p.Pos, "property %s %s", p.Name, onOrder)
	}
}

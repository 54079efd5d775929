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

// peeks says what a call of the function at pos, on the given names, depends on that it must not, or is "". same makes
// the call under a renaming, and reports whether the result is the renamed one.
func (w *Reducer) peeks(pos core.Pos, names []value.Name, t Trial, same func(r *Renaming) bool) string {
	held := w.renamedPeers(names)
	shown := t.leaks[value.PeersShown] > 0 && w.ordersTried[pos] < ordersForCallbacks
	t.leaks[value.PeersShown] = 0
	if t == (Trial{}) && !shown {
		return ""
	}
	// A name that the call was not given does not get the watch, and so shows too.
	var unchanged bool
	own := w.ownWatch.During(func() { unchanged = same(&Renaming{Now: keep, watch: w.ownWatch}) })
	if !unchanged || own[value.RoundRead] > 0 && w.Rounds != TrueNumbers {
		return "depends on the number of a Round, or on a Round or Peer that it was not given; compare rounds with ==, Before, After and Follows"
	}
	read, listed := own[value.PeerRead] > 0, own[value.PeersListed] > 0
	most := 0
	switch {
	case read || listed || shown && own[value.PeersShown] > 0:
		most = maxOrders
	case t.thorough:
		most = 2
	}
	if len(held) == 0 || most == 0 {
		return ""
	}
	tried := 0
	if !w.inEachOrder(held, most, func(r *Renaming) bool { tried++; return same(r) }) {
		return "depends on which Peer is which, as when it prints one or takes the first of several; to pick any one of a set, use ChooseFrom"
	}
	if read || listed && tried > maxOrders {
		panic(intern.Stopped{Err: ErrNamed})
	}
	if most == maxOrders {
		w.ordersTried[pos] += tried
	}
	return ""
}

// maxOrders is the most orders of its peers that one call is tried in: all those of six.
const maxOrders = 720

// ordersForCallbacks is the orders that a worker tries over all calls of a function that only gives peers to callbacks. Nearly all
// of those are pure, and to try each call in every order makes a check of seven nodes 400 times slower.
const ordersForCallbacks = 1 << 12

// renamedPeers lists those among some names that the search renames.
func (w *Reducer) renamedPeers(names []value.Name) []peer {
	return lo.FilterMap(lo.Uniq(names), func(n value.Name, _ int) (peer, bool) {
		role := w.prog.RoleOf(n.Role)
		return peer{role, n.Number - 1}, role >= 0 && w.Peers[role].renames()
	})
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

// A mirroring is a value with the number of a trial's renaming.
type mirroring struct {
	value    any
	renaming word
}

// maxMirrored bounds the renamed values that a worker keeps.
const maxMirrored = 1 << 15

// renamer applies a trial's renaming, which keeps the numbers of rounds. Many calls have the same few values, and each is tried in the same orders.
func (w *Reducer) renamer(r *Renaming) func(any) any {
	if len(w.mirrored) >= maxMirrored {
		w.mirrored = map[mirroring]any{}
		w.mirrors.Reset()
	}
	key := []word{word(bit(r.watch != nil))}
	for _, indices := range r.Peers {
		key = append(key, word(len(indices)))
		for _, index := range indices {
			key = append(key, word(index))
		}
	}
	number, _ := w.mirrors.Add(key, word(w.mirrors.Len))
	known := w.mirrored // which goes with that number
	return func(v any) any {
		renamed, ok := known[mirroring{v, number}]
		if !ok {
			renamed = r.Apply(w.prog, v, w.RoundWatch())
			known[mirroring{v, number}] = renamed
		}
		return renamed
	}
}

// Needs reports whether a call must be put on trial.
func (g *Group) Needs(t Trial) bool { return g.renames && t != Trial{} }

// TryFunction fails unless call, given a way to rename its arguments, gives the renamed result.
func (w *Reducer) TryFunction(f *core.Func, args []any, result any, t Trial, call func(rename func(any) any) any) {
	same := func(r *Renaming) bool {
		rename := w.renamer(r)
		return call(rename) == rename(result)
	}
	if why := w.peeks(f.Pos, value.Names(args...), t, same); why != "" {
		core.Failf(f.Pos, "function %s %s", f.Name(), why)
	}
}

// A Mirror is a world under a renaming.
type Mirror struct {
	World  []word
	Watch  *value.Watch // that its names carry, or nil for the usual one
	Rename func(any) any
}

// TryProperty fails unless a property gives the same answer in each renamed world, which is what same reports.
func (w *Reducer) TryProperty(p *core.Property, world []word, memory any, t Trial, same func(Mirror) bool) {
	names := value.Names(memory)
	for _, class := range world {
		for _, p := range w.namesOf(class).peers {
			names = append(names, value.Name{Role: w.prog.Roles[p.role].Type, Number: p.index + 1})
		}
	}
	why := w.peeks(p.Pos, names, t, func(r *Renaming) bool {
		kept := *r
		kept.Peers = slices.Clone(r.Peers)
		for role := range kept.Peers {
			if w.Peers[role] != Permuted {
				kept.Peers[role] = nil
			}
		}
		return same(Mirror{w.rename(nil, world, &kept), r.watch, w.renamer(&kept)})
	})
	if why != "" {
		core.Failf(p.Pos, "property %s %s", p.Name, why)
	}
}

package engine

import (
	"errors"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Go cannot keep a function from printing a round or a peer, or from taking the first peer of a set. That would make the renamings
// wrong. Each such leak is noticed (value.Watch), and the call is then made again to see whether it was this one's.

// errNamed ends a search that renames peers, once a function has learnt more of them than any trial can clear.
var errNamed = errors.New("a function tells peers apart")

// errFollows ends a search that keeps only the order of rounds.
var errFollows = errors.New("a function asks which rounds are neighbours")

// checkFollows must come between a call of the author's code and any use of its result.
func (e *engine) checkFollows() {
	if e.lostFollows() {
		panic(stopped{errFollows})
	}
}

func (e *engine) lostFollows() bool { return e.rounds != byAdjacency && e.watch.AskedFollows() }

// A trial is why one call of the author's code needs a closer look. The zero trial needs none.
type trial struct {
	thorough bool        // whether it is among the calls that are repeated anyway
	leaks    value.Leaks // of the whole process during the call
}

func trialSince(before value.Leaks, repeat int) trial {
	return trial{repeat > 0, value.Anywhere.Leaks().Since(before)}
}

// renames reports whether the search renames anything.
func (e *engine) renames() bool {
	return e.rounds != trueNumbers || slices.ContainsFunc(e.peers, func(how naming) bool { return how == dealt || how == permuted })
}

// peeks says what a call of the function at pos, on the given names, depends on that it must not, or is "". same makes
// the call under a renaming, and reports whether the result is the renamed one.
func (w *worker) peeks(pos core.Pos, names []value.Name, t trial, same func(r *renaming) bool) string {
	held := w.renamedPeers(names)
	shown := t.leaks[value.PeersShown] > 0 && w.ordersTried[pos] < ordersForCallbacks
	t.leaks[value.PeersShown] = 0
	if t == (trial{}) && !shown {
		return ""
	}
	// A name that the call was not given does not get the watch, and so shows too.
	var unchanged bool
	own := w.ownWatch.During(func() { unchanged = same(&renaming{now: keep, watch: w.ownWatch}) })
	if !unchanged || own[value.RoundRead] > 0 && w.rounds != trueNumbers {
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
	if !w.inEachOrder(held, most, func(r *renaming) bool { tried++; return same(r) }) {
		return "depends on which Peer is which, as when it prints one or takes the first of several; to pick any one of a set, use ChooseFrom"
	}
	if read || listed && tried > maxOrders {
		panic(stopped{errNamed})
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
func (w *worker) renamedPeers(names []value.Name) []peer {
	return lo.FilterMap(lo.Uniq(names), func(n value.Name, _ int) (peer, bool) {
		role := w.prog.RoleOf(n.Role)
		return peer{role, n.Number - 1}, role >= 0 && (w.peers[role] == dealt || w.peers[role] == permuted)
	})
}

// inEachOrder reports whether same holds with all peers reversed, and then with the held ones in each order.
func (w *worker) inEachOrder(held []peer, most int, same func(r *renaming) bool) bool {
	each := func(index func(n, i int) int) *renaming {
		return &renaming{now: keep, peers: lo.Map(w.peers, func(how naming, role int) []int {
			n := w.prog.Roles[role].N
			return lo.Ternary(how == fixed, nil, lo.Times(n, func(i int) int { return index(n, i) }))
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
				w.tick(64)
				indices, a, b := r.peers[other.role], held[i].index, other.index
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

func (w *worker) renamer(r *renaming) func(any) any {
	return func(v any) any { return r.apply(w.prog, v, w.roundWatch()) }
}

// confirmBlind fails unless call, given a way to rename its arguments, gives the renamed result.
func (w *worker) confirmBlind(f *core.Func, args []any, result any, t trial, call func(rename func(any) any) any) {
	if why := w.peeks(f.Pos, value.Names(args...), t, func(r *renaming) bool { return call(w.renamer(r)) == w.renamer(r)(result) }); why != "" {
		core.Failf(f.Pos, "function %s %s", f.Name(), why)
	}
}

// inMirrors is confirmBlind for a property, which must give the same answer in each renamed world. Its error
// may print rounds, so a violation is left to the run that shows it.
func (o *observer) inMirrors(p *core.Property, memory any, t trial, same func(rename func(any) any) bool) {
	w, world := o.worker, o.world
	if !w.blind || t == (trial{}) {
		return
	}
	names := value.Names(memory)
	for _, class := range world {
		for _, p := range w.namesOf(w.state(class)).peers {
			names = append(names, value.Name{Role: w.prog.Roles[p.role].Type, Number: p.index + 1})
		}
	}
	defer func() { o.world, o.trial = world, nil }()
	if why := w.peeks(p.Pos, names, t, func(r *renaming) bool {
		r = new(*r)
		r.peers = lo.Map(r.peers, func(indices []int, role int) []int { return lo.Ternary(w.peers[role] == permuted, indices, nil) })
		o.world, o.trial = w.rename(nil, world, r), r.watch
		return same(w.renamer(r))
	}); why != "" {
		core.Failf(p.Pos, "property %s %s", p.Name, why)
	}
}

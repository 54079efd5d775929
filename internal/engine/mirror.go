package engine

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
)

// Go cannot keep a function from printing a round, or from taking the first peer of a set. Such a function
// would make the renamings wrong, so calls are tried again on renamed arguments, and must agree.

// A trial is one call of the author's code, as the test for that needs to know it.
type trial struct {
	thorough bool // whether it is among the calls that are repeated anyway
	printed  bool // whether anything in the process has printed a renumbered round during it
	listed   bool // or has printed or listed peers
	shown    bool // or has given peers to a callback
}

// glances counts what the process has seen so far of the numbers of rounds and the order of peers.
type glances struct{ prints, listings, showings uint64 }

func glancesNow() glances {
	return glances{value.Probe(0).Prints(), value.Listings(), value.Showings()}
}

// since is the trial of a call that began at g.
func (g glances) since(repeat int) trial {
	now := glancesNow()
	return trial{repeat > 0, now.prints != g.prints, now.listings != g.listings, now.showings != g.showings}
}

// renames reports whether the search renames anything.
func (e *engine) renames() bool {
	return e.rounds != trueNumbers || slices.ContainsFunc(e.peers, func(how naming) bool { return how == dealt || how == permuted })
}

// peeks says what a call of the function at pos, on the given names, depends on that it must not, or is "". same makes
// the call under a renaming, and reports whether the result is the renamed one.
func (w *worker) peeks(pos graph.Pos, names []value.Name, t trial, same func(r *renaming) bool) string {
	if (t.printed || t.thorough) && w.rounds != trueNumbers {
		// A round that the call was not given does not get the probe, and so shows too.
		r := &renaming{now: keep, probe: value.NewProbe()}
		if before := r.probe.Prints(); !same(r) || r.probe.Prints() != before {
			return "depends on the number of a Round, or on one that it was not given; compare rounds with ==, Before, After and Follows"
		}
	}
	tried := 0
	counted := func(r *renaming) bool { tried++; return same(r) }
	wary := t.listed || t.shown && w.ordersTried[pos] < ordersForCallbacks
	if (wary || t.thorough) && !w.inEachOrder(names, lo.Ternary(wary, maxOrders, 2), counted) {
		return "depends on which Peer is which, as when it prints one or takes the first of several; to pick any one of a set, use ChooseFrom"
	}
	if wary && tried > 0 {
		w.ordersTried[pos] += tried
	}
	return ""
}

// maxOrders is the most orders of its peers that one call is tried in: all those of six.
const maxOrders = 720

// ordersForCallbacks is the orders that a worker tries over all calls of a function that only gives peers to callbacks. Nearly all
// of those are pure, and to try each call in every order makes a check of seven nodes 400 times slower.
const ordersForCallbacks = 1 << 12

// inEachOrder reports whether same holds with all peers reversed, and then with those among the names in each order.
func (w *worker) inEachOrder(names []value.Name, most int, same func(r *renaming) bool) bool {
	held := lo.FilterMap(lo.Uniq(names), func(n value.Name, _ int) (peer, bool) {
		role := w.prog.RoleOf(n.Role)
		return peer{role, n.Number - 1}, role >= 0 && w.peers[role] != fixed
	})
	each := func(index func(n, i int) int) *renaming {
		return &renaming{now: keep, peers: lo.Map(w.peers, func(how naming, role int) []int {
			n := w.prog.Roles[role].N
			return lo.Ternary(how == fixed, nil, lo.Times(n, func(i int) int { return index(n, i) }))
		})}
	}
	if len(held) == 0 || !same(each(func(n, i int) int { return n - 1 - i })) {
		return len(held) == 0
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
	return func(v any) any { return r.apply(w.prog, v, w.number) }
}

// confirmBlind fails unless call, given a way to rename its arguments, gives the renamed result.
func (w *worker) confirmBlind(f *graph.Func, args []any, result any, t trial, call func(rename func(any) any) any) {
	if why := w.peeks(f.Pos, value.Names(args...), t, func(r *renaming) bool { return call(w.renamer(r)) == w.renamer(r)(result) }); why != "" {
		graph.Failf(f.Pos, "function %s %s", f.Name(), why)
	}
}

// inMirrors is confirmBlind for a property, which must give the same answer in each renamed world. Its error
// may print rounds, so a violation is left to the run that shows it.
func (o *observer) inMirrors(p *graph.Property, memory any, t trial, same func(rename func(any) any) bool) {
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
	defer func() { o.world, o.probe = world, 0 }()
	if why := w.peeks(p.Pos, names, t, func(r *renaming) bool {
		r = new(*r)
		r.peers = lo.Map(r.peers, func(indices []int, role int) []int { return lo.Ternary(w.peers[role] == permuted, indices, nil) })
		o.world, o.probe = w.rename(nil, world, r), r.probe
		return same(w.renamer(r))
	}); why != "" {
		graph.Failf(p.Pos, "property %s %s", p.Name, why)
	}
}

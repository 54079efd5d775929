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
}

func prints() uint64 { return value.Probe(0).Prints() }

// renames reports whether the search renames anything.
func (e *engine) renames() bool { return e.rounds != trueNumbers || e.renamesPeers() }

func (e *engine) renamesPeers() bool {
	return slices.ContainsFunc(e.peers, func(how naming) bool { return how != fixed })
}

// peeks says what a call of the given names depends on that it must not, or is "". same makes the call under
// a renaming, and reports whether the result is the renamed one. Every call with several peers is tried, since
// their order is in plain sight.
func (w *worker) peeks(names []value.Name, t trial, same func(r *renaming) bool) string {
	if (t.printed || t.thorough) && w.rounds != trueNumbers {
		// A round that the call was not given does not get the probe, and so shows too.
		r := &renaming{now: keep, probe: value.NewProbe()}
		if before := r.probe.Prints(); !same(r) || r.probe.Prints() != before {
			return "depends on the number of a Round, or on one that it was not given; compare rounds with ==, Before, After and Follows"
		}
	}
	peers := len(lo.Uniq(lo.Filter(names, func(n value.Name, _ int) bool { return n.Role != nil && w.peers[w.prog.RoleOf(n.Role)] != fixed })))
	for turn := range min(peers, 3) - lo.Ternary(t.thorough && peers == 1, 0, 1) {
		if !same(&renaming{now: keep, peers: lo.Map(w.peers, func(how naming, role int) []int {
			n := w.prog.Roles[role].N
			return lo.Ternary(how == fixed, nil, lo.Times(n, func(i int) int { return (2*n - 1 - i - turn) % n }))
		})}) {
			return "depends on which Peer is which, as when it prints one or takes the first of several; to pick any one of a set, use ChooseFrom"
		}
	}
	return ""
}

func (w *worker) renamer(r *renaming) func(any) any {
	return func(v any) any { return r.apply(w.prog, v, w.number) }
}

// confirmBlind fails unless call, given a way to rename its arguments, gives the renamed result.
func (w *worker) confirmBlind(f *graph.Func, args []any, result any, t trial, call func(rename func(any) any) any) {
	if why := w.peeks(value.Names(args...), t, func(r *renaming) bool { return call(w.renamer(r)) == w.renamer(r)(result) }); why != "" {
		graph.Failf(f.Pos, "function %s %s", f.Name(), why)
	}
}

// inMirrors is confirmBlind for a property, which must give the same answer in each renamed world. Its error
// may print rounds, so a violation is left to the run that shows it.
func (o *observer) inMirrors(p *graph.Property, memory any, t trial, same func(rename func(any) any) bool) {
	w, world := o.worker, o.world
	if !w.blind || !t.thorough && !t.printed && !slices.Contains(w.peers, permuted) {
		return
	}
	names := value.Names(memory)
	for _, class := range world {
		for _, p := range w.namesOf(w.state(class)).peers {
			names = append(names, value.Name{Role: w.prog.Roles[p.role].Type, Number: p.index + 1})
		}
	}
	defer func() { o.world, o.probe = world, 0 }()
	if why := w.peeks(names, t, func(r *renaming) bool {
		for role := range r.peers {
			if w.peers[role] != permuted {
				r.peers[role] = nil
			}
		}
		o.world, o.probe = w.rename(nil, world, r), r.probe
		return same(w.renamer(r))
	}); why != "" {
		graph.Failf(p.Pos, "property %s %s", p.Name, why)
	}
}

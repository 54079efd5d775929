package symmetry

import (
	"cmp"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/intern"
)

// A Naming says what a search does about the peers of one role.
type Naming uint8

// The namings.
const (
	Fixed Naming = iota // nothing: the nodes do not know who they are, or ID or Vec tells them apart
	// Transient is for peers that no field holds. Nodes forget who they are once the iteration has no more use
	// for it, and get their indices anew for the next.
	Transient
	// Anonymous is for nodes that ID or Vec tells apart, but that carry nothing into the next iteration. They forget who they
	// are as Transient ones do, and nothing needs renaming.
	Anonymous
	Permuted // fields hold the peers, so each carried world is renamed to the least of its kind
)

func (n Naming) renames() bool { return n == Transient || n == Permuted }

// Forgets reports whether nodes lose their tags within each iteration.
func (n Naming) Forgets() bool { return n == Transient || n == Anonymous }

// renumberNodes gives the nodes of each role that forgets their tags, in the order of the world.
func (w *Reducer) renumberNodes(world []word) []word {
	out, next := w.retagged[:0], make([]int, len(w.Peers))
	for _, class := range world {
		s := w.State(class)
		role := s.Role
		if s.Kind != intern.OfNode || !w.Peers[role].Forgets() {
			out = w.Insert(out, class)
			continue
		}
		for range w.Count(class) {
			out = w.Insert(out, w.WithTag(class, w.Tags[role][next[role]])|1)
			next[role]++
		}
	}
	w.retagged = out
	return out
}

// A vertex is a node that a renaming may move, with a hash of all that sets it apart whatever the names are.
type vertex struct {
	peer
	byzantine bool
	colour    uint64
	twin      int // the place of the first node that it can be swapped with unnoticed
}

// least is the least world among the renamings of one, with the renaming that gives it. It sorts the nodes by
// colour, and tries the orders of those that share one, less the orders that only swap twins.
func (w *Reducer) least(world []word) (best []word, by [][]int) {
	r, nodes := Renaming{Peers: make([][]int, len(w.Peers)), Now: keep}, w.vertices(world)
	for role, how := range w.Peers {
		if how == Permuted {
			r.Peers[role] = lo.Range(w.prog.Roles[role].N)
		}
	}
	alike := func(a, b vertex) bool { return a.role == b.role && a.byzantine == b.byzantine && a.colour == b.colour }
	for i := range nodes {
		nodes[i].twin = i
		for j := i - 1; j >= 0 && alike(nodes[i], nodes[j]) && nodes[i].twin == i; j-- {
			if names, a, b := r.Peers[nodes[i].role], nodes[i].index, nodes[j].index; nodes[j].twin == j {
				names[a], names[b] = b, a
				w.renamed = w.rename(w.renamed[:0], world, &r)
				if slices.Equal(w.renamed, world) {
					nodes[i].twin = j
				}
				names[a], names[b] = a, b
			}
		}
	}
	used := make([]bool, len(nodes))
	var place func(at, index int)
	place = func(at, index int) {
		if at == len(nodes) {
			w.renamed = w.rename(w.renamed[:0], world, &r)
			if best == nil || slices.Compare(w.renamed, best) < 0 {
				best, by = append(best[:0], w.renamed...), nil
				if w.Tracing {
					by = lo.Map(r.Peers, func(names []int, _ int) []int { return slices.Clone(names) })
				}
			}
			return
		}
		if at > 0 && nodes[at].role != nodes[at-1].role {
			index = 0
		}
		var tried []int
		for i, n := range nodes {
			if !used[i] && alike(n, nodes[at]) && !slices.Contains(tried, n.twin) {
				tried, used[i], r.Peers[n.role][n.index] = append(tried, n.twin), true, index
				place(at+1, index+1)
				used[i] = false
			}
		}
	}
	place(0, 0)
	return best, by
}

// vertices lasts until the next call.
func (w *Reducer) vertices(world []word) []vertex {
	nodes := w.nodes[:0]
	first := make([]int, len(w.Peers))
	for role, how := range w.Peers {
		first[role] = len(nodes)
		for i := 0; how == Permuted && i < w.prog.Roles[role].N; i++ {
			nodes = append(nodes, vertex{peer: peer{role, i}, byzantine: i >= w.prog.Roles[role].Good()})
		}
	}
	for _, class := range world {
		colours := w.coloursOf(class)
		for i, p := range w.namesOf(class).peers {
			nodes[first[p.role]+p.index].colour += colours[i] * uint64(w.Count(class))
		}
	}
	slices.SortFunc(nodes, func(a, b vertex) int {
		return cmp.Or(a.role-b.role, cmp.Compare(bit(a.byzantine), bit(b.byzantine)), cmp.Compare(a.colour, b.colour), a.index-b.index)
	})
	w.nodes = nodes
	return nodes
}

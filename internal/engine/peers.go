package engine

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A program can only compare peers, so worlds that differ by a renaming of them have the same futures, and a
// search keeps one of them. A node's tag is its index.

// A naming says what a search does about the peers of one role.
type naming uint8

const (
	fixed naming = iota // nothing: the nodes do not know who they are, or ID or Vec tells them apart
	// dealt is for peers that no field holds. Nodes forget who they are once the iteration has no more use
	// for it, and are dealt their indices anew for the next.
	dealt
	// blank is for nodes that ID or Vec tells apart, but that carry nothing into the next iteration. They forget who they
	// are as dealt ones do, and nothing needs renaming.
	blank
	permuted // fields hold the peers, so each carried world is renamed to the least of its kind
)

func (n naming) forgets() bool { return n == dealt || n == blank }

// nameRoles gives a tag of its own to each node that can learn who it is.
func (e *engine) nameRoles() {
	p := e.prog
	e.peers = make([]naming, len(p.Roles))
	for r, role := range p.Roles {
		roots := append(p.Needs(r, 0), lo.Map(p.FieldsOf(r), func(f, _ int) *core.Expr { return p.Fields[f].Init })...)
		named := addressed(p.Steps, r)
		core.Walk(roots, func(x *core.Expr) { named = named || x.Op == core.Self })
		if !named {
			// A fate, or a message that waits, would belong to one node in particular.
			lasts := p.Faults.Late > 0 || slices.ContainsFunc(e.properties, func(q *core.Property) bool { return q.Kind == core.Progress })
			if !e.ordered && reduce && !lasts && len(p.Carried(r)) == 0 && slices.ContainsFunc(e.tags[r], func(tag int) bool { return tag > 0 }) {
				e.peers[r] = blank
			}
			continue
		}
		if !e.ordered && !e.named && reduce && !slices.ContainsFunc(e.tags[r], func(tag int) bool { return tag > 0 }) {
			lasting := append(lo.Map(p.Fields, func(f core.Field, _ int) reflect.Type { return f.Type }), p.Shown...)
			for _, s := range p.Steps {
				if s.Delivery.Late {
					lasting = append(lasting, lo.Ternary(s.Stamp == nil, s.Content, s.Msg.Type))
				}
			}
			kept := slices.ContainsFunc(lasting, func(t reflect.Type) bool { return slices.Contains(value.Holds(t), role.Type) })
			e.peers[r] = lo.Ternary(kept, permuted, dealt)
		}
		e.tags[r] = lo.Range(role.Good())
	}
}

func addressed(steps []core.Step, role int) bool {
	return slices.ContainsFunc(steps, func(s core.Step) bool { return s.Address != nil && s.To == role })
}

// deal gives the nodes of each role that forgets their tags, in the order of the world.
func (w *worker) deal(world []word) []word {
	out, next := w.dealtWorld[:0], make([]int, len(w.peers))
	for _, class := range world {
		role := w.state(class).role
		if role == len(w.peers) || !w.peers[role].forgets() {
			out = w.insert(out, class)
			continue
		}
		for range w.count(class) {
			out = w.insert(out, w.withTag(class, w.tags[role][next[role]])|1)
			next[role]++
		}
	}
	w.dealtWorld = out
	return out
}

func (w *worker) withTag(class word, tag int) word {
	key := [2]word{w.ref(class), word(tag)}
	ref, ok := w.tagged.get(key[:])
	if !ok {
		ref, _ = w.tagged.add(key[:], w.amend(class, func(h *header) { h.tag = tag }))
	}
	return ref
}

// A suspect is a node that a renaming may move, with a hash of all that sets it apart whatever the names are.
type suspect struct {
	peer
	byzantine bool
	colour    uint64
	twin      int // the place of the first node that it can be swapped with unnoticed
}

// least is the least world among the renamings of one, with the renaming that gives it. It sorts the nodes by
// colour, and tries the orders of those that share one, less the orders that only swap twins.
func (w *worker) least(world []word) (best []word, by [][]int) {
	r, nodes := renaming{peers: make([][]int, len(w.peers)), now: keep}, w.suspects(world)
	for role, how := range w.peers {
		if how == permuted {
			r.peers[role] = lo.Range(w.prog.Roles[role].N)
		}
	}
	alike := func(a, b suspect) bool { return a.role == b.role && a.byzantine == b.byzantine && a.colour == b.colour }
	var scratch []word
	for i := range nodes {
		nodes[i].twin = i
		for j := i - 1; j >= 0 && alike(nodes[i], nodes[j]) && nodes[i].twin == i; j-- {
			if names, a, b := r.peers[nodes[i].role], nodes[i].index, nodes[j].index; nodes[j].twin == j {
				names[a], names[b] = b, a
				if scratch = w.rename(scratch[:0], world, &r); slices.Equal(scratch, world) {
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
			if scratch = w.rename(scratch[:0], world, &r); best == nil || slices.Compare(scratch, best) < 0 {
				best, by = append(best[:0], scratch...), nil
				if w.tracing {
					by = lo.Map(r.peers, func(names []int, _ int) []int { return slices.Clone(names) })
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
				tried, used[i], r.peers[n.role][n.index] = append(tried, n.twin), true, index
				place(at+1, index+1)
				used[i] = false
			}
		}
	}
	place(0, 0)
	return best, by
}

func (w *worker) suspects(world []word) (nodes []suspect) {
	first := make([]int, len(w.peers))
	for role, how := range w.peers {
		first[role] = len(nodes)
		for i := 0; how == permuted && i < w.prog.Roles[role].N; i++ {
			nodes = append(nodes, suspect{peer: peer{role, i}, byzantine: i >= w.prog.Roles[role].Good()})
		}
	}
	for _, class := range world {
		names := w.namesOf(w.state(class))
		for i, p := range names.peers {
			nodes[first[p.role]+p.index].colour += names.colours[i] * uint64(w.count(class))
		}
	}
	slices.SortFunc(nodes, func(a, b suspect) int {
		return cmp.Or(a.role-b.role, lo.Ternary(a.byzantine, 1, 0)-lo.Ternary(b.byzantine, 1, 0), cmp.Compare(a.colour, b.colour), a.index-b.index)
	})
	return nodes
}

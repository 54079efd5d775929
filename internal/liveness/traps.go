package liveness

import "slices"

// Traps numbers, from 1, the largest sets of vertices in which the adversary can keep a run for ever whatever chance does, and have
// it miss the goal again and again. They are the maximal end components that have a Missed vertex. Any other vertex gets 0, and the
// result is nil if all do. The goal is met with probability 1 exactly when there is no trap.
//
// It looks only at the vertices from first on. No earlier one may lead to those.
func (g *Graph) Traps(first Vertex) []int32 {
	part := make([]int32, g.Size())
	for v := int(first); v < len(part); v++ {
		part[v] = 1
	}
	for {
		next, parts, leaks := make([]int32, len(part)), int32(0), false
		g.components(first, part, func(members []Vertex) {
			if len(members) == 1 || !slices.ContainsFunc(members, func(v Vertex) bool { return g.kinds[v] == Missed }) {
				return
			}
			parts++
			for _, v := range members {
				next[v] = parts
			}
			for _, v := range members {
				if g.kinds[v] == Chance && slices.ContainsFunc(g.edges(v), func(to Vertex) bool { return next[to] != parts }) {
					next[v], leaks = 0, true
				}
			}
		})
		switch {
		case parts == 0:
			return nil
		case !leaks:
			return next
		}
		part = next
	}
}

// components visits the strongly connected components of the vertices from first on, each after all that it leads to, by Tarjan's
// method. Unless part is nil, it takes only the vertices whose part is not 0. No vertex has an edge to itself.
func (g *Graph) components(first Vertex, part []int32, visit func(members []Vertex)) {
	const unseen, done = 0, Unbounded
	type frame struct {
		vertex       Vertex
		number, edge int32
	}
	var path []frame
	var stack []Vertex
	low, seen := make([]int32, g.Size()), int32(0)
	counts := func(v Vertex) bool { return v >= first && (part == nil || part[v] != 0) }
	enter := func(v Vertex) {
		g.Tick(1)
		seen++
		low[v], path, stack = seen, append(path, frame{v, seen, 0}), append(stack, v)
	}
	for root := first; int(root) < g.Size(); root++ {
		if counts(root) && low[root] == unseen {
			enter(root)
		}
		for len(path) > 0 {
			top := &path[len(path)-1]
			v := top.vertex
			if edges := g.edges(v); int(top.edge) < len(edges) {
				switch to := edges[top.edge]; {
				case !counts(to):
					top.edge++
				case low[to] == unseen:
					enter(to) // the edge is looked at again once that has ended
				default:
					low[v] = min(low[v], low[to])
					top.edge++
				}
				continue
			}
			if low[v] == top.number {
				at := len(stack) - 1
				for stack[at] != v {
					at--
				}
				visit(stack[at:])
				for _, member := range stack[at:] {
					low[member] = done
				}
				stack = stack[:at]
			}
			path = path[:len(path)-1]
		}
	}
}

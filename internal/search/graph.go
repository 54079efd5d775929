package search

import "github.com/lockstep/lockstep/internal/intern"

// A Graph is the edges between the worlds that a search has reached, each up to renaming. Worlds count from 0 in the order that
// they were reached, the inputs first. Those of the last iteration have no edges yet.
type Graph struct {
	Inputs int
	Edges  [][]int // by world

	numbers intern.Table
}

// Successors is the worlds that one iteration takes some worlds to, but for the known ones.
type Successors func(worlds, known *intern.Set) *intern.Set

func newGraph(inputs *intern.Set) *Graph {
	g := &Graph{Inputs: inputs.Size()}
	for world := range inputs.All() {
		g.number(world)
	}
	return g
}

func (g *Graph) number(world []word) (_ int, fresh bool) {
	number, fresh := g.numbers.Add(world, word(len(g.Edges)))
	if fresh {
		g.Edges = append(g.Edges, nil)
	}
	return int(number), fresh
}

// expand adds the edges from each world of a frontier, and returns the next. Worlds go one at a time, as a set forgets which led where.
func (g *Graph) expand(frontier *intern.Set, successors Successors) *intern.Set {
	next, none := &intern.Sink{Set: &intern.Set{}}, &intern.Set{}
	worlds := next.Set
	for world := range frontier.All() {
		from, _ := g.number(world)
		for successor := range successors(only(world), none).All() {
			to, fresh := g.number(successor)
			g.Edges[from] = append(g.Edges[from], to)
			if fresh {
				next.Put(successor)
			}
		}
	}
	next.Close()
	return worlds
}

func only(world []word) *intern.Set {
	set := &intern.Set{}
	set.Add(world, intern.Trail{})
	return set
}

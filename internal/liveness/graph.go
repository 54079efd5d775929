// Package liveness answers questions about endless runs on a finite graph, in which an adversary and chance take turns: whether
// the goal can be missed for ever (traps.go), by which shortest run (lasso.go), and for how long otherwise (graph.go, expected.go).
// It knows nothing of worlds.
package liveness

import "math"

// A Vertex is a point in a run. Vertices count from 0.
type Vertex = int32

// Kind is what happens at a vertex.
type Kind uint8

// An iteration goes from a Begin, over vertices that are Open or Chance, to one that is Missed or Reached, and on to the next Begin.
const (
	Open    Kind = iota // the adversary picks an edge
	Chance              // each edge has its odds
	Begin               // like Open
	Missed              // the goal is false here
	Reached             // it is true. A run ends here if that is all that is asked
)

// A Graph grows as it is explored. A vertex has no edges until it is linked.
type Graph struct {
	// Tick is told of work, and may panic to end it.
	Tick func(work int)

	kinds   []Kind
	spans   [][2]uint32 // by vertex: where its edges are among the targets
	targets []Vertex
	odds    map[Vertex][]float64
}

// Size is the number of vertices.
func (g *Graph) Size() int { return len(g.kinds) }

// Full reports whether the graph is too large to grow further.
func (g *Graph) Full() bool { return len(g.targets) > math.MaxInt32/2 }

// Add makes a vertex.
func (g *Graph) Add() Vertex {
	g.kinds, g.spans = append(g.kinds, Open), append(g.spans, [2]uint32{})
	return Vertex(len(g.kinds) - 1)
}

// Link gives a vertex its kind and its edges.
func (g *Graph) Link(v Vertex, kind Kind, to []Vertex) {
	g.kinds[v], g.spans[v] = kind, [2]uint32{uint32(len(g.targets)), uint32(len(g.targets) + len(to))}
	g.targets = append(g.targets, to...)
}

// Toss gives a vertex edges that chance picks from. The odds sum to 1, and g keeps them.
func (g *Graph) Toss(v Vertex, to []Vertex, odds []float64) {
	g.Link(v, Chance, to)
	if g.odds == nil {
		g.odds = map[Vertex][]float64{}
	}
	g.odds[v] = odds
}

func (g *Graph) edges(v Vertex) []Vertex { return g.targets[g.spans[v][0]:g.spans[v][1]] }

// Unbounded is the worst case of a goal that can be missed as late as one likes.
const Unbounded = math.MaxInt32

// Worst is one more than the last iteration that can miss the goal, in a run from one of the starts, or Unbounded. Chance may do its worst.
func (g *Graph) Worst(starts []Vertex) (worst int) {
	last := make([]int32, g.Size()) // by vertex: the iterations from there up to the last that misses
	g.components(0, nil, func(members []Vertex) {
		latest := int32(0)
		for _, v := range members {
			for _, to := range g.edges(v) {
				latest = max(latest, last[to])
			}
			if g.kinds[v] == Missed || g.kinds[v] == Reached && latest > 0 {
				latest = min(latest, Unbounded-1) + 1
			}
		}
		if len(members) > 1 && latest > 0 {
			latest = Unbounded
		}
		for _, v := range members {
			last[v] = latest
		}
	})
	for _, v := range starts {
		worst = max(worst, int(min(last[v], Unbounded-1))+1)
	}
	return worst
}

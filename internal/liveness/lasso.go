package liveness

import (
	"math"
	"slices"
)

// A Leg is one iteration of a run.
type Leg struct {
	To     Vertex // the Begin that it leads to
	Missed bool
}

// A Lasso is a run whose last legs lead back to where its stem ends, and miss the goal at least once.
type Lasso struct {
	Start      Vertex
	Stem, Loop []Leg
}

// Length is the number of its iterations.
func (l Lasso) Length() int { return len(l.Stem) + len(l.Loop) }

// Shortest is a lasso with the fewest iterations whose loop stays in one of some traps. Among those it has the shortest stem,
// and then the earliest of the starts.
func (g *Graph) Shortest(starts []Vertex, traps []int32) (best Lasso) {
	stems, length := newWalk(g, starts), math.MaxInt
	for ; len(stems.frontier) > 0 && stems.depth+1 < length; stems.advance(func(Vertex) bool { return true }) {
		for _, at := range stems.frontier {
			if traps[at.vertex] == 0 {
				continue
			}
			if loop := g.loop(at.vertex, traps, length-stems.depth-1); loop != nil {
				best.Start, best.Stem = stems.way(at)
				best.Loop, length = loop, stems.depth+len(loop)
			}
		}
	}
	return best
}

// loop is a shortest one from a vertex, or nil if that is longer than limit.
func (g *Graph) loop(from Vertex, traps []int32, limit int) []Leg {
	w, home := newWalk(g, []Vertex{from}), point{from, true}
	for len(w.frontier) > 0 && w.depth < limit {
		w.advance(func(v Vertex) bool { return traps[v] == traps[from] })
		if _, back := w.came[home]; back {
			_, legs := w.way(home)
			return legs
		}
	}
	return nil
}

// A point is a vertex, and whether the way to it has missed the goal.
type point struct {
	vertex Vertex
	missed bool
}

// A walk goes breadth first, an iteration at a time.
type walk struct {
	*Graph
	depth    int
	frontier []point         // of Begins
	came     map[point]point // a start has itself
}

func newWalk(g *Graph, starts []Vertex) *walk {
	w := &walk{Graph: g, came: map[point]point{}}
	for _, v := range starts {
		if _, seen := w.came[point{vertex: v}]; !seen {
			w.came[point{vertex: v}], w.frontier = point{vertex: v}, append(w.frontier, point{vertex: v})
		}
	}
	return w
}

func (w *walk) advance(within func(Vertex) bool) {
	queue := w.frontier
	w.frontier = nil
	w.depth++
	for ; len(queue) > 0; queue = queue[1:] {
		from := queue[0]
		w.Tick(1 + len(w.edges(from.vertex)))
		for _, v := range w.edges(from.vertex) {
			to := point{v, from.missed || w.kinds[v] == Missed}
			if _, seen := w.came[to]; seen || !within(v) {
				continue
			}
			w.came[to] = from
			if w.ends(from.vertex) {
				w.frontier = append(w.frontier, to)
			} else {
				queue = append(queue, to)
			}
		}
	}
}

func (g *Graph) ends(v Vertex) bool { return g.kinds[v] == Missed || g.kinds[v] == Reached }

// way is how the walk came to a point.
func (w *walk) way(to point) (start Vertex, legs []Leg) {
	for ; w.came[to] != to; to = w.came[to] {
		if from := w.came[to].vertex; w.ends(from) {
			legs = append(legs, Leg{to.vertex, w.kinds[from] == Missed})
		}
	}
	slices.Reverse(legs)
	return to.vertex, legs
}

package search

import (
	"errors"
	"slices"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/liveness"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// A graph is the runs from some worlds under the assumption of a liveness property, with the edges that a set of worlds forgets. Each
// product within an iteration is a vertex too, so worlds share their work as they do in a set. One worker builds it.
//
// A world stands for all its renamings. A cycle is then a run that returns to a renaming of its world, and can go on in the same way.
// Conversely an endless run has a cycle, as no renaming changes the goal or the assumption: who is trusted and who is next to
// lead are part of the world.
type graph struct {
	liveness.Graph
	*observer
	search   *search
	property *core.Property
	memory   int // of the liars, as Forget takes it; or everything

	worlds   intern.Table // a carried world → its vertex
	frontier intern.Table // those that have no edges yet
	starts   []liveness.Vertex
	cleared  liveness.Vertex // the vertices before it are known to lead to no trap
	depth    int             // the iterations that have been explored since the last starts were added
	to       []liveness.Vertex
}

// everything is the memory of liars that forget no certificate.
const everything = -1

var errEffort = errors.New("the search has done all the work that it may")

func newGraph(s *search, p *core.Property, memory int) *graph {
	o := s.observers[0]
	return &graph{Graph: liveness.Graph{Tick: o.Tick}, observer: o, search: s, property: p, memory: memory}
}

// begin adds some worlds in which the assumption begins. Its Assumed must be the property.
func (g *graph) begin(worlds *intern.Set) {
	g.depth = 0
	for _, world := range g.search.startsOf(worlds, g.memory).Cheapest() {
		g.starts = append(g.starts, g.vertexOf(world))
	}
}

func (g *graph) vertexOf(world []word) liveness.Vertex {
	v, fresh := g.worlds.Add(world, word(g.Size()))
	if fresh {
		g.frontier.Add(world, word(g.Add()))
	}
	return liveness.Vertex(v)
}

func (g *graph) worldOf(v liveness.Vertex) []word {
	for world, at := range g.worlds.All {
		if liveness.Vertex(at) == v {
			return world
		}
	}
	return nil
}

func (g *graph) closed() bool { return g.frontier.Len == 0 }

// explore goes on until the graph is closed, or so many iterations deep.
func (g *graph) explore(depth int) {
	for ; !g.closed() && g.depth < depth; g.depth++ {
		products := g.turn()
		for stage := range g.Stages() {
			products = g.take(stage, products)
		}
		g.finish(products)
		if g.Full() {
			panic(intern.Stopped{Err: budget.Exhausted{Cause: budget.ErrMemory}})
		}
	}
}

// into returns what notes an edge to a product, among those of one stage.
func (g *graph) into(products *intern.Table) func([]word) {
	return func(product []word) {
		v, fresh := products.Add(product, word(g.Size()))
		if fresh {
			g.Add()
		}
		g.to = append(g.to, liveness.Vertex(v))
	}
}

// link gives a vertex the edges that have been noted.
func (g *graph) link(v word, kind liveness.Kind) {
	if len(g.to) == 0 && kind != liveness.Reached {
		core.Failf(g.property.Pos, "no run can meet the assumption of %s: from some world, no iteration goes on %s", g.property.Name, g.property.Assumption(g.Prog))
	}
	g.Tick(len(g.to))
	if effort := g.search.question.Effort; effort > 0 && g.Size() > effort {
		panic(intern.Stopped{Err: errEffort})
	}
	slices.Sort(g.to)
	g.Link(liveness.Vertex(v), kind, slices.Compact(g.to))
	g.to = g.to[:0]
}

// turn begins an iteration from each world of the frontier.
func (g *graph) turn() *intern.Table {
	next := &intern.Table{}
	for world, v := range g.frontier.All {
		g.Rotate(world, false, g.into(next))
		g.link(v, liveness.Begin)
	}
	g.frontier = intern.Table{}
	return next
}

// worldsAmong yields the worlds among some products, and adds those that the others split into.
func (g *graph) worldsAmong(products *intern.Table) func(yield func(world []word, v word) bool) {
	return func(yield func([]word, word) bool) {
		note := g.into(products)
		for product, v := range products.All {
			if !eval.IsWorld(product) {
				g.Narrow(product, note)
				g.link(v, liveness.Open)
			} else if !yield(product, v) {
				return
			}
		}
	}
}

// take gives the products after a stage.
func (g *graph) take(stage int, products *intern.Table) *intern.Table {
	next := &intern.Table{}
	note := g.into(next)
	for world, v := range g.worldsAmong(products) {
		if !g.Tosses(stage) || g.search.question.Effort > 0 {
			g.Take(stage, world, note)
			g.link(v, liveness.Open)
			continue
		}
		var odds []float64
		g.observer.Toss(stage, world, func(world []word, p float64) {
			note(world)
			odds = append(odds, p)
		})
		g.Toss(liveness.Vertex(v), g.to, odds)
		g.to = g.to[:0]
	}
	return next
}

// finish shows the goal the records that an iteration ends in, and carries on those from which the run matters.
func (g *graph) finish(products *intern.Table) {
	for records, v := range g.worldsAmong(products) {
		kind := liveness.Missed
		if g.reached(g.property, g.look(records)) {
			kind = liveness.Reached
		}
		if kind == liveness.Missed || g.property.ForGood {
			carried, _ := g.Carry(records)
			g.Reducer.Canonical(g.remember(carried, g.memory), func(world []word, _ *symmetry.Renaming) { g.to = append(g.to, g.vertexOf(world)) })
		}
		g.link(v, kind)
	}
}

// remember is a carried world whose liars have a memory.
func (o *observer) remember(world []word, memory int) []word {
	if memory == everything {
		return world
	}
	return o.Forget(world, memory)
}

// trapped reports whether the goal can be missed for ever in the part that has been explored.
func (g *graph) trapped() bool {
	if g.Traps(g.cleared) != nil {
		return true
	}
	if g.closed() {
		g.cleared = liveness.Vertex(g.Size())
	}
	return false
}

// shortest is the shortest loop of a graph that is trapped. It explores as deep as a shorter one could go.
func (g *graph) shortest() liveness.Lasso {
	g.explore(g.Shortest(g.starts, g.Traps(g.cleared)).Length())
	return g.Shortest(g.starts, g.Traps(g.cleared))
}

package eval

import (
	"math"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// A set forgets which world led to which. For a search that needs the edges, one worker takes a single product a single step.

// Stages is how many an iteration has.
func (e *Evaluator) Stages() int { return len(e.plan.stages) }

// IsWorld reports whether a product leaves no node a choice.
func IsWorld(product []word) bool {
	return len(product) == 0 || product[len(product)-1]&intern.SetFlag == 0
}

// Narrow visits the products that one splits into, which have fewer choices left. Each lasts for the call.
func (w *Worker) Narrow(product []word, visit func([]word)) {
	w.divert = visit
	w.expand(product)
	w.divert = nil
}

// Take visits the products that a stage makes of a world. Each lasts for the call.
func (w *Worker) Take(stage int, world []word, visit func([]word)) {
	w.divert, w.Trail.From = visit, &w.nowhere
	w.stages[stage].step(world)
	w.divert = nil
}

// takeAll lists the worlds that a stage makes of some.
func (w *Worker) takeAll(stage int, worlds [][]word) (next [][]word) {
	var products intern.Table
	note := func(product []word) {
		w.Tick(len(product))
		products.Add(product, 0)
	}
	for _, world := range worlds {
		w.Take(stage, world, note)
	}
	for product := range products.All {
		if IsWorld(product) {
			next = append(next, product)
		} else {
			w.Narrow(product, note)
		}
	}
	return next
}

// Tosses reports whether chance takes a stage.
func (e *Evaluator) Tosses(stage int) bool {
	s := e.plan.stages[stage].Step
	return s != nil && s.Coin != core.NoCoin
}

// Toss is Take for such a stage. It visits worlds with their odds, and may visit one more than once.
func (w *Worker) Toss(stage int, world []word, visit func(world []word, odds float64)) {
	c := &w.stages[stage]
	if c.Coin == core.CommonCoin {
		w.Take(stage, world, func(world []word) { visit(world, 1/float64(len(c.Domain))) })
		return
	}
	var toss func(classes, out []word, odds float64)
	toss = func(classes, out []word, odds float64) {
		if len(classes) == 0 {
			w.Tick(len(out))
			visit(w.Sorted(append(w.product[:0], out...)), odds)
			return
		}
		w.deal(c.sides(classes[0]), w.Count(classes[0]), out, odds, func(out []word, odds float64) { toss(classes[1:], out, odds) })
	}
	toss(world, nil, 1)
}

// A side is a state that a toss can leave a node in.
type side struct {
	state word
	odds  float64
}

func (c *stageCache) sides(class word) []side {
	s := c.State(class)
	if s.Kind != intern.OfNode || s.Role != c.To {
		return []side{{c.part(class).next, 1}}
	}
	en := c.open(s, c.before[s.Role])
	states := lo.Map(c.choices(en), func(v any, _ int) word { return c.bind(en, v) })
	return lo.Map(lo.Uniq(states), func(state word, _ int) side {
		return side{state, float64(lo.Count(states, state)) / float64(len(states))}
	})
}

// deal visits each way to share some nodes among some sides, after out, with its odds by the multinomial law.
func (w *Worker) deal(sides []side, nodes int, out []word, odds float64, visit func(out []word, odds float64)) {
	if nodes == 0 {
		visit(out, odds)
		return
	}
	first := sides[0]
	if len(sides) == 1 {
		visit(append(out, first.state|word(nodes)), odds*math.Pow(first.odds, float64(nodes)))
		return
	}
	w.deal(sides[1:], nodes, out, odds, visit)
	for n := 1; n <= nodes; n++ {
		odds *= first.odds * float64(nodes-n+1) / float64(n)
		w.deal(sides[1:], nodes-n, append(out, first.state|word(n)), odds, visit)
	}
}

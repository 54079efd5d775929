package eval

import (
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// Nodes choose independently, so a large set of worlds is often a union of a few products, and a cloud takes a step for all its
// members at once. intern.Condenser finds such products. They have exactly the worlds that they stand for, so no result depends
// on which are found. They overlap, and each is split again by what it sends, so this pays only if it saves a great deal.

// factored is some carried worlds as worlds of clouds if those are far fewer, and else the same.
func (e *Evaluator) factored(worlds *intern.Set) *intern.Set {
	size, factor := worlds.Size(), e.shortcuts.Factor
	if e.opts.Tracing || size/16 < factor || size < e.factorFrom || e.sendsAll() {
		return worlds
	}
	spent := worlds.Spent
	worlds.Spent = false
	sets := []*intern.Set{worlds}
	for i, perFactor := range []int{1 << 16, 1 << 11} {
		if size/perFactor >= factor { // fewer take little time, and make fewer products without this
			e.condense(sets, &intern.Set{}, len(e.plan.stages), splitRarest(2-i), (*intern.Condenser).Factor)
			sets = e.levels
		}
	}
	e.condense(sets, &intern.Set{}, 0, (*Worker).splitSetting, (*intern.Condenser).Factor)
	worlds.Spent = spent
	if factor*e.products() > size {
		e.factorFrom = 4 * size
		return worlds
	}
	clouds := e.drain()
	if factor*clouds.Size() > 8*size { // the first step tells the states apart, as it will next time
		e.factorFrom = math.MaxInt
	}
	clouds.Spent = true
	return clouds
}

// sendsAll reports whether nodes send each field in which they differ just as it is, and so would split all clouds again.
func (e *Evaluator) sendsAll() bool {
	return lo.EveryBy(slices.Concat(e.plan.carried...), func(read *core.Expr) bool {
		return e.Passengers.has(read) || slices.ContainsFunc(e.Prog.Steps, func(s core.Step) bool { return s.Msg == read })
	})
}

func (e *Evaluator) products() int { return lo.SumBy(e.levels, (*intern.Set).Size) }

// condense leaves in e.levels products with just the worlds of the given ones, in clouds for a stage. Those that are worlds go
// into out. Only products with the same setting are compared.
func (e *Evaluator) condense(sets []*intern.Set, out *intern.Set, stage int, split func(*Worker, []word) (setting, nodes []word), fewer func(*intern.Condenser, [][]word) [][]word) {
	e.partition(sets, out, split, func(w *Worker, setting []word, alike [][]word) {
		for _, nodes := range fewer(&w.condenser, alike) {
			w.product = append(w.product[:0], setting...)
			for _, class := range nodes {
				w.product = append(w.product, w.gatherFor(stage, w.Ref(class))|class&w.Mask)
			}
			w.emit(w.Sorted(w.product))
		}
	})
}

// splitSetting gives all of a product that is no node, and its nodes out of their clouds.
func (w *Worker) splitSetting(product []word) (setting, nodes []word) {
	w.base, w.product = w.base[:0], w.product[:0]
	for _, class := range product {
		if class&intern.SetFlag == 0 && w.State(class).Kind != intern.OfNode {
			w.base = append(w.base, class)
		} else {
			w.product = append(w.product, w.scatter(class)|class&w.Mask)
		}
	}
	return w.base, w.Sorted(w.product)
}

// splitRarest is splitSetting with the nodes in so many of the newest states counted as setting. Most of the work is then done in many
// small groups, which workers share and caches hold.
func splitRarest(states int) func(*Worker, []word) (setting, nodes []word) {
	return func(w *Worker, world []word) (setting, nodes []word) {
		setting, nodes = w.splitSetting(world)
		if rest := len(nodes) - states; rest > 0 {
			return append(setting, nodes[rest:]...), nodes[:rest]
		}
		return setting, nodes
	}
}

// scatter is a node's options with each cloud replaced by its members.
func (w *Worker) scatter(class word) word {
	if class&intern.SetFlag == 0 {
		if s := w.State(class); s.Cloud {
			return s.Members
		}
		return w.Ref(class)
	}
	return w.scattered.Of(w.Index(class), func() word { return w.unite(w.OptionsOf(class), w.scatter) })
}

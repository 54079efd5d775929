package eval

import (
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/intern"
)

// Nodes choose independently, so a large set of worlds is often a union of a few products, and a cloud takes a step for all its
// members at once. intern.Condenser finds such products. They have exactly the worlds that they stand for, so no result depends
// on which are found. They overlap, and each is split again by what it sends, so this pays only if it saves a great deal.

// factored is some carried worlds as worlds of clouds if those are far fewer, and else the same.
func (e *Evaluator) factored(worlds *intern.Set) *intern.Set {
	size, factor := worlds.Size(), e.shortcuts.Factor
	if e.opts.Tracing || size/16 < factor || size < e.factorFrom {
		return worlds
	}
	spent := worlds.Spent
	worlds.Spent = false
	e.condense([]*intern.Set{worlds}, 0, (*intern.Condenser).Factor)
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

func (e *Evaluator) products() int { return lo.SumBy(e.levels, (*intern.Set).Size) }

// drainStage is drain for the products of a stage. It first drops those that others cover, if the stage's last ones were costly to expand.
func (e *Evaluator) drainStage(stage int) *intern.Set {
	growth := intern.Slot(&e.growth, stage)
	if !e.opts.Tracing && *growth >= e.shortcuts.Growth && e.products() > 1 {
		e.condense(e.levels, stage+1, (*intern.Condenser).Maximal)
	}
	products, visited := e.products(), e.visited
	worlds := e.drain()
	*growth = (e.visited - visited + worlds.Size()) / max(products, 1)
	return worlds
}

// A pile is products one after another, each after its length.
type pile []word

// condense leaves in e.levels products with just the worlds of the given ones, in clouds for a stage. Only those with the same
// setting, which is all of a world that is no node, are compared.
func (e *Evaluator) condense(sets []*intern.Set, stage int, fewer func(*intern.Condenser, [][]word) [][]word) {
	piles := make([][intern.Shards]pile, len(e.Workers))
	for _, products := range sets {
		e.pass(products, func(w *Worker, product []word) {
			out, hash := w.product[:0], word(0)
			for _, class := range product {
				if w.isSetting(class) {
					hash = (hash + class) * 0x9e3779b1
				}
				out = append(out, w.scatter(class)|class&w.Mask)
			}
			w.product = w.Sorted(out)
			p := &piles[w.Number][hash>>16%intern.Shards]
			*p = append(append(*p, word(len(w.product))), w.product...)
		})
	}
	e.levels = []*intern.Set{{}}
	e.share(len(e.Workers), func(w *Worker, shard int) {
		settings, alike := w.bySetting(lo.Times(len(piles), func(i int) pile { return piles[i][shard] }))
		for setting, at := range settings.All {
			for _, nodes := range fewer(&w.condenser, alike[at]) {
				w.product = append(w.product[:0], setting...)
				for _, class := range nodes {
					w.product = append(w.product, w.gatherFor(stage, w.Ref(class))|class&w.Mask)
				}
				w.emit(w.Sorted(w.product))
			}
		}
	})
}

func (w *Worker) isSetting(class word) bool {
	return class&intern.SetFlag == 0 && w.State(class).Kind != intern.OfNode
}

// bySetting numbers the settings of some products, and lists for each the nodes that it comes with, in the piles' own memory.
func (w *Worker) bySetting(piles []pile) (settings *intern.Table, alike [][][]word) {
	settings = &intern.Table{}
	var setting []word
	for _, p := range piles {
		for len(p) > 0 {
			product := p[1 : 1+p[0]]
			p, setting = p[1+p[0]:], setting[:0]
			for _, class := range product {
				if w.isSetting(class) {
					setting = append(setting, class)
				}
			}
			at, _ := settings.Add(setting, word(settings.Len))
			products := intern.Slot(&alike, int(at))
			*products = append(*products, slices.DeleteFunc(product, w.isSetting))
		}
	}
	return settings, alike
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

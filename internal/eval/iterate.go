package eval

import (
	"cmp"
	"fmt"

	"github.com/lockstep/lockstep/internal/intern"
)

// A step that overwrites something mostly leads to worlds that it has led to in an earlier iteration. They have the same successors now as
// then, so a search that has seen those need not take them through the rest of the iteration again.

// A History is worlds that stages have led to. The zero History is empty.
type History struct{ byStage []*intern.Set }

// heldPerRepeat is the most worlds that a stage keeps in a history for each time that an iteration has met one again, unless they are few.
const heldPerRepeat = 8

// Iterate runs the body once on carried worlds, and gives worlds of records.
func (e *Evaluator) Iterate(worlds *intern.Set) *intern.Set { return e.IterateBeyond(worlds, nil) }

// IterateBeyond is like Iterate. It may leave out the records that earlier calls with the same history gave.
func (e *Evaluator) IterateBeyond(worlds *intern.Set, h *History) *intern.Set {
	if e.Assumed != nil && e.Assumed.Rotation {
		worlds = e.Transform(worlds, TurnMove{}, func(w *Worker, world []word) {
			w.Rotate(world, false, func(world []word) { w.Put(world, 0) })
		})
	}
	first := 0
	if e.election != nil && e.Assumed == nil {
		first = len(e.election.stages)
		worlds = e.takeBeyond(h, first-1, worlds, (*Worker).elect)
	} else {
		worlds = e.factored(worlds)
	}
	for i := first; i < len(e.plan.stages); i++ {
		worlds = e.takeBeyond(h, i, worlds, func(w *Worker, world []word) { w.stages[i].step(world) })
	}
	return worlds
}

// takeBeyond is the worlds that a stage leads to, but for those of a history. Unless they are records, they last for one pass.
func (e *Evaluator) takeBeyond(h *History, stage int, in *intern.Set, step func(w *Worker, world []word)) *intern.Set {
	out, last := &intern.Set{}, stage == len(e.plan.stages)-1
	if h == nil || last {
		e.take(stage, in, out, step)
		out.Spent = !last
		return out
	}
	known := intern.Slot(&h.byStage, stage)
	out = cmp.Or(*known, out)
	out.Age()
	e.take(stage, in, out, step)
	*known = out
	if held, repeats := out.Use(); held > max(e.shortcuts.History, heldPerRepeat*repeats) {
		*known, out.Spent = nil, true
	}
	return out
}

// manySets is how many make a product look costly to expand, while there are no earlier ones to go by.
const manySets = 4

// take adds to out the worlds that a stage leads to. It first drops the products that others cover, if the stage's last ones were costly to expand.
func (e *Evaluator) take(stage int, in, out *intern.Set, step func(w *Worker, world []word)) {
	e.doing = fmt.Sprint("after iteration ", e.Iteration)
	if len(e.Prog.Steps) > 0 {
		e.doing = fmt.Sprintf("at step %s of iteration %d", e.Prog.Steps[stage].Name, e.Iteration)
	}
	e.stepping = true
	e.emitAll(in, out, stepMove{stage: stage}, step)
	growth := intern.Slot(&e.growth, stage)
	if costly := *growth >= e.shortcuts.Growth || e.Iteration == 1 && len(e.levels) > manySets; costly && !e.opts.Tracing {
		e.condense(e.levels[1:], out, stage+1, (*Worker).splitSetting, (*intern.Condenser).Maximal)
	}
	products, visited := e.products(), e.visited
	e.drain()
	*growth = (e.visited - visited + out.Size()) / max(products, 1)
	e.stepping = false
}

package eval

import (
	"reflect"
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// Slice makes the next iteration the last that e can take, and has it work out only the fields that some expressions read. The others
// are nil in its records, and liars keep only the certificates that a later step can show. Every step is still taken, and each value
// that a step or a wanted field reads is still kept, so the records are exactly the whole ones without the other fields. Each is then
// replaced by the one that standIn gives.
func (e *Evaluator) Slice(wanted []*core.Expr, standIn func(w *Worker, record intern.Word) intern.Word) {
	p := *e.Prog
	p.Fields = slices.Clone(p.Fields)
	for i := range p.Fields {
		p.Fields[i].Output = nil
	}
	core.Walk(wanted, func(x *core.Expr) {
		if x.Op == core.Read {
			p.Fields[x.Index].Output = e.Prog.Fields[x.Index].Output
		}
	})
	stages := newPlan(&p, e.plan.tells, e.store.CheckBudget).stages
	stages[0].before, stages[len(stages)-1].standIn = e.plan.carried, standIn
	shown := []reflect.Type{}
	for i := len(p.Steps) - 1; i >= 0; i-- {
		st := &stages[i]
		st.shownLater, st.leaks = shown, st.leaks && slices.Contains(shown, st.Result.Type)
		shown = append(slices.Clip(shown), st.Shows...)
	}
	e.plan.stages = stages
	for _, w := range e.Workers {
		w.forgetStages()
	}
}

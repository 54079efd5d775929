package eval

import (
	"reflect"
	"slices"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// Slice makes the next iteration the last that e can take, and has it work out only the fields that some expressions read. The others
// are nil in its records, and liars keep only the certificates that a later step can show. Each value that a step or a wanted field
// reads is still kept, so the records are exactly the whole ones without the other fields. Each is then replaced by the one that
// standIn gives.
func (e *Evaluator) Slice(wanted []*core.Expr, standIn func(w *Worker, record intern.Word) intern.Word) {
	p := *e.Prog
	p.Fields, p.Steps = slices.Clone(p.Fields), slices.Clone(p.Steps)
	for i := range p.Fields {
		p.Fields[i].Output = nil
	}
	core.Walk(wanted, func(x *core.Expr) {
		if x.Op == core.Read {
			p.Fields[x.Index].Output = e.Prog.Fields[x.Index].Output
		}
	})
	for i := range slices.Backward(p.Steps) {
		e.store.CheckBudget()
		if isNeedless(&p, i) {
			p.Steps[i] = core.Step{From: nobody, To: nobody}
		}
	}
	stages := newPlan(&p, e.plan.tells, e.store.CheckBudget).stages
	stages[0].before, stages[len(stages)-1].standIn = e.plan.carried, standIn
	for i := range p.Steps {
		st := &stages[i]
		st.shownLater = shownAfter(&p, i)
		st.leaks = st.leaks && slices.Contains(st.shownLater, st.Result.Type)
	}
	e.plan.stages = stages
	for _, w := range e.Workers {
		w.forgetStages()
	}
}

// nobody is the roles of a step that is left out.
const nobody = -1

// isNeedless reports whether a step is a comm that each receiver gets through, that spends no budget, and of which no node and no liar makes use.
func isNeedless(p *core.Program, step int) bool {
	s := &p.Steps[step]
	if s.Kind != core.Comm || s.Waits || s.Delivery.Late || s.Delivery.Duplicate {
		return false
	}
	used := adversary.Leaks(p, s) && slices.Contains(shownAfter(p, step), s.Result.Type)
	core.Walk(p.Needs(s.To, step+1), func(x *core.Expr) { used = used || x == s.Result })
	return !used
}

// shownAfter lists the types of the certificates that liars can show after a step. It is not nil.
func shownAfter(p *core.Program, step int) []reflect.Type {
	shown := []reflect.Type{}
	for _, s := range p.Steps[step+1:] {
		shown = append(shown, s.Shows...)
	}
	return shown
}

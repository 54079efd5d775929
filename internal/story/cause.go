package story

import (
	"cmp"
	"reflect"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A field changes only when its iteration ends, but a story puts the change at the step that caused it: the
// last step without which the new value would be another.

// A supposition is one node in one iteration, as it would be had it heard nothing from some step on.
type supposition struct {
	*bigstep.History
	iteration, node int
	from            int // the first step that is left out
	choice          int // which option it takes at a choice from there on, counted round
	known           map[*core.Expr]any
}

func (s *supposition) eval(e *core.Expr) any {
	if e == nil {
		return nil
	}
	if _, ok := s.known[e]; !ok {
		s.known[e] = s.compute(e)
	}
	return s.known[e]
}

func (s *supposition) compute(e *core.Expr) any {
	switch e.Op {
	case core.Apply:
		var args [core.MaxArgs]any
		for i, arg := range e.Args {
			args[i] = s.eval(arg)
		}
		return e.Func.Call(args)
	case core.Result:
		switch step := &s.Program.Steps[e.Index]; {
		case e.Index < s.from || step.Crash || step.Labels != nil || step.Waits: // it stays in the same arms, and does not get stuck
			return s.Steps[s.iteration][e.Index].Results[s.node]
		case step.Kind == core.Comm:
			return step.Hear(s.eval(step.Own), s.eval(step.Init), nil, s.node)
		case step.Kind == core.Lead:
			return s.choice%2 == 1
		default:
			options := step.Options(s.eval(step.Own))
			return options[s.choice%len(options)]
		}
	}
	return s.Program.Observe(e, s.Begins[s.iteration], s.node, s.iteration+1)
}

// suppose is the value of e without the steps from the given one on, or nil if the author's code fails on that.
func (t *teller) suppose(e *core.Expr, iteration, node, from, choice int) any {
	defer core.Catch(new(error))
	return (&supposition{t.History, iteration, node, from, choice, map[*core.Expr]any{}}).eval(e)
}

// settles is the last step that e depends on, or else its role's last step, or else the return after all steps. A step
// in which the node takes no part does not count.
func (t *teller) settles(e *core.Expr, iteration, node int) int {
	steps := t.Program.Steps
	for step := cmp.Or(e.Ready, len(steps)) - 1; step >= 0; step-- {
		if steps[step].To == e.Role && t.takesPart(iteration, step, node) {
			return step
		}
	}
	return len(steps)
}

// partsOf is the fields of a struct that prints them, or else the value alone.
func partsOf(v any) []any {
	if v == nil || value.FieldNames(v) == nil {
		return []any{v}
	}
	return value.Parts(v)
}

// maxChoices is how many options of a choice are tried to see whether it matters, and maxCauses how many steps.
const maxChoices, maxCauses = 8, 16

// cause is the step that gave a part of a field its new value.
func (t *teller) cause(field, part, iteration, node int) int {
	p := t.Program
	e, final := p.Fields[field].Output, partsOf(t.Records[iteration+1][field][node])[part]
	choices, tried := 1, 0
	for step := e.Ready - 1; step >= 0 && tried < maxCauses; step-- {
		if p.Steps[step].To != e.Role || !t.takesPart(iteration, step, node) {
			continue
		}
		tried++
		if p.Steps[step].Kind != core.Comm {
			choices = maxChoices
		}
		for choice := range choices {
			if lo.NthOrEmpty(partsOf(t.suppose(e, iteration, node, step, choice)), part) != final {
				return step
			}
		}
	}
	for step := e.Ready - 1; step >= 0; step-- { // all that is left is the arm
		if s := &p.Steps[step]; s.To == e.Role && (s.Crash || s.Labels != nil || s.Waits) && t.takesPart(iteration, step, node) {
			return step
		}
	}
	return t.settles(e, iteration, node)
}

// after is a field of a node once the given step of an iteration has had its effect.
func (t *teller) after(field, iteration, node, step int) any {
	now, final := t.now[field][node], lo.NthOrEmpty(t.Records[iteration+1][field], node)
	if final == nil || now == final {
		return now
	}
	parts := partsOf(now)
	for i, part := range partsOf(final) {
		key := [4]int{field, i, iteration, node}
		if _, known := t.causes[key]; !known && part != parts[i] {
			t.causes[key] = t.cause(field, i, iteration, node)
		}
		if part != parts[i] && t.causes[key] == step {
			parts[i] = part
		}
	}
	if value.FieldNames(now) == nil {
		return parts[0]
	}
	return value.Compose(reflect.TypeOf(now), parts)
}

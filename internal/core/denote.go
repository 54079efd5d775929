package core

import (
	"errors"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/netwk"
)

// Denote is Definition 2.3: the outputs of one iteration from a record. It lists every vector and every list that a receiver may
// hear, with no shortcut, so it is for small sizes. The evaluator is tested against it. It gives a meaning to let, comm, ret and
// choices, and so to all that lowers to those. It refuses the forms that add to the environment: true senders, leaders, common
// coins, certificates that liars show, synchrony, waiting, stake, and faults with a budget.
func Denote(p *Program, input Record, round int) (outputs []Record, err error) {
	defer Catch(&err)
	if p.Faults.Late+p.Faults.Duplicate+p.Faults.Amnesia+p.Faults.MayCut > 0 || slices.ContainsFunc(p.Steps, addsToEnvironment) {
		return nil, errors.New("the program has a form that Definition 2.3 does not")
	}
	outputs = denotation{p, input, round}.let(nil)
	return lo.UniqBy(outputs, Record.Key), nil
}

func addsToEnvironment(s Step) bool {
	return s.Kind == Lead || s.Coin == CommonCoin || s.BySender() || s.Size.B > 0 && (s.Stamp != nil || s.ForgesRounds || len(s.Shows) > 0)
}

type denotation struct {
	*Program
	input Record
	round int
}

// let is ⟦let x := step in rest⟧: the union, over each vector that the step can bind, of the rest. bound has those of the steps before.
func (d denotation) let(bound [][]any) (outputs []Record) {
	if len(bound) == len(d.Steps) {
		return []Record{d.ret(bound)}
	}
	for _, vector := range d.step(&d.Steps[len(bound)], bound) {
		outputs = append(outputs, d.let(append(slices.Clip(bound), vector))...)
	}
	return outputs
}

// ret is ⟦ret r⟧: one record.
func (d denotation) ret(bound [][]any) Record {
	return lo.Map(d.Fields, func(f Field, _ int) []any { return d.vector(f.Output, bound) })
}

// step is ⟦comm c m d f⟧: the product, over the receivers, of the folds of each list in Netwk. In a choice it is the product of the options.
func (d denotation) step(s *Step, bound [][]any) [][]any {
	sent, owns, inits := d.vector(s.Msg, bound), d.vector(s.Own, bound), d.vector(s.Init, bound)
	vectors := [][]any{{}}
	for node := range d.Roles[s.To].Good() {
		own, init := lo.NthOrEmpty(owns, node), lo.NthOrEmpty(inits, node)
		var results []any
		if s.Kind == Choice {
			results = s.Options(own)
		} else {
			size := netwk.Size{N: s.Size.N, F: s.Size.N - s.Delivery.Least(), B: s.Size.B}
			for list := range lo.Must(netwk.Netwk(size, sent, s.Domain)).All() {
				results = append(results, s.Hear(own, init, list, node))
			}
		}
		vectors = lo.CrossJoinBy2(vectors, lo.Uniq(results), func(vector []any, v any) []any { return append(slices.Clip(vector), v) })
	}
	return vectors
}

// vector is ⟦e⟧, a value at each good node. It is nil if e is.
func (d denotation) vector(e *Expr, bound [][]any) []any {
	if e == nil {
		return nil
	}
	return lo.Times(d.Roles[e.Role].Good(), func(node int) any {
		return e.Eval(node, func(leaf *Expr) any {
			switch leaf.Op {
			case Now:
				return leaf.Make(d.round, nil)
			case Read:
				return d.input[leaf.Index][node]
			}
			return bound[leaf.Index][node]
		})
	})
}

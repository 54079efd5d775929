package sync

import (
	"errors"
	"fmt"

	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
)

var errDisagree = errors.New("two decisions differ")

// Agreement is the property "agreement": all decisions are equal, across all nodes and iterations.
func Agreement[R any, V comparable](decision At[R, Option[V]]) Property {
	p := Monitor("agreement", nil, func(first Option[V], w World) (Option[V], error) {
		for d := range decision.In(w).All() {
			if first = first.Else(d); d.IsSome() && d != first {
				return first, errDisagree
			}
		}
		return first, nil
	})
	p.inner.Decision = decision.expr
	p.inner.Explain = func(prog *graph.Program, history []graph.Record) string {
		return conflict[V](prog, history, decision.expr)
	}
	return p
}

// conflict words the first two decisions that differ.
func conflict[V comparable](p *graph.Program, history []graph.Record, decision *graph.Expr) string {
	role := p.Roles[p.Observable(decision)]
	var first Option[V]
	var said string
	for it, record := range history {
		for node := range role.Good() {
			d := decision.Eval(node, func(read *graph.Expr) any { return record[read.Index][node] }).(Option[V])
			v, ok := d.Get()
			if !ok || d == first {
				continue
			}
			text := fmt.Sprintf("%s decides %s in iteration %d", role.Node(node), value.Format(v), it)
			if first.IsSome() {
				return said + ", but " + text
			}
			first, said = d, text
		}
	}
	return errDisagree.Error()
}

// Validity is the property "validity": each decision is a value that some good node had as input
// before the first iteration.
func Validity[R, P any, V comparable](decision At[R, Option[V]], input At[P, V]) Property {
	step := func(inputs Set[V], w World) (Set[V], error) {
		for d := range decision.In(w).All() {
			if v, ok := d.Get(); ok && !inputs.Has(v) {
				return inputs, fmt.Errorf("%s is decided, but the good nodes' inputs were %v", value.Format(v), inputs)
			}
		}
		return inputs, nil
	}
	start := func(w World) (inputs Set[V], _ error) {
		for v := range input.In(w).All() {
			inputs = inputs.With(v)
		}
		return step(inputs, w)
	}
	return Monitor("validity", start, step)
}

// Decides is the property "decides": some run has a decision.
func Decides[R any, V comparable](decision At[R, Option[V]]) Property {
	return Reachable("decides", func(w World) bool { return decision.In(w).Any(Option[V].IsSome) })
}

// Termination is the [Progress] property "termination": all live nodes of R have a decision.
func Termination[R any, V comparable](decision At[R, Option[V]], within int, assume ...Assumption) Property {
	return Progress("termination", within, func(w World) bool { return decision.In(w).Every(Option[V].IsSome) }, assume...)
}

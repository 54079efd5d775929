package sync

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

var errDisagree = errors.New("two decisions differ")

// Held is an [At] of any role that holds a T.
type Held[T comparable] interface {
	In(w World) Bag[T]
	expression() *core.Expr
}

func (a At[R, T]) expression() *core.Expr { return a.expr }

// Agreement is the property "agreement": all decisions are equal, across all nodes and iterations.
func Agreement[R any, V comparable](decision At[R, Option[V]]) Property {
	return AgreementAmong[V](decision)
}

// AgreementAmong is [Agreement] across several fields, of one role or of several.
func AgreementAmong[V comparable](decisions ...Held[Option[V]]) Property {
	show := func(d Option[V]) any { return value.Parts(d)[0] }
	join := func(a, b Option[V]) (Option[V], bool) { return a.Else(b), a.Else(b) == b.Else(a) }
	return agreement(decisions, "decides", "decision", show, join, func(Option[V]) Option[V] { return None[V]() })
}

// PrefixAgreement is the property "agreement" for logs: of any two, across all nodes and iterations, one is
// a prefix of the other.
func PrefixAgreement[V comparable](logs ...Held[List[V]]) Property {
	p := agreement(logs, "has", "log", func(l List[V]) any { return l }, longer, func(l List[V]) List[V] { return l.Prefix(l.Len() - 1) })
	if len(value.Holds(reflect.TypeFor[V]())) > 0 {
		p.inner.Each = eachOf(func(followed Option[List[V]], w World) (Option[List[V]], error) { return eachLog(logs, followed, w) })
	}
	return p
}

// longer is the longer of two logs, and reports whether it begins with the other.
func longer[V comparable](a, b List[V]) (List[V], bool) {
	if a.HasPrefix(b) {
		return a, true
	}
	return b, b.HasPrefix(a)
}

// eachLog is PrefixAgreement for a proof, which cannot list logs that have old rounds. It follows the longest log of one world, with
// which those of that world and of each later one must agree. If it cannot name that log, it takes that for a violation.
func eachLog[V comparable](fields []Held[List[V]], followed Option[List[V]], w World) (Option[List[V]], error) {
	log, begun := followed.Get()
	for _, field := range fields {
		logs := field.In(w).Tally()
		if begun {
			if logs.Where(func(other List[V]) bool { return !log.HasPrefix(other) && !other.HasPrefix(log) }).Any() {
				return followed, errDisagree
			}
			continue
		}
		named, all := logs.named()
		if !all {
			return followed, errDisagree
		}
		for other := range named.All() {
			var ok bool
			if log, ok = longer(log, other); !ok {
				return followed, errDisagree
			}
		}
	}
	return SomeIf(log.Len() > 0, log), nil
}

// agreement remembers the join of all values so far, starting from the zero T. It fails when there is none. lesser gives the
// value just below one that is not zero.
func agreement[T comparable](fields []Held[T], verb, noun string, show func(T) any, join func(a, b T) (T, bool), lesser func(T) T) Property {
	if len(fields) == 0 {
		core.Failf(core.Here(), "agreement needs a field to be about")
	}
	p := Monitor("agreement", nil, func(all T, w World) (T, error) {
		for _, field := range fields {
			for v := range field.In(w).distinct {
				var ok bool
				all, ok = join(all, v)
				if !ok {
					return all, errDisagree
				}
			}
		}
		return all, nil
	})
	exprs := lo.Map(fields, func(field Held[T], _ int) *core.Expr { return field.expression() })
	p.inner.Joined, p.inner.Lesser = exprs, func(v any) any {
		if v, ok := v.(T); ok && lo.IsNotEmpty(v) {
			return lesser(v)
		}
		return nil
	}
	p.inner.Explain = func(prog *core.Program, history []core.Record) string {
		var all T
		var said, holding string // of the value that all last took in
		var holder *core.Expr
		var holderNode int
		for it, record := range history {
			for _, e := range exprs {
				role := prog.Roles[prog.Observable(e)]
				for node := range role.Good() {
					v := prog.Observe(e, record, node, it).(T)
					next, ok := join(all, v)
					if ok && next == all {
						continue
					}
					held := fmt.Sprintf("%s in iteration %d", value.Format(show(v)), it)
					text := fmt.Sprintf("%s %s %s", role.Node(node), verb, held)
					if !ok && holder == e && holderNode == node {
						return fmt.Sprintf("%s changes its %s from %s to %s", role.Node(node), noun, holding, held)
					}
					if !ok {
						return said + ", but " + text
					}
					all, said, holding, holder, holderNode = next, text, held, e, node
				}
			}
		}
		return errDisagree.Error()
	}
	return p
}

// Validity is the property "validity": each decision is a value that some good node had as input
// before the first iteration.
func Validity[R, P any, V comparable](decision At[R, Option[V]], input At[P, V]) Property {
	step := func(inputs Set[V], w World) (Set[V], error) {
		for d := range decision.In(w).distinct {
			if v, ok := d.Get(); ok && !inputs.Has(v) {
				return inputs, fmt.Errorf("%s is decided, but the good nodes' inputs were %v", value.Format(v), inputs)
			}
		}
		return inputs, nil
	}
	start := func(w World) (inputs Set[V], _ error) {
		for v := range input.In(w).distinct {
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

// Terminates is the [Eventually] property "terminates": all live nodes of R have a decision.
func Terminates[R any, V comparable](decision At[R, Option[V]], assume ...Assumption) Property {
	return Eventually("terminates", func(w World) bool { return decision.In(w).Every(Option[V].IsSome) }, assume...)
}

// Termination is the [Progress] property "termination": all live nodes of R have a decision.
func Termination[R any, V comparable](decision At[R, Option[V]], within int, assume ...Assumption) Property {
	return Progress("termination", within, func(w World) bool { return decision.In(w).Every(Option[V].IsSome) }, assume...)
}

package eval

import (
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// needsEnvironment reports whether a world has more to it than its nodes and the properties' memory.
func (e *Evaluator) needsEnvironment() bool {
	return len(e.Prog.Shown) > 0 || e.Prog.Faults.Duplicate+e.Prog.Faults.Amnesia > 0
}

// viewOf is an environment with only the certificates that can be shown in this stage.
func (c *stageCache) viewOf(environment word) word {
	return c.views.Of([]word{environment}, func() word {
		return c.EnvironmentRef(intern.Environment{Certs: ofTypes(c.State(environment).Environment().Certs, c.Shows)})
	})
}

func ofTypes(certs []any, types []reflect.Type) []any {
	return lo.Filter(certs, func(cert any, _ int) bool { return slices.Contains(types, reflect.TypeOf(cert)) })
}

// IsEnvironment reports whether a class of a product is its environment.
func (w *Worker) IsEnvironment(class word) bool {
	return class&intern.SetFlag == 0 && w.State(class).Kind == intern.OfEnvironment
}

// WithEnvironment is a world with another environment. It lasts until the worker's next step.
func (w *Worker) WithEnvironment(world []intern.Word, environment intern.Word) []intern.Word {
	i := slices.IndexFunc(world, w.IsEnvironment)
	w.product = w.Insert(append(append(w.product[:0], world[:i]...), world[i+1:]...), w.Ref(environment)|1)
	return w.product
}

// withDuplicates is an environment with another count of the duplicates in this iteration.
func (w *Worker) withDuplicates(environment word, duplicates int) word {
	e := w.State(environment).Environment()
	if e.Duplicates == duplicates {
		return w.Ref(environment)
	}
	e.Duplicates = duplicates
	return w.EnvironmentRef(e)
}

// assemble is an environment with each certificate that some receiver can get in this stage. No assumption of
// progress binds that receiver. It needs collect to have seen the world, and leaves another bag in c.bag.
func (c *stageCache) assemble(world []word, environment word) word {
	now, bag := 0, c.bag[:0]
	for _, class := range world {
		now = max(now, c.State(class).Now)
	}
	for _, m := range c.sent {
		id := c.classOf(word(c.Index(m))).message // liars need wait for nobody
		if !c.MayIdle() || adversary.Vouches(c.Prog, c.Step, c.unseal(id).message) {
			bag = c.Insert(bag, c.RefTo(int(id))|m&c.Mask)
		}
	}
	c.severed = c.Weigh(c.Unreached(c.Loneliest()))
	key := [2]word{c.name(bag), word(now)}
	results, ok := c.memo.assembled.Get(key[:])
	if !ok {
		if !c.feasible(c.classes()) {
			return environment
		}
		results, _ = c.memo.assembled.Add(key[:], c.heard(key[0], c.listenerFor(c.Round(now, c.RoundWatch()), nil)))
	}
	next := c.taught.At(results, environment)
	if !next.Set {
		for _, o := range c.OptionsOf(results) {
			environment = c.knowing(environment, o.State)
		}
		next.Value, next.Set = environment, true
	}
	return next.Value
}

// knowing is an environment with the certificate that a listener's result has, if it has one.
func (c *stageCache) knowing(environment, result word) word {
	return c.learnt.Of([]word{environment, result}, func() word {
		e := c.State(environment).Environment()
		for _, cert := range value.Certs(c.State(result).Values[0]) {
			e.Certs = adversary.With(c.Prog, e.Certs, cert)
		}
		return c.EnvironmentRef(e)
	})
}

// Unspent is some records without their count of the iteration's duplicates. Of two ways to one record, a cloud keeps only the one that spends fewer.
func (e *Evaluator) Unspent(records *intern.Set) *intern.Set {
	if e.Prog.Faults.Duplicate == 0 {
		return records
	}
	return e.Transform(records, CarryMove{}, func(w *Worker, world []word) {
		w.Put(w.WithEnvironment(world, w.withDuplicates(w.EnvironmentOf(world), 0)), 0)
	})
}

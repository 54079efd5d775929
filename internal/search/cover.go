package search

import (
	"math/big"
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
)

// Liars need not show what they know, and a property cannot see it. So of two worlds that differ only in that, the one in which they
// know more has every run of the other, with the same nodes at each step. The other need not be followed: whatever it reaches
// is reached in as few iterations. So it is with a world in which agreement remembers a greater value, since whatever disagrees with
// the lesser disagrees with that too. Loops are found by a world's coming again, so a search for those follows all, and so does
// one for the cheapest counterexample.

func (s *search) mayCover() bool {
	return eval.ShortcutsOf(s.ctx).Covers && !s.opts.Tracing && s.question.Effort == 0 &&
		!slices.ContainsFunc(s.Properties, func(p *core.Property) bool { return p.Eventual })
}

// knowledge is an environment as a set of certificates, and the rest of it.
type knowledge struct {
	certs *big.Int // by their numbers
	size  int
	rest  word
}

// knowledges is that of each environment that a search has met.
type knowledges struct {
	known   intern.Column[knowledge]
	numbers intern.Registry[struct{}] // of certificates
}

func (k *knowledges) of(w *eval.Worker, environment word) knowledge {
	return k.known.Of(w.Index(environment), func() knowledge {
		e, certs := w.State(environment).Environment(), new(big.Int)
		for _, cert := range e.Certs {
			certs.SetBit(certs, k.numbers.Number([]word{w.ValueID(cert)}, func() struct{} { return struct{}{} }), 1)
		}
		return knowledge{certs, len(e.Certs), w.EnvironmentRef(intern.Environment{Duplicates: e.Duplicates, Restarts: e.Restarts})}
	})
}

// uncovered is those of some worlds for which no other has the same but for liars that know more.
func (s *search) uncovered(worlds *intern.Set) *intern.Set {
	if len(s.Prog.Shown) == 0 {
		return worlds
	}
	return s.Partition(worlds, s.splitKnowledge, func(w *eval.Worker, ignorant []word, environments [][]word) {
		slices.SortFunc(environments, func(a, b []word) int { return s.knowledges.of(w, b[0]).size - s.knowledges.of(w, a[0]).size })
		var kept []*big.Int
		var beyond big.Int
		for _, environment := range environments {
			w.Tick(len(kept))
			certs := s.knowledges.of(w, environment[0]).certs
			if !slices.ContainsFunc(kept, func(larger *big.Int) bool { return beyond.AndNot(certs, larger).Sign() == 0 }) {
				kept = append(kept, certs)
				w.Put(w.WithEnvironment(ignorant, environment[0]), 0)
			}
		}
	})
}

// splitKnowledge gives a world as it would be if liars knew nothing, and its environment.
func (s *search) splitKnowledge(w *eval.Worker, world []word) (ignorant, environment []word) {
	i := slices.IndexFunc(world, w.IsEnvironment)
	return w.WithEnvironment(world, s.knowledges.of(w, world[i]).rest), world[i : i+1]
}

// unsurpassed is those of some worlds for which no other has the same but for an agreement that remembers more. All lesser
// worlds count as seen from now on, so the fixpoint comes no later.
func (s *search) unsurpassed(worlds *intern.Set) *intern.Set {
	i := slices.IndexFunc(s.Properties, func(p *core.Property) bool { return p.Joined != nil })
	if i < 0 {
		return worlds
	}
	lesser := s.Transform(worlds, eval.CarryMove{}, func(w *eval.Worker, world []word) {
		o := s.observers[w.Number]
		at := slices.IndexFunc(world, func(class word) bool { return w.State(class).Kind == intern.OfTuple })
		values := w.State(world[at]).Values
		for v := s.Properties[i].Lesser(values[i]); v != nil; v = s.Properties[i].Lesser(v) {
			o.memories = append(o.memories[:0], values...)
			o.memories[i] = v
			memories := w.TupleRef(o.memories)
			o.carried = w.Insert(append(append(o.carried[:0], world[:at]...), world[at+1:]...), memories|1)
			w.Put(w.Reducer.Again(w.Informed(o.carried, memories)), 0)
		}
	})
	if lesser.Size() == 0 {
		return worlds
	}
	s.Absorb(s.seen, lesser)
	return s.Transform(worlds, eval.CarryMove{}, func(w *eval.Worker, world []word) {
		if !lesser.Has(world) {
			w.Put(world, 0)
		}
	})
}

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
// is reached in as few iterations. Loops are found by a world's coming again, so a search for those follows all, and so does
// one for the cheapest counterexample.

func (s *search) mayCover() bool {
	return len(s.Prog.Shown) > 0 && eval.ShortcutsOf(s.ctx).Covers && !s.opts.Tracing && s.question.Effort == 0 &&
		!slices.ContainsFunc(s.Properties, func(p *core.Property) bool { return p.Eventual })
}

// knowledge is an environment as a set of certificates, and the rest of it.
type knowledge struct {
	certs *big.Int // by their numbers
	size  int
	rest  word
}

// uncovered is those of some worlds for which no other has the same but for liars that know more.
func (s *search) uncovered(worlds *intern.Set) *intern.Set {
	w := s.Workers[0]
	var numbers intern.Numbering
	known := map[word]knowledge{}
	var groups intern.Table // a world without its certificates → its place in alike
	var alike [][]word      // the environments that it has
	var key []word
	keyOf := func(world []word) (_ []word, environment word) {
		environment = w.EnvironmentOf(world)
		key = slices.DeleteFunc(append(key[:0], world...), func(class word) bool { return w.Ref(class) == w.Ref(environment) })
		if _, ok := known[environment]; !ok {
			e := w.State(environment).Environment()
			k := knowledge{certs: new(big.Int), size: len(e.Certs)}
			for _, cert := range e.Certs {
				k.certs.SetBit(k.certs, int(numbers.Of(cert)), 1)
			}
			e.Certs = nil
			k.rest = w.EnvironmentRef(e)
			known[environment] = k
		}
		key = append(key, known[environment].rest)
		return key, environment
	}
	for world := range worlds.All() {
		w.Tick(len(world))
		key, environment := keyOf(world)
		group, fresh := groups.Add(key, word(len(alike)))
		if fresh {
			alike = append(alike, nil)
		}
		alike[group] = append(alike[group], environment)
	}
	var beyond big.Int
	for group, environments := range alike {
		slices.SortFunc(environments, func(a, b word) int { return known[b].size - known[a].size })
		var kept []word
		for _, e := range environments {
			w.Tick(len(kept))
			if !slices.ContainsFunc(kept, func(larger word) bool { return beyond.AndNot(known[e].certs, known[larger].certs).Sign() == 0 }) {
				kept = append(kept, e)
			}
		}
		slices.Sort(kept)
		alike[group] = kept
	}
	sink := intern.Sink{Set: &intern.Set{}}
	out := sink.Set
	for world := range worlds.All() {
		key, environment := keyOf(world)
		group, _ := groups.Get(key)
		if _, kept := slices.BinarySearch(alike[group], environment); kept {
			sink.Put(world)
		}
	}
	sink.Close()
	return out
}

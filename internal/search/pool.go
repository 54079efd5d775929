package search

import (
	"cmp"
	"slices"

	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
)

// A pool has one world for all that differ only in what liars know. In that one they know it all.
type pool struct {
	*search
	known  intern.Registry[*word] // a world in which they know nothing → an environment, or 0. One worker has each in a pass
	unions intern.Memo            // two environments → one
}

// take adds some worlds, and gives those of the pool that are new or in which liars now know more.
func (p *pool) take(worlds *intern.Set) *intern.Set {
	return p.Partition(worlds, p.splitKnowledge, func(w *eval.Worker, ignorant []word, environments [][]word) {
		known := p.known.Of(ignorant, func() *word { return new(word) })
		union := cmp.Or(*known, environments[0][0])
		for _, environment := range environments {
			union = p.union(w, union, environment[0])
		}
		if union != *known {
			*known = union
			w.Put(w.WithEnvironment(ignorant, union), 0)
		}
	})
}

// union takes and gives classes of one environment, which are never 0.
func (p *pool) union(w *eval.Worker, a, b word) word {
	return p.unions.Of([]word{a, b}, func() word {
		e := w.State(a).Environment()
		e.Certs = p.Kept(slices.Concat(e.Certs, w.State(b).Environment().Certs))
		return w.EnvironmentRef(e) | 1
	})
}

// anyUnbroken takes note of the hits so far, and reports whether a property has none.
func (s *search) anyUnbroken() bool {
	for i := range s.Properties {
		s.note(i)
	}
	return slices.ContainsFunc(s.Findings, func(f Finding) bool { return !f.Hit })
}

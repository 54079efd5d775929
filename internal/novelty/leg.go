// Package novelty tells which runs have seen something new, and picks the points to branch from. It knows a run only by hashes
// of what its nodes hold after each step.
package novelty

import (
	"math/rand/v2"
	"slices"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/graph"
)

// A Leg is one iteration of a run, whose steps are of type L. Runs share the legs that they begin with. The nil leg is the start.
type Leg[L any] struct {
	Before   *Leg[L]
	Number   int // from 1
	Inputs   [][]any
	Steps    []L
	Output   graph.Record
	Certs    []any // all so far
	Memories []any // by property, after it
}

// Iterations is how many are over when l is.
func (l *Leg[L]) Iterations() int {
	if l == nil {
		return 0
	}
	return l.Number
}

// History is all the steps up to the end of l.
func (l *Leg[L]) History() []L {
	var legs [][]L
	for ; l != nil; l = l.Before {
		legs = append(legs, l.Steps)
	}
	slices.Reverse(legs)
	return slices.Concat(legs...)
}

// A Branch is where a new leg starts: after Before, and then as Like goes for the first so many of the program's Steps.
// The zero Branch starts with new inputs.
type Branch[L any] struct {
	Before *Leg[L]
	Inputs [][]any
	Like   []L
	Steps  int
}

// A Runner runs a leg. It gives the span that its trace then has the steps of, and the leg's own steps, which last until the next call.
type Runner[L any] func(from Branch[L], rng *rand.Rand) (bigstep.Span, []L, error)

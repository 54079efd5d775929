// Package novelty tells which runs have seen something new, and picks the points to branch from. It knows a run only by hashes
// of what its nodes hold after each step.
package novelty

import (
	"math/rand/v2"
	"slices"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
)

// A Segment is one iteration of a run, whose steps are of type L. Runs share the segments that they begin with. The nil segment is the start.
type Segment[L any] struct {
	Before   *Segment[L]
	Number   int // from 1
	Inputs   [][]any
	Steps    []L
	Output   core.Record
	Certs    []any // all so far
	Memories []any // by property, after it
}

// Iterations is how many are over when l is.
func (l *Segment[L]) Iterations() int {
	if l == nil {
		return 0
	}
	return l.Number
}

// History is all the steps up to the end of l.
func (l *Segment[L]) History() []L {
	var segments [][]L
	for ; l != nil; l = l.Before {
		segments = append(segments, l.Steps)
	}
	slices.Reverse(segments)
	return slices.Concat(segments...)
}

// A Branch is where a new segment starts: after Before, and then as Like goes for the first so many of the program's Steps.
// The zero Branch starts with new inputs.
type Branch[L any] struct {
	Before *Segment[L]
	Inputs [][]any
	Like   []L
	Steps  int
	// Assumed, if not nil, is what the segment should keep to.
	Assumed *bigstep.Assumed
}

// A Runner runs a segment. It gives the span that its trace then has the steps of, and the segment's own steps, which last until the next call.
type Runner[L any] func(from Branch[L], rng *rand.Rand) (bigstep.Span, []L, error)

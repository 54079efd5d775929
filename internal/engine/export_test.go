package engine

import (
	"context"
	"math"

	"github.com/lockstep/lockstep/internal/core"
)

// WithSmallLattice runs f with another threshold between the two ways to fold.
func WithSmallLattice(size int, f func()) {
	defer func(old int) { smallLattice = old }(smallLattice)
	smallLattice = size
	f()
}

// WithKindsAtOnce runs f with each receiver sorting its messages into kinds from the first.
func WithKindsAtOnce(f func()) {
	defer func(old int) { kindsAfter = old }(kindsAfter)
	kindsAfter = 0
	f()
}

// WithWholeLattices runs f with no shortcut for any fold.
func WithWholeLattices(f func()) {
	defer func(old int) { kindsAfter = old }(kindsAfter)
	kindsAfter = math.MaxInt
	WithSmallLattice(math.MaxInt, f)
}

// WithoutClouds runs f with each node in a single state at all times.
func WithoutClouds(f func()) {
	defer func() { lazy = true }()
	lazy = false
	f()
}

// Work is the number of worlds and products that the first iteration of p goes through.
func Work(ctx context.Context, p *core.Program) (int, error) {
	e := newEngine(ctx, p, Options{Workers: 1}, false)
	err := e.guard(func() { e.iterate(e.carryAll(e.inputs())) })
	return e.visited, err
}

// WithoutRenaming runs f with every round and peer under its true number.
func WithoutRenaming(f func()) {
	defer func() { reduce = true }()
	reduce = false
	f()
}

// WithAnswers runs f with room for so many answers of the properties.
func WithAnswers(most int, f func()) {
	defer func(old int) { maxAnswers = old }(maxAnswers)
	maxAnswers = most
	f()
}

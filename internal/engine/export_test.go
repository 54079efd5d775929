package engine

import (
	"context"

	"github.com/lockstep/lockstep/internal/graph"
)

// WithSmallLattice runs f with another threshold between the two ways to fold.
func WithSmallLattice(size int, f func()) {
	defer func(old int) { smallLattice = old }(smallLattice)
	smallLattice = size
	f()
}

// WithoutClouds runs f with each node in a single state at all times.
func WithoutClouds(f func()) {
	defer func() { lazy = true }()
	lazy = false
	f()
}

// Work is the number of worlds and products that the first iteration of p goes through.
func Work(ctx context.Context, p *graph.Program) (int, error) {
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

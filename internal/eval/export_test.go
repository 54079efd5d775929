package eval

import (
	"context"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// Work is the number of worlds and products that the first iteration of p goes through.
func Work(ctx context.Context, p *core.Program) (int, error) {
	e := New(ctx, p, Options{Workers: 1}, symmetry.Options{})
	err := e.Guard(func() { e.Iterate(e.CarryAll(e.Inputs())) })
	return e.visited, err
}

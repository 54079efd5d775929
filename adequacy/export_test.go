package adequacy

import (
	"context"

	"github.com/lockstep/lockstep/sync"
)

// ExhaustiveAgainst sets the runs of one model beside the denotation of another.
func ExhaustiveAgainst(ctx context.Context, specification, implementation sync.AnyModel, opts Options) (*Comparison, error) {
	return compare(ctx, specification, implementation, opts, (*comparer).explore)
}

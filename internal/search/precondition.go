package search

import (
	"context"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// WeakestPre is the set of declared inputs from which every output of one iteration reaches post's goal.
func WeakestPre(ctx context.Context, p *core.Program, post *core.Property, opts eval.Options) (set *eval.Denotation, err error) {
	opts.Workers = 1
	e := eval.New(ctx, p, opts, symmetry.Options{Ordered: true})
	e.Horizon = 1 + 2*adversary.ForgedRounds(p) // enough for every order of them, as neighbours or not
	err = e.Guard(func() {
		o, safe, inputs := newObservers(e, 0, nil)[0], &intern.Set{}, e.Inputs()
		e.Iteration, e.Last = 1, 1
	inputs:
		for input := range inputs.All() {
			for output := range e.Iterate(e.CarryAll(only(input))).All() {
				if !o.reached(post, o.look(output)) {
					continue inputs
				}
			}
			safe.Add(input, intern.Trail{})
		}
		set = e.Export(safe)
	})
	return set, err
}

func only(world []word) *intern.Set {
	set := &intern.Set{}
	set.Add(world, intern.Trail{})
	return set
}

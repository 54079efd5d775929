package search

import (
	"context"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// counterexample finds, among the runs that break q's one property after q.Bound iterations, one
// with the fewest missed and forged messages.
//
// A world does not say which liar or crashed node has which turn to lead. So a loop that comes back to its world may need to go
// round again before it comes back to the same nodes' turns.
func counterexample(ctx context.Context, p *core.Program, q Question, opts eval.Options, rounds symmetry.Rounds) (*bigstep.Run, error) {
	for q.laps = 1; ; q.laps++ {
		run, err := trace(ctx, p, q, opts, rounds)
		if err != nil || !q.Properties[0].Eventual || q.laps > len(p.NodeNames()) {
			return run, err
		}
		if _, err := bigstep.Confirm(run, q.Properties[0]); err == nil {
			return run, nil
		}
	}
}

func trace(ctx context.Context, p *core.Program, q Question, opts eval.Options, rounds symmetry.Rounds) (run *bigstep.Run, err error) {
	s := newSearch(ctx, p, q, eval.Options{Workers: 1, Memory: opts.Memory, Tracing: true}, rounds)
	err = s.Guard(func() {
		s.run()
		property := q.Properties[0]
		if s.culprit.From == nil {
			panic(core.Unstable(property.Pos, "a second search did not find the violation of %s again, so the property "+
				"or a function of the protocol is not deterministic", property.Name))
		}
		run = s.Retrace(s.culprit.From, property)
	})
	return run, err
}

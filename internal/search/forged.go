package search

import (
	"context"
	"errors"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// patience is how many iterations after a hit among spread rounds a real run with it is looked for. A real
// run may need longer, to open the gaps that it forges rounds into.
const patience = 4

// checkForged is Check when Byzantine nodes forge rounds, which have no end. It first searches with the rounds
// spread. That covers every real run, so what it does not hit is settled. A hit counts only once a search with
// true numbers has it too.
func checkForged(ctx context.Context, p *core.Program, q Question, opts eval.Options) (*Answer, error) {
	answer, err := (*Answer)(nil), eval.ErrUnspread
	if eval.ShortcutsOf(ctx).Symmetry {
		answer, err = check(ctx, p, q, opts, symmetry.Spread)
	}
	if errors.Is(err, symmetry.ErrFollows) || errors.Is(err, eval.ErrUnspread) {
		// A liar can measure a gap by Follows, step by step, so no renumbering is sound.
		if q.Bound == core.MaxIterations {
			return nil, &core.Error{Pos: p.Pos, Message: "forged rounds cannot be renumbered here, since the protocol asks Follows or sends " +
				"many in one message; bound the check with Iterations or -k"}
		}
		q.horizon = q.Bound + within(q.Properties) + adversary.ForgedRounds(p)
		if answer, err = check(ctx, p, q, opts, symmetry.TrueNumbers); err == nil {
			answer.Horizon = q.horizon + adversary.RoundsAhead
		}
		return answer, err
	}
	opts.Progress = nil
	for i := 0; err == nil && i < len(q.Properties); i++ {
		f := &answer.Findings[i]
		f.Doubt, f.Hit = f.Hit, false
		if !f.Doubt {
			continue
		}
		one := q.about(i, min(q.Bound, f.Iteration+patience))
		one.horizon = one.Bound + within(one.Properties) + adversary.ForgedRounds(p)
		var actual *Answer
		if !one.Properties[0].Eventual {
			actual, err = check(ctx, p, one, opts, symmetry.TrueNumbers)
		} else if actual, err = check(ctx, p, one, opts, symmetry.ByOrder); errors.Is(err, symmetry.ErrFollows) { // true numbers make no loop
			actual, err = &Answer{Findings: []Finding{{}}}, nil
		}
		if err == nil && actual.Findings[0].Hit {
			*f = actual.Findings[0]
		}
		if err == nil && actual.Stopped != nil && f.Run == nil {
			answer.Stopped = actual.Stopped
		}
	}
	return answer, err
}

// within is the most iterations that the properties look past a world.
func within(properties []*core.Property) int {
	return lo.Max(lo.Map(properties, func(p *core.Property, _ int) int {
		if p.Eventual {
			return deepestWithTrueRounds
		}
		return p.Within
	}))
}

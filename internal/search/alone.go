package search

import (
	"context"
	"errors"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/internal/value"
)

// Old decisions need not tell worlds apart while agreement is the only property (eval.Passengers). It mostly comes with goals that are
// reached early. So a search that has settled all else, and that has grown costly, begins again with agreement alone.

var errAlone = errors.New("only agreement is still open")

// passengersOf has none that hold spread rounds. A world that they pass over could not be marked as seen, and might put off the fixpoint.
func (s *search) passengersOf(property int) *eval.Passengers {
	p := s.Properties[property]
	spread := func(e *core.Expr) bool {
		return s.Rounds == symmetry.Spread && slices.Contains(value.Holds(e.Type), nil)
	}
	if !eval.ShortcutsOf(s.ctx).Passengers || s.Prog.Once || slices.ContainsFunc(p.Joined, spread) {
		return nil
	}
	return eval.PassengersOf(s.Prog, p)
}

// gainsAlone is the property for which that is so, or −1.
func (s *search) gainsAlone() int {
	open := lo.Filter(lo.Range(len(s.Findings)), func(i, _ int) bool { return !s.Findings[i].Hit })
	if len(s.Findings) == 1 || len(open) != 1 || lo.LastOrEmpty(s.Worlds) < eval.ShortcutsOf(s.ctx).Alone || s.passengersOf(open[0]) == nil {
		return -1
	}
	return open[0]
}

// checkAlone is check for a question of which only property i is open after an earlier search. If the budget ends it sooner, that one stands.
func checkAlone(ctx context.Context, p *core.Program, q Question, opts eval.Options, rounds symmetry.Rounds, i int, earlier Answer) (*Answer, error) {
	if progress := opts.Progress; progress != nil {
		opts.Progress = func(iteration, worlds int) {
			if iteration > len(earlier.Worlds) {
				progress(iteration, worlds)
			}
		}
	}
	answer, err := check(ctx, p, q.about(i, q.Bound), opts, rounds)
	if err != nil {
		return nil, err
	}
	if answer.Stopped != nil && len(answer.Worlds) < len(earlier.Worlds) {
		earlier.Stopped = answer.Stopped
		return &earlier, nil
	}
	earlier.Findings[i] = answer.Findings[0]
	answer.Findings = earlier.Findings
	return answer, nil
}

package sync_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/sync"
)

func TestATripleWithAnEmptyPreconditionIsAnError(t *testing.T) {
	m, err := poll.Build()
	require.NoError(t, err)
	never := func(sync.World, Poll) bool { return false }
	_, err = m.Triple(t.Context(), never, never, sync.Options{})
	require.ErrorContains(t, err, "no input satisfies the precondition")
}

func TestAQuestionAboutOneIterationRefusesMore(t *testing.T) {
	m, err := poll.Build()
	require.NoError(t, err)
	always := func(sync.World, Poll) bool { return true }
	_, err = m.Triple(t.Context(), always, always, sync.Options{Iterations: 3})
	require.ErrorContains(t, err, "takes no Iterations")
	_, err = m.WeakestPre(t.Context(), always, sync.Options{Iterations: 3})
	require.ErrorContains(t, err, "takes no Iterations")
}

// In this body, only a forged yes in the second round makes the leader decide.
func TestADomainReachesEachCopyOfItsChannelAndSurvivesFrom(t *testing.T) {
	p := withBody(sync.Repeat(func(s *sync.Scope, x Poll) sync.Prog[Poll] {
		yeses := sync.Let(s, sync.Comm("vote", sync.Const[Replica](false).Forgeable(false), sync.Const[Leader](0), countYes))
		return sync.Ret(Poll{x.Vote, sync.Map(yeses, func(n int) sync.Option[bool] { return sync.SomeIf(n > 0, true) })})
	}, 2))
	undecided := func(w sync.World, x Poll) bool { return !x.Decision.In(w).Any(sync.Option[bool].IsSome) }
	inductive := func(settings ...sync.Setting) sync.Result {
		m, err := p.Build(settings...)
		require.NoError(t, err)
		result, err := m.Inductive(t.Context(), undecided, p.Init, sync.Options{})
		require.NoError(t, err)
		return result
	}
	require.Equal(t, sync.Holds, inductive().Verdict)
	require.Contains(t, inductive().Detail, "relative to the Byzantine domain vote ∈ {false} and vote#2 ∈ {false}")
	broken := inductive(sync.WithDomain("vote", true, false))
	require.Equal(t, "inductive violated: the invariant is true of the input, and false of this output", broken.String())
	_, err := adequacy.Lift(broken.Counterexample)
	require.NoError(t, err)
}

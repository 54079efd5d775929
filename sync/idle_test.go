package sync_test

import (
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/sync"
)

func TestAProofPassesOverTheIdleResultsOfNestedBranches(t *testing.T) {
	seeded.Long(t)
	up := func(v bool) func(*sync.Scope) flags {
		return func(*sync.Scope) flags { return sync.Ret(sync.Const[Replica](v)) }
	}
	for inner, want := range map[bool]sync.Verdict{false: sync.Proved, true: sync.Violated} {
		proof, err := proofOf(t, provable(flagged(0, func(s *sync.Scope, _ bits) flags {
			result := sync.Let(s, sync.Branch[Replica]("outer", sync.Let(s, sync.Choose[Leader]("go", true, false)),
				sync.Case(true, func(s *sync.Scope) flags {
					return sync.Branch[Replica]("inner", sync.Let(s, sync.Choose[Leader]("ok", true, false)), sync.Case(true, up(inner)), sync.OnCrash(false, up(false)))
				}), sync.OnCrash(false, up(false))))
			return sync.GatherWith("echo", sync.Map(result, identity), result, func(own bool, t sync.Tally[bool]) bool { return own && t.Of(true).Any() })
		})))
		require.NoError(t, err)
		require.Equal(t, want, proof.Verdict(), proof)
	}
}

func TestALiarDoesNotEchoAnIdleMessage(t *testing.T) {
	m, err := flagged(1, func(s *sync.Scope, x bits) flags {
		return sync.Branch[Replica]("go", sync.Let(s, sync.Choose[Leader]("want", true, false)),
			sync.Case(true, func(*sync.Scope) flags {
				return sync.Gather[Replica]("vote", sync.WithSender(x), func(t sync.Tally[sync.Sent[Replica, bool]]) bool { return !t.Quorum(t.Len()) })
			}), sync.OnCrash(false, func(*sync.Scope) flags { return sync.Ret(x) }))
	}).Build()
	require.NoError(t, err)
	batch, err := adequacy.Runs(t.Context(), m, adequacy.Options{Iterations: 2})
	require.NoError(t, err)
	require.Nil(t, batch.Finding)
}

package seqpaxos_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

func ExampleNew() {
	colours := seqpaxos.New(func(round int) string { return []string{"red", "green"}[round%2] })
	m, _ := colours.Build()
	report, _ := m.Check(context.Background(), sync.Options{Iterations: 3})
	fmt.Println(report.Verdict())
	// Output: holds
}

type (
	state = seqpaxos.State[int]
	vote  = seqpaxos.Vote[int]
)

// anyState is every state in round 3 whose votes have values up to 2 and rounds up to 3, well formed or not.
func anyState(*sync.Scope) state {
	var votes []vote
	for round := range 4 {
		for _, v := range []sync.Option[int]{sync.None[int](), sync.Some(1), sync.Some(2)} {
			votes = append(votes, vote{Value: v, Round: round})
		}
	}
	return state{Round: sync.Const[seqpaxos.Leader](3), Vote: sync.Input[seqpaxos.Replica]("vote", votes...)}
}

func TestLemma35IsInductiveAndAWeakerClaimIsNot(t *testing.T) {
	m, err := seqpaxos.Protocol.Build()
	require.NoError(t, err)
	inductive := func(invariant sync.Predicate[state]) sync.Result {
		result, err := m.Inductive(t.Context(), invariant, anyState, sync.Options{})
		require.NoError(t, err)
		return result
	}
	require.Equal(t, sync.Holds, inductive(seqpaxos.WellFormed).Verdict)

	// This is true of every reachable state, but a vote from the future breaks it in one iteration.
	oneValuePerRound := inductive(func(w sync.World, x state) bool {
		votes := x.Vote.In(w)
		return votes.Every(func(a vote) bool { return !votes.Any(func(b vote) bool { return a.Round == b.Round && a != b }) })
	})
	require.Equal(t, sync.Violated, oneValuePerRound.Verdict)
	require.Contains(t, oneValuePerRound.Counterexample.String(), "Round: 3}")

	falseAtFirst := inductive(func(w sync.World, x state) bool { return x.Round.In(w).Count(1) == 0 })
	require.Equal(t, sync.Violated, falseAtFirst.Verdict)
	require.NotContains(t, falseAtFirst.Counterexample.String(), "iteration 1")
}

func TestTheorem34(t *testing.T) {
	base, err := seqpaxos.Protocol.Build(sync.WithSize(5, 2, 0))
	require.NoError(t, err)
	m, err := base.From(anyState)
	require.NoError(t, err)
	univalent := seqpaxos.Univalent(1)
	for step, claim := range [][2]sync.Predicate[state]{
		{seqpaxos.WellFormed[int], func(w sync.World, x state) bool { return x.Decision.In(w).Count(sync.Some(1)) == 0 || univalent(w, x) }},
		{
			func(w sync.World, x state) bool { return seqpaxos.WellFormed(w, x) && univalent(w, x) },
			func(w sync.World, x state) bool {
				return univalent(w, x) && x.Decision.In(w).Every(func(d sync.Option[int]) bool { return d.Or(1) == 1 })
			},
		},
	} {
		result, err := m.Triple(t.Context(), claim[0], claim[1], sync.Options{})
		require.NoError(t, err)
		require.Equal(t, sync.Holds, result.Verdict, "step (%d)", step+1)
	}
}

// The condition is computed three ways: by the package, as a weakest precondition, and from Netwk.
func TestUnivalentIsTheWeakestPrecondition(t *testing.T) {
	base, err := seqpaxos.Protocol.Build()
	require.NoError(t, err)
	m, err := base.From(anyState)
	require.NoError(t, err)
	inputs := func(holds sync.Predicate[state]) *sync.Denotation[state] {
		p := seqpaxos.Protocol
		p.Init, p.Body = anyState, func(_ *sync.Scope, x state) sync.Prog[state] { return sync.Ret(x) }
		still, err := p.Build()
		require.NoError(t, err)
		set, err := still.WeakestPre(t.Context(), holds, sync.Options{})
		require.NoError(t, err)
		return set
	}
	proposesOne, err := m.WeakestPre(t.Context(), func(w sync.World, x state) bool {
		return x.Vote.In(w).Every(func(v vote) bool { return v.Round != 3 || v.Value == sync.Some(1) })
	}, sync.Options{})
	require.NoError(t, err)
	claimed, univalent := inputs(seqpaxos.Univalent(1)), 0
	for x := range inputs(seqpaxos.WellFormed).All() {
		lists, err := netwk.Netwk(netwk.Size{N: 3, F: 1}, x.Vote.Values(), nil)
		require.NoError(t, err)
		want := true
		for heard := range lists.All() {
			latest := slices.MaxFunc(append([]vote{{}}, heard...), func(a, b vote) int { return a.Round - b.Round })
			want = want && latest.Value == sync.Some(1)
		}
		require.Equal(t, want, claimed.Contains(x), "%v", x.Vote)
		require.Equal(t, want, proposesOne.Contains(x), "%v", x.Vote)
		if want {
			univalent++
		}
	}
	require.Positive(t, univalent)
}

package simplepaxos

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/dev/script"
	"github.com/lockstep/lockstep/sync"
)

// anyState has each node in any phase, reachable or not. A proposer keeps its own number.
func anyState(*sync.Scope) State {
	var proposers, acceptors []Node
	for v := 1; v <= 2; v++ {
		for _, phase := range []Phase{PInit, PSentPrep, PWaitPrepResp, PSentAccReq, PAbort} {
			proposers = append(proposers, Node{phase, Proposal{Value: v}})
		}
		for number := 1; number <= 2; number++ {
			acceptors = append(acceptors, Node{APromised, Proposal{number, v}}, Node{AAccepted, Proposal{number, v}})
		}
	}
	numbered := func(id int, p Node) Node { return Node{p.Phase, Proposal{id + 1, p.Proposal.Value}} }
	return State{
		Proposer: sync.Map2(sync.ID[Proposer](), sync.Input[Proposer]("proposer", proposers...), numbered),
		Acceptor: sync.Input[Acceptor]("acceptor", append(acceptors, Node{Phase: AInit})...),
	}
}

// i3 says that every acceptor has promised each proposal that is requested or accepted, and that those with one
// number have one value.
func i3(w sync.World, x State) bool {
	proposers, acceptors := x.Proposer.In(w), x.Acceptor.In(w)
	backed := func(n Node) bool {
		return n.Phase != PSentAccReq && n.Phase != AAccepted || acceptors.Every(func(a Node) bool {
			return a.Proposal.Number > n.Proposal.Number || a.Proposal.Number == n.Proposal.Number && (a.Phase == APromised || a.Proposal == n.Proposal)
		})
	}
	return proposers.Every(backed) && acceptors.Every(backed)
}

func Example_inductive() {
	m, _ := Protocol.Build()
	claimed := func(w sync.World, x State) bool { return i1(w, x) && i2(w, x) }
	stronger := func(w sync.World, x State) bool { return claimed(w, x) && i3(w, x) }
	for _, invariant := range []sync.Predicate[State]{claimed, stronger} {
		result, _ := m.Inductive(context.Background(), invariant, anyState, sync.Options{})
		fmt.Println(result.Verdict)
	}
	// Output:
	// violated
	// holds
}

// The report's formula for I2 is about one acceptor's proposals, and so is always true here. The claim then rests on I1.
func TestNeitherReadingOfTheInvariantIsInductive(t *testing.T) {
	seeded.OnlyInCI(t)
	m, err := Protocol.Build()
	require.NoError(t, err)
	for _, invariant := range []sync.Predicate[State]{i1, i2} {
		result, err := m.Inductive(t.Context(), invariant, anyState, sync.Options{})
		require.NoError(t, err)
		require.Equal(t, sync.Violated, result.Verdict)
	}
}

// run wakes the given proposer in each iteration, and loses every message on the given channel.
func run(t *testing.T, lost string, wakes ...int) *async.System {
	m, err := Protocol.Build()
	require.NoError(t, err)
	return script.Script{
		Chooses: func(l async.Label) any { return l.Node == wakes[l.Iteration-1] },
		Hears:   func(l async.Label, _ int) bool { return l.Channel != lost },
	}.Run(t, m, len(wakes))
}

func TestAProposerAdoptsTheValueThatAPromiseReports(t *testing.T) {
	require.Equal(t, "PSentAccReq (2, 1)", script.Sent(run(t, "accept", 0, 1), 2, "accept")[1])
}

// The report's nodes 1 and 2 are the proposers, and 3 to 5 the acceptors.
func TestTheLogOfSection53(t *testing.T) {
	system := run(t, "", 1)
	require.Equal(t, []string{"PInit (1, 1)", "PSentPrep (2, 2)"}, script.Sent(system, 1, "prepare"))
	for _, m := range system.Inbox(1, "promise", 1) {
		require.Equal(t, sync.Some(Proposal{0, 0}), m.Value.(reply).promised(2))
	}
	require.Equal(t, "PSentAccReq (2, 2)", script.Sent(system, 1, "accept")[1])
	require.Equal(t, slices.Repeat([]string{"AAccepted (2, 2)"}, 3), script.Sent(system, 1, "learn"))
}

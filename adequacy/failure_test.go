package adequacy_test

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/protocols/simplevote"
	"github.com/lockstep/lockstep/sync"
)

func ExampleExhaustive() {
	m, _ := seqpaxos.Protocol.Build()
	c, _ := adequacy.Exhaustive(context.Background(), m, adequacy.Options{Iterations: 3})
	fmt.Println(c.Denotation, c.Reached, c.Outside)
	// Output: 196 196 0
}

func ExampleRuns() {
	m, _ := bosco.Hasty.Build(sync.WithSize(4, 1, 1))
	batch, _ := adequacy.Runs(context.Background(), m, adequacy.Options{Iterations: 3, Runs: 100_000})
	fmt.Println(batch.Finding.Property, "fails in", batch.Finding.Trace.Iterations(), "iterations")
	// Output: agreement fails in 2 iterations
}

func unanimous(t *testing.T) *sync.Model[simplevote.State] {
	m, err := simplevote.Protocol.Build(sync.WithInput("proposal", true), sync.WithInput("vote", true, true, true))
	require.NoError(t, err)
	return m
}

type voter struct{ Vote bool }

func TestANodeThatSendsTheWrongValueIsCaught(t *testing.T) {
	opts := adequacy.Options{Nodes: []async.Replacement{async.Handwritten[simplevote.Replica](func(_ int, x voter) async.Node[voter] {
		return async.SendThen("vote", !x.Vote, async.Return(x))
	}, 0)}}
	for _, way := range []func(context.Context, sync.AnyModel, adequacy.Options) (*adequacy.Comparison, error){adequacy.Exhaustive, adequacy.Sampled} {
		c, err := way(t.Context(), unanimous(t), opts)
		require.NoError(t, err)
		require.Equal(t, 1, c.Outside)
		require.Equal(t, "the output {Decision: [None]} is not in the denotation", c.Findings[0].Message)
		require.Contains(t, c.Findings[0].Story, "replica0 sends false")
	}
	batch, err := adequacy.Runs(t.Context(), unanimous(t), opts)
	require.NoError(t, err)
	require.Contains(t, batch.Finding.Message, "in the big-step run replica0 sends true")
}

func TestAChannelThatDeliversBelowTheQuorumIsCaught(t *testing.T) {
	sound, leaky := unanimous(t), unanimous(t)
	core.Open(leaky).Steps[0].Delivery.Senders.F++ // after building, so the nodes keep their thresholds and only the channel changes
	c, err := adequacy.ExhaustiveAgainst(t.Context(), sound, leaky, adequacy.Options{})
	require.NoError(t, err)
	require.Equal(t, 1, c.Outside)

	core.Open(leaky).Steps[0].Delivery.Senders.F--
	require.ErrorContains(t, adequacy.Witness(c.Findings[0].Trace), "not in Netwk: it hears 2 messages, fewer than n − f = 3")
}

func TestOutputsThatAreNotReachedAreListed(t *testing.T) {
	m, err := seqpaxos.Protocol.Build()
	require.NoError(t, err)
	c, err := adequacy.Sampled(t.Context(), m, adequacy.Options{Iterations: 1, Runs: 1})
	require.NoError(t, err)
	require.Equal(t, []int{1, 0, 5}, []int{c.Reached, c.Outside, len(c.Unreached)})
	require.False(t, c.Equal())
}

func TestWitnessRefusesAnAlteredTrace(t *testing.T) {
	system, err := async.New(unanimous(t), 1)
	require.NoError(t, err)
	require.NoError(t, system.Run(async.Laggard, zero{}))
	trace := system.Trace()
	require.NoError(t, adequacy.Witness(trace))
	at := slices.IndexFunc(trace.Labels(), func(l async.Label) bool { return l.Kind == async.KindReceive })
	for want, alter := range map[string]func(heard []async.Message) []async.Message{
		"hears replica0 twice": func(h []async.Message) []async.Message { return append(h, h[0]) },
		"in the big-step run": func(h []async.Message) []async.Message {
			return append(h[1:], async.Message{From: h[0].From, Value: false})
		},
		"is not of type bool": func(h []async.Message) []async.Message { return append(h, async.Message{From: 3, Value: 1}) },
		"has no node 9":       func(h []async.Message) []async.Message { return append(h, async.Message{From: 9, Value: true}) },
	} {
		labels := slices.Clone(trace.Labels())
		labels[at].Heard = alter([]async.Message{{From: 0, Value: true}, {From: 1, Value: true}, {From: 2, Value: true}})
		require.ErrorContains(t, adequacy.Witness(trace.With(labels)), want)
	}
	require.ErrorContains(t, adequacy.Witness(trace.With(append(trace.Labels(), trace.Labels()[at]))), "no such step left")
	core.Open(trace).Last()[2][0] = sync.None[bool]()
	require.ErrorContains(t, adequacy.Witness(trace), "leader has Decision = None in the trace, but the protocol gives Some true")
}

type zero struct{}

func (zero) IntN(int) int { return 0 }

func TestAFunctionThatChangesBetweenRunAndWitnessIsNamed(t *testing.T) {
	var calls atomic.Int64
	p := bosco.Protocol
	p.Body = func(_ *sync.Scope, x bosco.State) sync.Prog[bosco.State] {
		return sync.Ret(bosco.State{Decision: x.Decision, Vote: sync.Map(x.Vote, func(bool) bool { return calls.Add(1)%2 == 0 })})
	}
	m, err := p.Build()
	require.NoError(t, err)
	_, err = adequacy.Runs(t.Context(), m, adequacy.Options{})
	require.Regexp(t, `failure_test.go:\d+: function .* is not deterministic`, err)
}

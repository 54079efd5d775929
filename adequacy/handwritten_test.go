package adequacy_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
)

type vote = seqpaxos.Vote[int]

// acceptor is a SeqPaxos replica's part of the state.
type acceptor struct{ Vote vote }

// byHand is an acceptor as a state machine: report, wait for a proposal, take it, acknowledge.
func byHand(take func(old, proposal vote) vote) func(int, acceptor) async.Node[acceptor] {
	return func(_ int, x acceptor) async.Node[acceptor] {
		return async.SendThen("report", x.Vote, async.RcvThen("propose", func(proposals []vote) async.Node[acceptor] {
			next := x
			for _, proposal := range proposals {
				next.Vote = take(next.Vote, proposal)
			}
			return async.SendThen("ack", next.Vote, async.Return(next))
		}))
	}
}

func right(_, proposal vote) vote { return proposal }

// wrong acknowledges the new round, but holds on to an old value.
func wrong(old, proposal vote) vote {
	return vote{Value: old.Value.Else(proposal.Value), Round: proposal.Round}
}

func Example_handwrittenNode() {
	m, _ := seqpaxos.Protocol.Build()
	for _, take := range []func(old, proposal vote) vote{right, wrong} {
		node := async.Handwritten[seqpaxos.Replica](byHand(take), 0)
		c, _ := adequacy.Exhaustive(context.Background(), m, adequacy.Options{Iterations: 2, Nodes: []async.Replacement{node}})
		fmt.Println("outputs equal the denotation:", c.Equal(), "; some run leaves it:", len(c.Findings) > 0)
	}
	// Output:
	// outputs equal the denotation: true ; some run leaves it: false
	// outputs equal the denotation: false ; some run leaves it: true
}

func TestANodeThatLeavesItsLocalTypeIsStoppedAtThatStep(t *testing.T) {
	m, err := seqpaxos.Protocol.Build()
	require.NoError(t, err)
	afterReport := func(next async.Node[acceptor]) func(int, acceptor) async.Node[acceptor] {
		return func(_ int, x acceptor) async.Node[acceptor] { return async.SendThen("report", x.Vote, next) }
	}
	done := async.Return(acceptor{})
	for want, body := range map[string]func(int, acceptor) async.Node[acceptor]{
		"step 2 of iteration 1: it sends ack⟨Vote[int]⟩, where the type has [leader]?u propose⟨Vote[int]⟩": afterReport(async.SendThen("ack", vote{}, done)),
		"step 2 of iteration 1: it receives propose⟨int⟩":                                                  afterReport(async.RcvThen("propose", func([]int) async.Node[acceptor] { return done })),
		"step 2 of iteration 1: it returns":                                                                afterReport(done),
		"step 4 of iteration 1: it sends ack⟨Vote[int]⟩, where the type has the end": func(id int, x acceptor) async.Node[acceptor] {
			return async.Bind(byHand(right)(id, x), func(x acceptor) async.Node[acceptor] { return async.SendThen("ack", x.Vote, done) })
		},
	} {
		_, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: 1, Nodes: []async.Replacement{async.Handwritten[seqpaxos.Replica](body, 1)}})
		require.ErrorContains(t, err, "replica1 leaves its local type at "+want)
		require.Regexp(t, `^handwritten_test.go:\d+: `, err.Error())
	}
	_, err = async.New(m, 1, async.Handwritten[seqpaxos.Leader](byHand(right)))
	require.ErrorContains(t, err, "acceptor is not the state of a leader, which is struct { Decision Option[int]; Round int; }")
}

func TestAHandwrittenNodeMayChoose(t *testing.T) {
	seeded.Long(t)
	m, err := seqpaxos.Protocol.Build()
	require.NoError(t, err)
	moody := async.Handwritten[seqpaxos.Replica](func(id int, x acceptor) async.Node[acceptor] {
		return async.ChooseThen("deaf", []bool{false, true}, func(deaf bool) async.Node[acceptor] {
			if deaf {
				return byHand(func(old, _ vote) vote { return old })(id, x)
			}
			return byHand(right)(id, x)
		})
	})
	opts := adequacy.Options{Iterations: 2, Nodes: []async.Replacement{moody}}
	c, err := adequacy.Exhaustive(t.Context(), m, opts)
	require.NoError(t, err)
	require.True(t, c.Equal(), "ignoring a proposal is like missing it")
	c, err = adequacy.Sampled(t.Context(), m, opts)
	require.NoError(t, err)
	require.Zero(t, c.Outside)
}

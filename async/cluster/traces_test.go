package cluster

import (
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/protocols/tendermint"
	"github.com/lockstep/lockstep/sync"
)

func TestAPieceRefusesAnOldCertificateThatItsSignersDidNotMake(t *testing.T) {
	g := newGroup(t, tendermint.Protocol)
	g.unsound = true
	g.start(g.names()...).run(0, 2)
	g.stopAll()
	p, path := core.Open(g.model), g.config("validator0").Store
	signers := lo.Map(g.names(), func(name string, _ int) *Node { return lo.Must(newNode(g.config(name))) })
	owner, all := records(t, path)
	place := func(at position, part uint64) int {
		return slices.IndexFunc(all, func(r store.Record) bool { return r.Key == keyOf(p, 0, at, part) })
	}

	// The good nodes' keys sign the other value, and the liar gossips that polka in iteration 2.
	prevote, gossip, w := position(p.StepNamed("prevote")), position(len(p.Steps)), wallet{}
	other := sync.Some(lo.Must(signers[0].raw.open(0, prevote, 0, all[place(prevote, slotSend)].Data)).Value != sync.Some(true))
	signers[3].raw.keep(w, prevote, lo.Map(signers[:3], func(n *Node, i int) letter {
		return lo.Must(n.raw.open(0, prevote, i, encode(lo.Must(n.raw.pack(0, prevote, other, nil)))))
	}))
	var heard []heardRecord
	require.NoError(t, decoder.Unmarshal(all[place(gossip, slotLearn)].Data, &heard))
	lie := heardRecord{From: 3, Payload: encode(lo.Must(signers[3].raw.pack(0, gossip, lo.Keys(w)[0], w)))}
	all[place(gossip, slotLearn)].Data = encode(append(lo.Reject(heard, func(r heardRecord, _ int) bool { return r.From == 3 }), lie))
	require.NoError(t, os.Remove(path))
	s := lo.Must(store.Open(path, owner, func([]byte) error { return nil }))
	require.NoError(t, errors.Join(s.Put(all), s.Close()))

	defer shortPieces()()
	var last error
	for _, last = range Pieces(g.dir, g.protocol) { //nolint:revive // only the error counts
	}
	require.ErrorIs(t, last, ErrRecords)
	require.ErrorContains(t, last, "on prevote in iteration 1 of the run, and that node's store does not")
}

func TestARoleWithoutStepsIsAuditedInPieces(t *testing.T) {
	type clock struct{}
	type ticks = sync.At[clock, int]
	g := newGroup(t, sync.Protocol[ticks]{
		Name: "clock", Roles: []sync.AnyRole{sync.Role[clock]{N: 1}, sync.Role[signer]{N: 1, F: sync.Every}},
		Body: func(s *sync.Scope, x ticks) sync.Prog[ticks] {
			sync.Let(s, sync.Choose[signer]("coin", true, false))
			return sync.Ret(sync.Map(x, func(n int) int { return n + 1 }))
		},
	})
	g.start("clock").run(0, 3)
	require.Equal(t, 3, g.audit()[0].Iterations())
}

package cluster

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/protocols/hotstuff"
	"github.com/lockstep/lockstep/protocols/pbft"
	"github.com/lockstep/lockstep/protocols/tendermint"
	"github.com/lockstep/lockstep/sync"
)

// Each group's audit checks every signature, and has the liars assemble what they showed.
func TestALiarsCertificatesAreTakenOnlyIfTheyAreSound(t *testing.T) {
	seeded.OnlyInCI(t)
	for _, p := range []sync.AnyProtocol{pbft.Protocol, tendermint.Protocol, hotstuff.Protocol} {
		t.Run(p.Info().Name, func(t *testing.T) {
			t.Parallel()
			g := newGroup(t, p)
			g.grace = 500 * time.Millisecond
			for name, outputs := range g.start(g.names()...).run(0, 10) {
				require.True(t, decides(outputs), name)
			}
			require.Positive(t, lo.SumBy(g.names(), func(name string) int64 { return g.nodes[name].Stats().BadEvidence }))
			for _, cause := range []string{"has not signed this", "fewer than n − f", "twice"} {
				require.True(t, g.log.has(cause), cause)
			}
			require.Contains(t, g.audit()[0].String(), "a liar assembles")
		})
	}
}

func TestEachWayToSpoilACertificateIsNoticed(t *testing.T) {
	g := newGroup(t, tendermint.Protocol)
	g.unsound = true
	nodes := lo.Map(g.names(), func(name string, _ int) *Node { return lo.Must(newNode(g.config(name))) })
	p, liar, receiver := nodes[0].raw.prog, nodes[3], nodes[0]
	const instance = 5
	prevote, gossip := position(len(p.Steps)+p.StepNamed("prevote")), position(2*len(p.Steps))
	votes := func(nodes []*Node, instance uint64, at position) []letter {
		return lo.Map(nodes[1:], func(n *Node, _ int) letter {
			return lo.Must(n.raw.open(instance, at, n.raw.index, encode(lo.Must(n.raw.pack(instance, at, sync.Some(true), nil)))))
		})
	}
	w := wallet{}
	liar.raw.keep(w, prevote, votes(nodes, instance, prevote))
	polka := lo.Keys(w)[0]
	show := func(at position, proofs ...proof) error {
		l, fault := receiver.raw.parse(receiver.raw.peers["validator3"], message{instance, at, encode(sealed{Value: encodeValue(polka), Proofs: proofs})})
		require.True(t, fault != nil || l.Value == polka)
		return fault
	}
	sound := w[polka].proof
	require.NoError(t, show(gossip, sound))
	require.ErrorIs(t, show(gossip), errEvidence, "no evidence")
	require.ErrorIs(t, show(gossip-position(len(p.Steps)), sound), errEvidence, "from a later step")
	for way := range spoilWays {
		require.ErrorIs(t, show(gossip, liar.raw.spoil(sound, instance, way)), errEvidence, "way %d", way)
	}

	other := newGroup(t, tendermint.Protocol)
	other.unsound = true
	strangers := lo.Map(g.names(), func(name string, _ int) *Node { return lo.Must(newNode(other.config(name))) })
	for from, heard := range map[string][]letter{
		"round": votes(nodes, instance, prevote-position(len(p.Steps))), "instance": votes(nodes, instance+1, prevote), "cluster": votes(strangers, instance, prevote),
	} {
		require.ErrorIs(t, show(gossip, proof{At: prevote, Messages: lo.Map(heard, func(l letter, _ int) signed { return l.signed })}), errEvidence, from)
	}
	_, err := receiver.raw.hello.answer(encode(strangers[1].raw.hello))
	require.ErrorContains(t, err, "other signing keys")
}

func TestALiarCannotMakeEvidenceTooLargeToPassOn(t *testing.T) {
	type state = sync.At[signer, sync.Cert[string]]
	g := newGroup(t, sync.Protocol[state]{
		Name: "long", Roles: []sync.AnyRole{sync.Role[signer]{N: 4, F: sync.Under(3), Byzantine: true}},
		Body: func(*sync.Scope, state) sync.Prog[state] {
			return sync.Certify[signer]("vote", sync.Const[signer]("a").Forgeable("b"), func(t sync.Tally[string]) sync.Option[string] { return t.Winner(t.Quorum) })
		},
	})
	g.unsound = true
	liar := lo.Must(newNode(g.config("signer3")))
	for size, want := range map[int]string{30_000: "<nil>", 40_000: "the limit for a signed message is 32768"} {
		_, err := liar.raw.open(0, 0, 3, encode(lo.Must(liar.raw.pack(0, 0, strings.Repeat("x", size), nil))))
		require.Contains(t, fmt.Sprint(err), want)
	}
}

type signer struct{}

func TestCertificatesAreKeptAcrossARestartAndAudited(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, tendermint.Protocol, sync.WithSize(4, 1, 0))
	g.grace = time.Hour
	g.start(g.names()...).run(0, 2)
	g.stopAll()
	g.start(g.names()...).run(0, 4)
	require.Zero(t, g.nodes["validator0"].Stats().BadEvidence)
	require.Regexp(t, `validator0 sends ⟨\w+, round 2⟩ on gossip in iteration 3`, g.audit()[0].String())

	g.unsound = true
	p, path := core.Open(g.model), g.config("validator0").Store
	owner, stored := records(t, path)
	for i, r := range stored {
		var out sealed
		if r.Key == keyOf(p, 0, position(p.StepNamed("prevote")), slotSend) {
			require.NoError(t, decoder.Unmarshal(r.Data, &out))
			out.Signature[0]++
			stored[i].Data = encode(out)
		}
	}
	require.NoError(t, os.Remove(path))
	s, err := store.Open(path, owner, func([]byte) error { return nil })
	require.NoError(t, err)
	require.NoError(t, errors.Join(s.Put(stored), s.Close()))
	_, err = Traces(g.dir, g.protocol)
	require.ErrorIs(t, err, ErrRecords)
	require.ErrorContains(t, err, "validator0 has not signed this on prevote in iteration 1")
}

func TestAProtocolWithCertificatesNeedsItsKeys(t *testing.T) {
	g := newGroup(t, pbft.Protocol)
	g.unsound = true
	shared := maps.Clone(g.public)
	shared["replica1"] = shared["replica0"]
	for want, keys := range map[string]Keys{
		"needs Keys": {}, "does not belong to the public key of replica0": {g.private["replica1"], g.public}, "the same public key": {g.private["replica0"], shared},
	} {
		cfg := g.config("replica0")
		cfg.Keys = &keys
		_, err := Start(g.ctx, cfg)
		require.ErrorContains(t, err, want)
	}
}

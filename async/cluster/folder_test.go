package cluster

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/protocols/tendermint"
	"github.com/lockstep/lockstep/sync"
)

// released is a folder with a cluster file of version 2 and its stores. They are never regenerated: every release must open them.
func released(t *testing.T) string {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "cluster.toml"), read(t, "testdata/v2/cluster.toml"), 0o600))
	for _, path := range lo.Must(filepath.Glob("testdata/v2/*.gz")) {
		data := lo.Must(io.ReadAll(lo.Must(gzip.NewReader(bytes.NewReader(read(t, path))))))
		require.NoError(t, os.WriteFile(filepath.Join(dir, strings.TrimSuffix(filepath.Base(path), ".gz")), data, 0o600))
	}
	return dir
}

func TestStoresWithCertificatesOfAReleaseAreAudited(t *testing.T) {
	traces, err := Traces(released(t), tendermint.Protocol)
	require.NoError(t, err)
	require.Equal(t, 3, traces[0].Iterations())
	require.NoError(t, adequacy.Witness(traces[0]))
}

func TestStoresAreHeldToTheClusterFileBesideThem(t *testing.T) {
	for want, pattern := range map[string]string{"it is of the cluster": `id = '\w{8}`, "other signing keys": `public_key = '\w{8}`} {
		dir := released(t)
		path := filepath.Join(dir, "cluster.toml")
		text := regexp.MustCompile(pattern).ReplaceAllStringFunc(string(read(t, path)), func(s string) string { return s[:len(s)-8] + "00000000" })
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := Traces(dir, tendermint.Protocol)
		require.ErrorContains(t, err, want)
		require.NotErrorIs(t, err, ErrRecords)
	}
}

func TestOnlyANodesOwnStoreCanFailAnAudit(t *testing.T) {
	for _, withFile := range []bool{true, false} {
		dir := released(t)
		at := func(name string) string { return filepath.Join(dir, name) }
		if !withFile {
			require.NoError(t, os.Remove(at("cluster.toml")))
		}
		sound := read(t, at("validator0.db"))
		for name, data := range map[string][]byte{"Thumbs.db": []byte("junk"), "._validator0.db": nil, "torn copy.db": sound[:5000]} {
			require.NoError(t, os.WriteFile(at(name), data, 0o600))
		}
		for piece, err := range Pieces(dir, tendermint.Protocol) {
			require.NoError(t, err)
			require.Equal(t, []string{at("._validator0.db"), at("Thumbs.db"), at("torn copy.db")}, piece.PassedOver())
			require.Len(t, piece.Cluster, 26)
		}
		require.NoError(t, os.Remove(at("validator0.db")))
		_, err := Traces(dir, tendermint.Protocol)
		require.ErrorIs(t, err, ErrRecords, "the torn copy may be all that is left of it")

		require.NoError(t, os.Rename(at("Thumbs.db"), at("validator0.db")))
		require.NoError(t, os.Remove(at("torn copy.db")))
		_, err = Traces(dir, tendermint.Protocol)
		require.ErrorIs(t, err, ErrRecords)
	}
}

// Good nodes sign only true here, and any messages make a certificate. So its evidence can change while it stays the same.
func TestAllEvidenceIsHeldToItsSignersStores(t *testing.T) {
	seeded.Long(t)
	type state = sync.At[signer, sync.Cert[bool]]
	for _, from := range []int{1, 3} { // a good node, and the liar
		g := newGroup(t, sync.Protocol[state]{
			Name: "relay", Roles: []sync.AnyRole{sync.Role[signer]{N: 4, F: sync.Under(3), Byzantine: true}},
			Body: func(s *sync.Scope, _ state) sync.Prog[state] {
				cert := sync.Let(s, sync.Certify[signer]("vote", sync.Const[signer](true), func(sync.Tally[bool]) sync.Option[bool] { return sync.Some(true) }))
				sync.Let(s, sync.Gather[signer]("show", cert, func(sync.Tally[sync.Cert[bool]]) bool { return true }))
				return sync.Ret(cert)
			},
		})
		g.start(g.names()[:3]...).run(0, 1)
		g.audit()
		g.unsound = true
		p, path := core.Open(g.model), g.config("signer2").Store
		owner, stored := records(t, path)
		i := slices.IndexFunc(stored, func(r store.Record) bool { return r.Key == keyOf(p, 0, 1, slotLearn) })
		var heard []heardRecord
		var shown sealed
		require.NoError(t, decoder.Unmarshal(stored[i].Data, &heard))
		require.NoError(t, decoder.Unmarshal(heard[0].Payload, &shown))
		second := &shown.Proofs[0].Messages[0]
		second.Value = encodeValue(false)
		second.Signature = lo.Must(newNode(g.config(g.names()[second.From]))).raw.sign(0, 0, second.Value)
		heard = append(slices.DeleteFunc(heard, func(r heardRecord) bool { return r.From == from }), heardRecord{From: from, Payload: encode(shown)})
		stored[i].Data = encode(heard)

		require.NoError(t, os.Remove(path))
		s := lo.Must(store.Open(path, owner, func([]byte) error { return nil }))
		require.NoError(t, errors.Join(s.Put(stored), s.Close()))
		_, err := Traces(g.dir, g.protocol)
		require.ErrorIs(t, err, ErrRecords)
		require.ErrorContains(t, err, "a certificate has false from signer")
	}
}

func TestAStoreThatIsBeingReadIsNotSaidToBeRunning(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, seqpaxos.Protocol)
	g.start("leader").stopAll()
	reading := lo.Must(store.Inspect(g.config("leader").Store))
	_, err := Start(g.ctx, g.config("leader"))
	require.ErrorContains(t, err, "as an audit does")
	require.NoError(t, reading.Close())
}

func TestAClustersNameMustBeText(t *testing.T) {
	g := newGroup(t, seqpaxos.Protocol)
	g.unsound = true
	cfg := g.config("leader")
	cfg.Cluster = "\x9f\x01"
	_, err := Start(g.ctx, cfg)
	require.ErrorContains(t, err, "is not UTF-8")
	require.NoFileExists(t, cfg.Store)
}

package cluster

import (
	"bytes"
	"compress/gzip"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/protocols/onethird"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
)

func finished(t *testing.T) *group {
	g := newGroup(t, seqpaxos.Protocol)
	g.grace = time.Hour
	g.start(g.names()...).run(0, 30)
	g.stopAll()
	return g
}

func read(t *testing.T, path string) []byte {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}

func records(t *testing.T, path string) (owner []byte, all []store.Record) {
	s, err := store.Inspect(path)
	require.NoError(t, err)
	require.NoError(t, s.Each(func(r store.Record) error {
		all = append(all, r)
		return nil
	}))
	require.NoError(t, s.Close())
	return s.Owner, all
}

func TestADamagedStoreIsRefusedAndLeftUntouched(t *testing.T) {
	seeded.Long(t)
	g := finished(t)
	cfg := g.config("leader")
	good := read(t, cfg.Store)
	_, want := records(t, cfg.Store)
	flipped := func(at int) []byte {
		data := bytes.Clone(good)
		data[at] ^= 0x10
		return data
	}
	page, rng := os.Getpagesize(), rand.New(rand.NewPCG(1, 1))
	sure := [][]byte{nil, []byte("not a store"), good[:3*page], flipped(64), flipped(page + 64)}
	damaged := sure
	for range 300 {
		damaged = append(damaged, flipped(page*rng.IntN(len(good)/page)+rng.IntN(16<<rng.IntN(9))))
	}
	refused := 0
	for i, data := range damaged {
		require.NoError(t, os.WriteFile(cfg.Store, data, 0o600))
		n, err := Start(g.ctx, cfg)
		if err == nil { // the flip fell on unused space
			require.GreaterOrEqual(t, i, len(sure))
			require.NoError(t, n.Close())
			_, got := records(t, cfg.Store)
			require.Equal(t, want, got)
			continue
		}
		refused++
		require.ErrorIs(t, err, ErrRecords)
		require.ErrorContains(t, err, "leader.db: the store is damaged")
		require.True(t, bytes.Equal(data, read(t, cfg.Store)))
	}
	require.Greater(t, refused, 20)
	require.NoError(t, os.WriteFile(cfg.Store, good, 0o600))
}

func TestAnotherStoreIsRefusedAndLeftUntouched(t *testing.T) {
	seeded.Long(t)
	g := finished(t)
	path := g.config("leader").Store
	good := read(t, path)
	other := newGroup(t, onethird.Protocol)
	other.unsound = true
	for want, cfg := range map[string]Config{
		`it is for protocol "seqpaxos", and not "onethird"`:  other.config("process0"),
		`the store is that of "leader", and not of replica0`: g.config("replica0"),
	} {
		cfg.Store = path
		_, err := Start(g.ctx, cfg)
		require.ErrorContains(t, err, want)
	}

	// The same names and types, but the leader would now propose another value on a channel that it has used.
	cfg := g.config("leader")
	var err error
	cfg.Model, err = seqpaxos.New(func(round int) int { return -round }).Build()
	require.NoError(t, err)
	require.ErrorContains(t, lastError(g.ctx, g.startWith(cfg), Instance{}), "behaved otherwise, in the send propose of iteration 1")
	g.stopAll()
	require.True(t, bytes.Equal(good, read(t, path)))
}

func TestAFailedWriteStopsTheNodeBeforeItsMessageLeaves(t *testing.T) {
	g := newGroup(t, seqpaxos.Protocol).start("replica0")
	n := g.nodes["replica0"]
	delete(g.nodes, "replica0")
	// A record in the way of the second send makes that write fail.
	squatter := keyOf(n.raw.prog, 0, 2, slotSend)
	require.NoError(t, n.store.Put([]store.Record{{Key: squatter, Data: []byte{0}}}))
	n.raw.startup, g.unsound = 0, true
	require.ErrorContains(t, lastError(g.ctx, n, Instance{}), "cannot write to")
	require.ErrorContains(t, lastError(g.ctx, n, Instance{ID: 1}), "cannot write to")
	require.ErrorContains(t, n.Close(), "cannot write to")
	require.Len(t, n.raw.instances[0].outbox, 1)
}

// Each record is changed in turn and given a good checksum, so that only its meaning can give it away.
func TestAnAlteredOrMissingRecordFailsTheAudit(t *testing.T) {
	seeded.Long(t)
	g := finished(t)
	path, p := g.config("replica1").Store, core.Open(g.model)
	good := read(t, path)
	owner, all := records(t, path)
	other := seqpaxos.Vote[int]{Round: 77}
	for key, data := range map[store.Key][]byte{
		{}:                        nil,
		keyOf(p, 0, 3, slotSend):  encodeValue(other),
		keyOf(p, 0, 4, slotLearn): encodeHeard([]letter{{Message: async.Message{Value: other}}}),
		keyOf(p, 0, 7, slotLearn): encodeHeard(nil),
		keyOf(p, 0, 8, slotSend):  nil,
		keyOf(p, 0, 9, slotSend):  []byte("junk"),
		outputKey(p, 0, 30):       encodeOutput(p, 0, []any{other}),
	} {
		require.NoError(t, os.Remove(path))
		s, err := store.Open(path, owner, func([]byte) error { return nil })
		require.NoError(t, err)
		var altered []store.Record
		for _, r := range all {
			if r.Key == key {
				r.Data = data
			}
			if r.Data != nil {
				altered = append(altered, r)
			}
		}
		require.NoError(t, s.Put(altered))
		require.NoError(t, s.Close())
		_, err = Traces(g.dir, g.protocol)
		require.ErrorIs(t, err, ErrRecords, "%v", key)
	}
	require.NoError(t, os.Remove(path))
	_, err := Traces(g.dir, g.protocol)
	require.ErrorContains(t, err, "replica1 was heard, but its store is missing")
	require.NotErrorIs(t, err, ErrRecords)
	require.NoError(t, os.WriteFile(path, good, 0o600))
}

// The stores under testdata/v1 are never regenerated: every release must open them.
func version1(t *testing.T) *group {
	g := newGroup(t, seqpaxos.Protocol)
	for _, name := range g.names() {
		packed, err := gzip.NewReader(bytes.NewReader(read(t, filepath.Join("testdata", "v1", name+".db.gz"))))
		require.NoError(t, err)
		data, err := io.ReadAll(packed)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(g.config(name).Store, data, 0o600))
	}
	return g
}

func TestAnUpgradedNodeTakesANewStoreThatItHadMetBefore(t *testing.T) {
	g := version1(t)
	g.unsound = true
	cfg := g.config("replica0")
	cfg.Store = filepath.Join(t.TempDir(), "new.db")
	require.NoError(t, g.startWith(cfg).store.Note(peerNote+"leader", nil)) // as when the leader ran the first release
	for range 2 {
		g.stopAll()
		g.start("leader").startWith(cfg)
		g.connected("leader")
		g.connected("replica0")
	}
	require.False(t, g.log.has("another store"))
	g.stop("replica0")
	g.start("replica0")
	g.eventually("it then takes no other", func() bool { return g.log.has("come back with another store") })
}

func TestVersion1StoresResumeAndAudit(t *testing.T) {
	g := version1(t)
	require.Equal(t, 3, g.audit()[0].Iterations())
	newcomer := g.config("replica0")
	newcomer.Store = filepath.Join(t.TempDir(), "new.db")
	g.start("leader").startWith(newcomer)
	g.eventually("a peer that was heard before the upgrade is known", func() bool { return g.log.has("come back with another store") })
	g.stopAll()
	outputs := g.start(g.names()...).run(0, 6)["leader"]
	require.Len(t, outputs, 6)
	require.Equal(t, "Decision = Some 1, Round = 4", outputs[2])
}

func TestAStartThatFailsLeavesNoStore(t *testing.T) {
	g := newGroup(t, seqpaxos.Protocol).overGRPC()
	g.unsound = true
	busy, err := new(net.ListenConfig).Listen(g.ctx, "tcp", g.addresses["leader"])
	require.NoError(t, err)
	_, err = Start(g.ctx, g.config("leader"))
	require.ErrorContains(t, err, g.addresses["leader"])
	require.NoError(t, busy.Close())
	files, err := os.ReadDir(g.dir)
	require.NoError(t, err)
	require.Empty(t, files)

	cfg := g.config("leader")
	cfg.Store = filepath.Join(g.dir, "no", "such.db")
	_, err = Start(g.ctx, cfg)
	require.ErrorContains(t, err, "cannot create")
	g.start("leader") // the address is free again
}

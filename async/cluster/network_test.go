package cluster

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"math/rand/v2"
	"net"
	stdsync "sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/lockstep/lockstep/async/cluster/internal/rawgrpc"
	"github.com/lockstep/lockstep/internal/certs"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/protocols/chandratoueg"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

// flaky puts a proxy in front of each node. It delays what it passes, and cuts each connection after a
// random number of bytes, in mid-frame as often as not.
func (g *group) flaky() (cuts *atomic.Int64) {
	g.listen, g.addresses, cuts = g.addresses, map[string]string{}, new(atomic.Int64)
	var wg stdsync.WaitGroup
	g.Cleanup(wg.Wait)
	for i, name := range g.names() {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(g, err)
		g.addresses[name] = listener.Addr().String()
		g.Cleanup(func() {
			_ = listener.Close()
			g.stopAll()
		})
		wg.Go(func() {
			for rng := rand.New(rand.NewPCG(1, uint64(i))); ; {
				in, err := listener.Accept()
				if err != nil {
					return
				}
				out, err := net.Dial("tcp", g.listen[name])
				if err != nil {
					_ = in.Close()
					continue
				}
				for _, ends := range [][2]net.Conn{{in, out}, {out, in}} {
					limit, delay := 4000+rng.Int64N(4000), time.Duration(rng.IntN(1500))*time.Microsecond
					wg.Go(func() {
						if _, err := io.CopyN(slow{ends[0], delay}, ends[1], limit); err == nil {
							cuts.Add(1)
						}
						_, _ = in.Close(), out.Close()
					})
				}
			}
		})
	}
	return cuts
}

type slow struct {
	io.Writer
	delay time.Duration
}

func (s slow) Write(data []byte) (int, error) {
	time.Sleep(s.delay)
	return s.Writer.Write(data)
}

func TestMessagesAreResentAcrossCutAndDelayedConnections(t *testing.T) {
	seeded.OnlyInCI(t)
	// With f = 0 every message is needed, so the run ends only if none is lost.
	g := newGroup(t, chandratoueg.Protocol, sync.WithSize(3, 0, 0)).overGRPC()
	cuts := g.flaky()
	require.Len(t, g.start(g.names()...).run(0, 60)["process0"], 60)
	require.Greater(t, cuts.Load(), int64(5))
}

func TestANodeThatIsCutOffCatchesUp(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, chandratoueg.Protocol).start("process0", "process1")
	g.memory.SetCut("process2", true)
	require.True(t, decides(g.run(0, 30)["process0"]))
	wait, n := make(chan []string), g.start("process2").nodes["process2"]
	go func() { wait <- g.outputs(n, 0, 30) }()
	g.memory.SetCut("process2", false)
	require.True(t, decides(<-wait))
}

// dialAs opens a stream to a node by hand, with the given keys.
func (g *group) dialAs(pair certs.Pair, to string) (link, error) {
	config, err := GRPC{Authority: g.authority, Certificate: g.pairs[to].Certificate, Key: g.pairs[to].Key}.tlsConfig(to)
	require.NoError(g, err)
	own, err := tls.X509KeyPair(pair.Certificate, pair.Key)
	require.NoError(g, err)
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil }
	conn, err := grpc.NewClient("passthrough:///"+g.addresses[to], grpc.WithTransportCredentials(credentials.NewTLS(config)),
		grpc.WithNoProxy(), grpc.WithDefaultCallOptions(grpc.ForceCodecV2(rawgrpc.Codec{})))
	require.NoError(g, err)
	ctx, cancel := context.WithCancel(g.ctx)
	g.Cleanup(func() {
		cancel()
		_ = conn.Close()
	})
	stream, err := rawgrpc.Open(ctx, conn)
	if err != nil {
		return link{}, err
	}
	l := linkOver(stream, cancel)
	greeting := g.nodes[to].raw.hello
	greeting.Store = g.claimed
	_ = l.send(encode(greeting))
	_, err = l.recv()
	return l, err
}

func TestBadMessagesAreDroppedAndCounted(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, seqpaxos.Protocol).overGRPC().start("replica0")
	g.claimed = g.nodes["replica0"].raw.hello.Store
	g.stop("replica0")
	leader := g.start("leader").nodes["leader"]
	ctx, cancel := context.WithCancel(g.ctx)
	ended := make(chan error)
	go func() { ended <- lastError(ctx, leader, Instance{}) }()
	connect := func() link {
		l, err := g.dialAs(g.pairs["replica0"], "leader")
		require.NoError(t, err)
		_, err = l.recv() // the leader's want, so its instance is live
		require.NoError(t, err)
		return l
	}
	l, vote := connect(), encodeValue(seqpaxos.Vote[int]{})
	require.NoError(t, l.send((frame{Messages: []message{
		{At: 0, Payload: vote},
		{At: 0, Payload: encodeValue(seqpaxos.Vote[int]{Round: 9})},
		{At: 2, Payload: encodeValue(true)},
		{At: 2, Payload: []byte{0xff}},
		{At: 1, Payload: vote},
		{At: 3 * MaxAhead, Payload: vote},
		{At: 0, Payload: vote, Instance: 5},
		{At: 2, Payload: make([]byte, MaxMessageBytes+1)},
	}}).encode()))
	require.NoError(t, l.send((frame{Messages: []message{{At: 2, Payload: encode(make([]int, MaxMessageParts+1))}}}).encode()))
	expected := Stats{Duplicate: 1, IllTyped: 2, WrongRole: 1, TooFarAhead: 2, Oversized: 2}
	counted := func() bool { return leader.Stats() == expected }
	g.eventually("each is counted", counted)

	// A flood of messages and of requests takes bounded room.
	const frames = 12
	for i := range uint64(frames) {
		var f frame
		for j := range uint64(batchItems) {
			f.Wants = append(f.Wants, want{Instance: i*batchItems + j})
			f.Messages = append(f.Messages, message{At: 3 * (MaxAhead + i*batchItems + j), Payload: vote})
		}
		require.NoError(t, l.send(f.encode()))
	}
	expected.TooFarAhead += 2*frames*batchItems - (2*MaxInstances + remembered)
	g.eventually("the flood is dropped", counted)
	leader.raw.mu.Lock()
	require.Len(t, leader.raw.instances[0].inbox, 1)
	require.Equal(t, seqpaxos.Vote[int]{}, leader.raw.instances[0].inbox[0][0].Value, "the first of two messages stands")
	require.Len(t, leader.raw.peers["replica0"].cursors, 2*MaxInstances+remembered)
	leader.raw.mu.Unlock()

	for _, bad := range [][]byte{[]byte("garbage"), bytes.Repeat([]byte{0}, maxFrameBytes+1)} {
		l = connect()
		_ = l.send(bad)
		_, err := l.recv()
		require.Error(t, err)
	}
	expected.Malformed, expected.Oversized = 1, 3
	g.eventually("bad frames are counted", counted)

	// The real replicas can still do their work. What the impostor sent for replica0 is what it would send.
	cancel()
	require.ErrorIs(t, <-ended, context.Canceled)
	require.True(t, decides(g.start("replica0", "replica1", "replica2").run(0, 10)["leader"]))
}

func TestOnlyAPeersOwnCertificateGetsIn(t *testing.T) {
	g := newGroup(t, seqpaxos.Protocol).overGRPC().start("leader")
	_, foreign, err := certs.Issue("replica0")
	require.NoError(t, err)
	for i, pair := range []certs.Pair{foreign["replica0"], g.pairs["stranger"], g.pairs["leader"]} {
		_, err := g.dialAs(pair, "leader")
		require.Error(t, err)
		g.eventually("counted", func() bool { return g.nodes["leader"].Stats().UnknownPeer > int64(i) })
	}
	_, err = g.dialAs(g.pairs["replica1"], "leader")
	require.NoError(t, err)

	cfg := g.config("replica0")
	cfg.Transport = GRPC{g.addresses, "", g.authority, g.pairs["replica1"].Certificate, g.pairs["replica1"].Key}
	_, err = Start(g.ctx, cfg)
	require.ErrorContains(t, err, `the certificate is that of "replica1", and not of replica0`)
	cfg.Transport = GRPC{g.addresses, "", g.authority, foreign["replica0"].Certificate, foreign["replica0"].Key}
	_, err = Start(g.ctx, cfg)
	require.ErrorContains(t, err, "peers would refuse the certificate")

	// replica2 sits at the leader's address, and replica0 will not take it for the leader.
	g.stop("leader")
	g.listen = map[string]string{"replica2": g.addresses["leader"]}
	g.start("replica2", "replica0")
	g.eventually("refused", func() bool { return g.log.has("has the certificate of") })
}

func TestPeersThatDisagreeRefuseEachOtherAndSayWhy(t *testing.T) {
	reshaped := seqpaxos.New(func(int) string { return "" })
	for want, other := range map[string]func() (sync.AnyModel, error){
		"it is for variant":                    func() (sync.AnyModel, error) { return seqpaxos.Hasty.BuildAny() },
		"it is for the sizes":                  func() (sync.AnyModel, error) { return seqpaxos.Protocol.BuildAny(sync.WithSize(3, 0, 0)) },
		"with other channels, fields or types": func() (sync.AnyModel, error) { return reshaped.BuildAny() },
	} {
		g := newGroup(t, seqpaxos.Protocol).overGRPC().start("leader")
		cfg := g.config("replica0")
		var err error
		cfg.Model, err = other()
		require.NoError(t, err)
		cfg.Store, cfg.Volatile = "", true
		g.startWith(cfg)
		g.eventually(want, func() bool {
			return g.log.has(want) && g.log.has(`"refused a peer" node=leader`) && g.log.has(`"refused a peer" node=replica0`)
		})
		require.Positive(t, g.nodes["leader"].Stats().Refused)
		g.stopAll()
	}
	ours := hello{Wire: wireVersion, System: system{Protocol: "a"}}
	_, err := ours.answer(encode(map[string]int{"Wire": 2, "System": 0}))
	require.ErrorContains(t, err, "it speaks wire version 2, and not 1")
	_, err = ours.answer(encode(hello{Wire: wireVersion, System: system{Protocol: "b"}}))
	require.ErrorContains(t, err, `it is for protocol "b", and not "a"`)
}

func FuzzFrames(f *testing.F) {
	m, err := seqpaxos.Protocol.Build()
	require.NoError(f, err)
	f.Add((frame{Wants: []want{{From: 4}, {Instance: 1, Done: true}}, Messages: []message{{At: 2, Payload: encodeValue(seqpaxos.Vote[int]{Value: sync.Some(1)})}}}).encode())
	f.Add(encode(hello{Wire: wireVersion}))
	f.Fuzz(func(t *testing.T, data []byte) {
		n := newRawNode(Config{Model: m}, core.Open(m).RoleNamed("leader"), 0, time.Time{})
		in, err := n.enrol(0, false)
		require.NoError(t, err)
		n.goLive(in, 0, 0, nil)
		s := n.begin(n.peers["replica1"], nil, func() {})
		_, _ = n.hello.answer(data)
		if decoded, err := decodeFrame(data); err == nil {
			again, err := decodeFrame(decoded.encode())
			require.NoError(t, err)
			require.Equal(t, decoded, again)
			require.NoError(t, n.accept(s, decoded, time.Time{}))
		}
		_, err = n.nextFrame(s)
		require.NoError(t, err)
		for at, heard := range in.inbox {
			require.Less(t, at, n.window())
			require.Len(t, heard, 1)
			require.Equal(t, 1, heard[0].From)
			require.IsType(t, seqpaxos.Vote[int]{}, heard[0].Value)
		}
	})
}

package cluster

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"log/slog"
	"path/filepath"
	"strings"
	stdsync "sync"
	"testing"
	"time"

	"github.com/samber/lo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/certs"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/loopback"
	"github.com/lockstep/lockstep/sync"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A group is a cluster in this process. When its test ends, its nodes are closed and its run is audited.
type group struct {
	*testing.T
	ctx      context.Context
	protocol sync.AnyProtocol
	model    sync.AnyModel
	dir      string
	grace    time.Duration
	unsound  bool // whether the test spoils the records on purpose, or keeps none
	nodes    map[string]*Node
	log      logBuffer
	public   map[string]ed25519.PublicKey
	private  map[string]ed25519.PrivateKey

	memory    *Memory // nil for gRPC
	addresses map[string]string
	listen    map[string]string
	authority []byte
	claimed   []byte // the store that a test claims when it dials as a peer
	pairs     map[string]certs.Pair
}

type logBuffer struct {
	mu  stdsync.Mutex
	buf bytes.Buffer
}

func (l *logBuffer) Write(data []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.Write(data)
}

func (l *logBuffer) has(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.buf.String(), text)
}

func newGroup(t *testing.T, p sync.AnyProtocol, settings ...sync.Setting) *group {
	m, err := p.BuildAny(settings...)
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	g := &group{T: t, ctx: ctx, protocol: p, model: m, dir: t.TempDir(), grace: 20 * time.Millisecond, nodes: map[string]*Node{}, memory: &Memory{}}
	g.public, g.private = certs.SigningKeys(g.names()...)
	t.Cleanup(func() {
		defer cancel()
		if g.stopAll(); !g.unsound {
			g.audit()
		}
	})
	return g
}

func (g *group) names() []string { return core.Open(g.model).NodeNames() }

// overGRPC has the group use real sockets on loopback. It also issues a certificate to "stranger".
func (g *group) overGRPC() *group {
	var err error
	g.memory = nil
	g.addresses, err = loopback.Addresses(g.names())
	require.NoError(g, err)
	g.authority, g.pairs, err = certs.Issue(append(g.names(), "stranger")...)
	require.NoError(g, err)
	return g
}

func (g *group) config(name string) Config {
	p := core.Open(g.model)
	role, index, err := p.NodeNamed(name)
	require.NoError(g, err)
	cfg := Config{
		Model: g.model, Name: name, Transport: g.memory, Store: filepath.Join(g.dir, name+".db"), Equivocate: index >= p.Roles[role].Good(),
		Grace: g.grace, Startup: time.Minute, Logger: slog.New(slog.NewTextHandler(&g.log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		Keys: &Keys{g.private[name], g.public},
	}
	if g.memory == nil {
		cfg.Transport = GRPC{g.addresses, g.listen[name], g.authority, g.pairs[name].Certificate, g.pairs[name].Key}
	}
	return cfg
}

func (g *group) startWith(cfg Config) *Node {
	n, err := Start(g.ctx, cfg)
	require.NoError(g, err)
	g.nodes[cfg.Name] = n
	return n
}

func (g *group) start(names ...string) *group {
	for _, name := range names {
		g.startWith(g.config(name))
	}
	return g
}

func (g *group) stop(name string) {
	require.NoError(g, g.nodes[name].Close())
	delete(g.nodes, name)
}

func (g *group) stopAll() {
	for name := range g.nodes {
		g.stop(name)
	}
}

func firstInputs(n *rawNode) map[string]any {
	inputs := map[string]any{}
	for _, input := range n.prog.Inputs {
		if input.Role == n.role {
			inputs[input.Name] = input.At(n.index)[0]
		}
	}
	return inputs
}

// outputs runs an instance on a node, with the first declared value of each input.
func (g *group) outputs(n *Node, id uint64, k int) (outputs []string) {
	for out, err := range n.Run(g.ctx, Instance{ID: id, Iterations: k, Inputs: firstInputs(n.raw)}) {
		if assert.NoError(g, err, n.cfg.Name) {
			outputs = append(outputs, out.String())
		}
	}
	return outputs
}

// begin runs an instance on each good node that is started. wait returns their outputs, by node.
func (g *group) begin(id uint64, k int) (wait func() map[string][]string) {
	var mu stdsync.Mutex
	var wg stdsync.WaitGroup
	all := map[string][]string{}
	for name, n := range g.nodes {
		if !n.cfg.Equivocate {
			wg.Go(func() {
				outputs := g.outputs(n, id, k)
				mu.Lock()
				defer mu.Unlock()
				all[name] = outputs
			})
		}
	}
	return func() map[string][]string {
		wg.Wait()
		return all
	}
}

func (g *group) run(id uint64, k int) map[string][]string { return g.begin(id, k)() }

var pieces stdsync.Mutex // guards pieceMessages

// shortPieces has each piece be one iteration, until restore is called.
func shortPieces() (restore func()) {
	pieces.Lock()
	old := pieceMessages
	pieceMessages = 1
	return func() {
		pieceMessages = old
		pieces.Unlock()
	}
}

func (g *group) audit() map[uint64]*async.Trace {
	g.stopAll()
	traces, err := Traces(g.dir, g.protocol)
	require.NoError(g, err)
	for _, t := range traces {
		finding, err := adequacy.Judge(t)
		require.NoError(g, err)
		require.Nil(g, finding)
	}
	// In pieces of one iteration the outputs must be the same.
	defer shortPieces()()
	iterations := 0
	for piece, err := range Pieces(g.dir, g.protocol) {
		require.NoError(g, err)
		require.NoError(g, adequacy.Witness(piece.Trace))
		require.Equal(g, core.Open(traces[piece.Instance]).Outputs[piece.After], core.Open(piece.Trace).Last())
		iterations++
	}
	require.Equal(g, lo.SumBy(lo.Values(traces), (*async.Trace).Iterations), iterations)
	return traces
}

func (g *group) eventually(what string, holds func() bool) {
	g.Helper()
	require.Eventually(g, holds, 30*time.Second, 2*time.Millisecond, what)
}

func (g *group) connected(name string) {
	n := g.nodes[name]
	g.eventually("connected", func() bool {
		n.raw.mu.Lock()
		defer n.raw.mu.Unlock()
		for other, p := range n.raw.peers {
			if g.nodes[other] != nil && p.session == nil {
				return false
			}
		}
		return true
	})
}

func decides(outputs []string) bool {
	return strings.Contains(strings.Join(outputs, "\n"), "Decision = Some")
}

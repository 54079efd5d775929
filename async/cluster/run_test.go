package cluster

import (
	"context"
	"slices"
	"strings"
	stdsync "sync"
	"testing"
	"time"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/protocols"
	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/protocols/chandratoueg"
	"github.com/lockstep/lockstep/protocols/onethird"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

func TestEveryCatalogueProtocolRunsOverGRPC(t *testing.T) {
	seeded.Long(t)
	for _, p := range protocols.All() {
		if info := p.Info(); info.Variant == "" {
			t.Run(info.Name, func(t *testing.T) {
				g := newGroup(t, p).overGRPC()
				g.start(g.names()...)
				k := seeded.Scale(20)
				if prog := g.nodes[g.names()[0]].raw.prog; prog.Once || prog.Finite {
					k = prog.Iterations
				}
				for name, outputs := range g.run(0, k) {
					require.Len(t, outputs, k, name)
				}
				require.Equal(t, k, g.audit()[0].Iterations())
			})
		}
	}
}

func TestAByzantinePeerTellsDifferentNodesDifferentThings(t *testing.T) {
	g := newGroup(t, bosco.Protocol).overGRPC()
	g.grace = time.Hour
	g.start(g.names()...).run(0, 1)
	told := map[any]bool{}
	for _, l := range g.audit()[0].Labels() {
		if l.Kind == async.KindByzSend {
			told[l.Value] = true
		}
	}
	require.Len(t, told, 2)
}

func TestNodesStartInAnyOrder(t *testing.T) {
	seeded.OnlyInCI(t)
	for _, order := range [][]string{{"replica0", "replica1", "replica2", "leader"}, {"leader", "replica2", "replica0", "replica1"}} {
		g := newGroup(t, seqpaxos.Protocol).overGRPC()
		results := make(chan []string, len(order))
		for _, name := range order {
			n := g.startWith(g.config(name))
			go func() { results <- g.outputs(n, 0, 8) }()
			time.Sleep(10 * g.grace) // long enough to use up every iteration, were the others not waited for
		}
		require.True(t, decides(slices.Concat(<-results, <-results, <-results, <-results)), order)
	}
}

func TestTheGracePeriodAdaptsToASlowNetwork(t *testing.T) {
	seeded.OnlyInCI(t)
	g := newGroup(t, seqpaxos.Protocol)
	g.grace, g.memory.Delay = time.Millisecond, 15*time.Millisecond
	outputs := g.start(g.names()...).run(0, 60)["leader"]
	require.True(t, decides(outputs[40:]))
	require.Greater(t, g.nodes["replica0"].Stats().Late, int64(0))
}

// The replicas time out on a leader that pauses, and pass all that it will send next. On this network they
// then outrun it for ever, unless they learn that it is alive and wait for it.
func TestNodesThatHaveLeftTheirLeaderBehindWaitForIt(t *testing.T) {
	seeded.OnlyInCI(t)
	for _, volatile := range []bool{false, true} {
		g := newGroup(t, seqpaxos.Protocol)
		g.grace, g.memory.Delay, g.unsound = time.Millisecond, 40*time.Millisecond, volatile
		for _, name := range g.names() {
			cfg := g.config(name)
			if volatile {
				cfg.Store, cfg.Volatile = "", true
			}
			g.startWith(cfg)
		}
		const lead = 3 * MaxAhead
		var ahead stdsync.WaitGroup
		for _, name := range []string{"replica0", "replica1", "replica2"} {
			ahead.Add(1)
			run, done := g.nodes[name].Run(g.ctx, Instance{}), stdsync.OnceFunc(ahead.Done)
			go func() {
				for out, err := range run {
					if err != nil || out.Iteration == lead { // an error shows as a leader that never decides
						done()
					}
				}
			}()
		}
		for out, err := range g.nodes["leader"].Run(g.ctx, Instance{}) {
			require.NoError(t, err, "no decision came")
			if ahead.Wait(); out.Iteration > lead && decides([]string{out.String()}) {
				break
			}
		}
		g.stopAll()
	}
}

// With a grace period of an hour, these finish only if it is not paid.
func TestAPeerKnownToBeDownIsNotWaitedFor(t *testing.T) {
	g := newGroup(t, onethird.Protocol)
	g.grace = time.Hour
	g.start(g.names()...)
	for _, name := range g.names() {
		g.connected(name)
	}
	g.stop("process3")
	require.True(t, decides(g.run(0, 5)["process0"]))
}

func TestAHintEndsTheWait(t *testing.T) {
	p := onethird.Protocol
	p.Body = func(s *sync.Scope, x onethird.State) sync.Prog[onethird.State] {
		count := sync.Comm("ping", x.Value, sync.Const[onethird.Process](0), func(n, _ int) int { return n + 1 })
		return sync.Ret(onethird.State{Decision: x.Decision, Value: sync.Let(s, sync.Until(count, func(n int) bool { return n >= 3 }))})
	}
	g := newGroup(t, p)
	g.grace = time.Hour
	require.Equal(t, []string{"Decision = None, Value = 3"}, g.start("process0", "process1", "process2").run(0, 1)["process1"])
}

func TestASilentPeerCostsOneGracePeriod(t *testing.T) {
	seeded.OnlyInCI(t)
	g := newGroup(t, onethird.Protocol)
	g.grace = 300 * time.Millisecond // 500 of them would outlast the group's minute
	require.Len(t, g.start("process0", "process1", "process2").run(0, 500)["process0"], 500)
}

func TestInstancesAreIndependentAndShareSyncs(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, chandratoueg.Protocol)
	g.grace = time.Hour
	g.start(g.names()...)
	var waits []func() map[string][]string
	for id := range uint64(100) {
		waits = append(waits, g.begin(id<<40, 2))
	}
	for _, wait := range waits {
		require.True(t, decides(wait()["process2"]))
	}
	const writes = 100 * 2 * 5 // four sends and an output in each iteration
	require.Less(t, g.nodes["process0"].Stats().Commits, int64(writes))
	require.Len(t, g.audit(), 100)
}

func TestARestartedNodeResumesAndALateOneCatchesUpFromItsPeersStores(t *testing.T) {
	seeded.OnlyInCI(t)
	const k = maxOutbox + 100
	g := newGroup(t, onethird.Protocol).start("process0", "process1", "process2")
	before := g.run(7, 10)
	g.stopAll()
	after := g.start("process0", "process1", "process2").run(7, k)
	require.Equal(t, before["process1"], after["process1"][:10])
	require.LessOrEqual(t, len(g.nodes["process0"].raw.instances[7].outbox), maxOutbox)

	g.stop("process0")
	g.start("process0", "process3") // process0 serves an instance that it is not running
	g.stop("process1")
	require.Len(t, g.outputs(g.nodes["process3"], 7, k), k)
}

func TestVolatileNodesForgetOldInstancesAndRefuseToRunOneTwice(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, onethird.Protocol)
	g.unsound, g.grace = true, time.Hour
	for _, name := range g.names() {
		cfg := g.config(name)
		cfg.Store, cfg.Volatile = "", true
		g.startWith(cfg)
	}
	for id := range uint64(remembered + 200) {
		require.True(t, decides(g.run(id^1, 1)["process0"]))
	}
	n := g.nodes["process0"]
	require.NoError(t, n.Drain(g.ctx, remembered))
	require.ErrorContains(t, lastError(g.ctx, n, Instance{ID: 3}), "a volatile node cannot resume it")
	n.raw.mu.Lock()
	defer n.raw.mu.Unlock()
	require.Len(t, n.raw.instances, remembered)
	require.Len(t, n.raw.used, 1)
	require.LessOrEqual(t, len(n.raw.peers["process1"].cursors), remembered+1)
}

func lastError(ctx context.Context, n *Node, spec Instance) (last error) {
	for _, err := range n.Run(ctx, spec) {
		last = err
	}
	return last
}

func TestMisuseIsNamed(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, bosco.Protocol)
	for want, change := range map[string]func(*Config){
		`did you mean "replica0"`:    func(c *Config) { c.Name = "replica" },
		"replica3 is Byzantine":      func(c *Config) { c.Name = "replica3" },
		"cannot Equivocate":          func(c *Config) { c.Equivocate = true },
		"either a Store or Volatile": func(c *Config) { c.Store = "" },
		"cannot create":              func(c *Config) { c.Store = g.dir + "/no/such.db" },
	} {
		cfg := g.config("replica0")
		change(&cfg)
		_, err := Start(g.ctx, cfg)
		require.ErrorContains(t, err, want)
	}
	n := g.start("replica0").nodes["replica0"]
	_, err := Start(g.ctx, g.config("replica0"))
	require.ErrorContains(t, err, "a running node has the store open")
	require.ErrorContains(t, lastError(g.ctx, n, Instance{}), "needs a value for the input vote")
	require.ErrorContains(t, lastError(g.ctx, n, Instance{Inputs: map[string]any{"Vote": true}}), `did you mean "vote"?`)
	require.ErrorContains(t, lastError(g.ctx, n, Instance{Inputs: map[string]any{"vote": 1}}), "is given the int 1")

	ctx, cancel := context.WithCancel(g.ctx)
	ended := make(chan error)
	go func() { ended <- lastError(ctx, n, Instance{Inputs: map[string]any{"vote": true}}) }()
	g.eventually("saved", func() bool { return n.Stats().Commits > 0 })
	require.ErrorContains(t, lastError(g.ctx, n, Instance{}), "already running")
	cancel()
	require.ErrorIs(t, <-ended, context.Canceled)
	require.ErrorContains(t, lastError(g.ctx, n, Instance{Inputs: map[string]any{"vote": false}}), "began with vote = true")
}

func TestAnOversizedMessageOfOnesOwnIsAnError(t *testing.T) {
	for want, p := range map[string]sync.AnyProtocol{
		"the message on propose takes":      seqpaxos.New(func(int) string { return strings.Repeat("x", MaxMessageBytes) }),
		"the message on propose has 16387 ": seqpaxos.New(func(int) sync.List[int] { return sync.ListOf(make([]int, MaxMessageParts)...) }),
	} {
		g := newGroup(t, p).start("leader", "replica0", "replica1")
		ctx, cancel := context.WithCancel(g.ctx)
		ended := make(chan error)
		for _, n := range []*Node{g.nodes["replica0"], g.nodes["replica1"]} {
			go func() { ended <- lastError(ctx, n, Instance{}) }()
		}
		require.ErrorContains(t, lastError(ctx, g.nodes["leader"], Instance{}), want)
		cancel()
		require.Error(t, <-ended)
		require.Error(t, <-ended)
	}
}

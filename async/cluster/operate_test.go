package cluster

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	stdsync "sync"
	"testing"
	"time"

	"github.com/samber/lo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/protocols/chandratoueg"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

func TestANodeThatComesBackWithAnotherStoreIsRefused(t *testing.T) {
	g := newGroup(t, chandratoueg.Protocol)
	g.start(g.names()...).run(0, 2)
	g.connected("process0")
	g.stopAll()
	require.True(t, g.log.has("created a new store"))

	forgetful := g.config("process0")
	forgetful.Store = filepath.Join(t.TempDir(), "other.db")
	g.start("process1").startWith(forgetful)
	g.eventually("both say why", func() bool {
		return g.log.has("it has come back with another store") && g.log.has("it knew this node with another store")
	})
	require.True(t, g.log.has("resumed from its store"))

	g.stop("process0")
	require.Len(t, g.start("process0").run(1, 2)["process0"], 2, "with its old store it is taken again")
}

func TestAStoreOfAnotherClusterIsRefused(t *testing.T) {
	g := newGroup(t, chandratoueg.Protocol)
	g.start("process0").stopAll()
	cfg := g.config("process0")
	cfg.Cluster = "second"
	_, err := Start(g.ctx, cfg)
	require.ErrorContains(t, err, `it is of the cluster "", and not "second"`)
}

func TestANodeSaysWhatItWaitsFor(t *testing.T) {
	defer func(old time.Duration) { stuckAfter = old }(stuckAfter)
	stuckAfter = 50 * time.Millisecond
	g := newGroup(t, bosco.Protocol, sync.WithSize(4, 1, 0))
	defer g.stopAll()
	for i, name := range []string{"replica0", "replica1"} {
		cfg := g.config(name)
		cfg.Iterations = new(1 + i)
		g.startWith(cfg)
	}
	g.connected("replica0")
	ctx, cancel := context.WithCancel(g.ctx)
	var wg stdsync.WaitGroup
	wg.Go(func() {
		for _, err := range g.nodes["replica0"].Run(ctx, Instance{ID: 7, Inputs: map[string]any{"vote": true}}) {
			assert.ErrorIs(t, err, context.Canceled)
		}
	})
	const words = "instance 7 waits on vote in iteration 1, with 1 of the 3 messages that it needs, for replica1 (connected), replica2 (not connected), replica3 (not connected)"
	g.eventually("it is logged", func() bool { return g.log.has(words) && g.log.has("another number of iterations") })
	require.Equal(t, words, g.nodes["replica0"].Waiting()[0].String())
	cancel()
	wg.Wait()
	require.Empty(t, g.nodes["replica0"].Waiting())
}

type nest struct{ Inner sync.List[nest] }

func TestASenderFailsOnAValueThatNestsTooDeep(t *testing.T) {
	type state = sync.At[signer, nest]
	g := newGroup(t, sync.Protocol[state]{
		Name: "deep", Roles: []sync.AnyRole{sync.Role[signer]{N: 2}},
		Body: func(_ *sync.Scope, x state) sync.Prog[state] {
			return sync.Comm("wrapped", sync.Map(x, func(v nest) nest {
				return lo.Reduce(lo.Range(60), func(v nest, _, _ int) nest { return nest{sync.ListOf(v)} }, v)
			}), x, func(_, m nest) nest { return m })
		},
	})
	g.start(g.names()...)
	var wg stdsync.WaitGroup
	for _, n := range g.nodes {
		wg.Go(func() {
			assert.EqualError(t, lastError(g.ctx, n, Instance{}), "the message on wrapped nests deeper than the limit of 200")
		})
	}
	wg.Wait()
}

// slots runs instances on each started node until the node has decided, or at once at a node that never does.
func (g *group) slots(ids []int) (wait func()) {
	var wg stdsync.WaitGroup
	for name, n := range g.nodes {
		for _, id := range ids {
			wg.Go(func() {
				spec := Instance{ID: uint64(id), Until: func(o Output) bool { return o.Decision() != "" || strings.HasPrefix(name, "replica") }}
				if n.prog.Name == "chandratoueg" {
					spec.Inputs = map[string]any{"value": rand.IntN(9)}
				}
				var last Output
				for out, err := range n.Run(g.ctx, spec) {
					if assert.NoError(g, err) {
						last = out
					}
				}
				assert.True(g, last.Iteration > 0 && spec.Until(last))
			})
		}
	}
	return wg.Wait
}

func TestUntilStrandsNobodyAndTheResultsCanBeRead(t *testing.T) {
	for _, p := range []sync.AnyProtocol{chandratoueg.Protocol, seqpaxos.Protocol} {
		g := newGroup(t, p)
		g.grace = time.Millisecond
		g.start(g.names()...).slots(lo.RangeFrom(200, 100))()
		n := g.nodes[g.names()[len(g.names())-1]]
		require.Equal(t, lo.RangeFrom[uint64](200, 100), lo.Must(n.Instances()))
		var decisions []string
		for out, err := range n.Outputs(260) {
			require.NoError(t, err)
			decisions = append(decisions, out.Decision())
		}
		require.NotEmpty(t, lo.Compact(decisions))
	}
}

func TestANodeMayCloseAsSoonAsUntilReturns(t *testing.T) {
	for range 8 {
		g := newGroup(t, chandratoueg.Protocol).overGRPC()
		var wg stdsync.WaitGroup
		for _, n := range g.start(g.names()...).nodes {
			wg.Go(func() {
				spec := Instance{Inputs: map[string]any{"value": 1}, Until: func(o Output) bool { return o.Decision() != "" }}
				assert.NoError(t, lastError(g.ctx, n, spec))
				assert.NoError(t, n.Close())
				again := lo.Must(Start(g.ctx, n.cfg))
				assert.NoError(t, lastError(g.ctx, again, spec), "it knows that the instance is finished")
				assert.NoError(t, again.Close())
			})
		}
		wg.Wait()
	}
}

func TestANodeThatLeavesItsLoopIsStillWaitedFor(t *testing.T) {
	g := newGroup(t, chandratoueg.Protocol)
	g.start(g.names()...)
	spec := Instance{Inputs: map[string]any{"value": 1}, Until: func(o Output) bool { return o.Iteration == 6 }}
	var wg stdsync.WaitGroup
	for _, name := range []string{"process1", "process2"} {
		wg.Go(func() { assert.NoError(t, lastError(g.ctx, g.nodes[name], spec)) })
	}
	for _, err := range g.nodes["process0"].Run(g.ctx, spec) {
		require.NoError(t, err)
		break
	}
	g.eventually("the others say so", func() bool {
		return fmt.Sprint(g.nodes["process1"].Waiting()) == "[instance 0 is done here, and waits for others to be: process0 (has ended the instance)]"
	})
	require.NoError(t, lastError(g.ctx, g.nodes["process0"], spec))
	wg.Wait()
}

func TestUntilWaitsForANodeThatStartsLate(t *testing.T) {
	g := newGroup(t, chandratoueg.Protocol)
	early := g.start("process0", "process1").slots([]int{0})
	g.eventually("they decide", func() bool {
		for out, err := range g.nodes["process0"].Outputs(0) {
			if err == nil && out.Decision() != "" {
				return true
			}
		}
		return false
	})
	others := g.nodes
	g.nodes = map[string]*Node{}
	g.start("process2").slots([]int{0})()
	early()
	g.nodes = lo.Assign(g.nodes, others)
}

func TestDrainKnowsOfOldInstancesEvenAfterARestart(t *testing.T) {
	g := newGroup(t, bosco.Protocol, sync.WithSize(2, 0, 0))
	g.start(g.names()...)
	for ids := range slices.Chunk(lo.Range(remembered+200), 400) {
		waits := lo.Map(ids, func(id, _ int) func() map[string][]string { return g.begin(uint64(id), 1) })
		lo.ForEach(waits, func(wait func() map[string][]string, _ int) { wait() })
	}
	require.NoError(t, g.nodes["replica0"].Drain(g.ctx, 0))
	g.stopAll()
	require.NoError(t, g.start(g.names()...).nodes["replica0"].Drain(g.ctx, 0))
	brief, cancel := context.WithTimeout(g.ctx, 200*time.Millisecond)
	defer cancel()
	require.Error(t, g.nodes["replica0"].Drain(brief, 1<<20), "which nobody has run")
}

// A restart can resume instances faster than their ends are sent.
func TestAnInstanceThatIsForgottenAtOnceCostsNoConnection(t *testing.T) {
	g := newGroup(t, bosco.Protocol, sync.WithSize(2, 0, 0))
	g.start(g.names()...).connected("replica0")
	n, other := g.nodes["replica0"], g.nodes["replica1"]
	const count = batchItems + remembered + 1
	all := lo.Times(count, func(id int) *instance {
		in := lo.Must(n.enrol(uint64(id), false))
		n.goLive(in, 0, 0, nil)
		return in
	})
	g.eventually("the peer keeps their places", func() bool {
		other.mu.Lock()
		defer other.mu.Unlock()
		return len(other.peers["replica0"].cursors) == count
	})
	n.mu.Lock()
	for _, in := range all {
		n.remember(in)
		n.runs.Done()
	}
	n.mu.Unlock()
	for _, id := range []uint64{0, batchItems, count - 1} {
		require.NoError(t, other.Drain(g.ctx, id))
	}
	require.False(t, g.log.has("disconnected"))
}

func TestALargeValueIsStoredOnce(t *testing.T) {
	type state = sync.At[signer, string]
	rng := rand.New(rand.NewPCG(1, 1))
	large := strings.Join(lo.Times(60_000, func(int) string { return fmt.Sprintf("%016x", rng.Uint64()) }), "")
	g := newGroup(t, sync.Protocol[state]{
		Name: "large", Roles: []sync.AnyRole{sync.Role[signer]{N: 3}},
		Init: func(*sync.Scope) state { return sync.Input[signer]("text", large) },
		Body: func(_ *sync.Scope, x state) sync.Prog[state] {
			return sync.Comm("all", x, x, func(_, m string) string { return m })
		},
	})
	g.start(g.names()...).run(0, 3)
	require.Less(t, lo.Must(os.Stat(g.config("signer0").Store)).Size(), int64(5*len(large)))
}

// BenchmarkRestart resumes finished instances. The time for each should not grow with their number.
func BenchmarkRestart(b *testing.B) {
	for _, count := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			m, dir := lo.Must(chandratoueg.Protocol.Build()), b.TempDir()
			pass := func(atOnce int) {
				var wg stdsync.WaitGroup
				network := &Memory{}
				nodes := lo.Times(3, func(i int) *Node {
					name := fmt.Sprint("process", i)
					return lo.Must(Start(b.Context(), Config{Model: m, Name: name, Transport: network, Store: filepath.Join(dir, name+".db")}))
				})
				for _, n := range nodes {
					for first := range atOnce {
						wg.Go(func() {
							for id := first; id < count; id += atOnce {
								for _, err := range n.Run(b.Context(), Instance{ID: uint64(id), Iterations: 2, Inputs: map[string]any{"value": 1}}) {
									assert.NoError(b, err)
								}
							}
						})
					}
				}
				wg.Wait()
				lo.ForEach(nodes, func(n *Node, _ int) { require.NoError(b, n.Close()) })
			}
			for pass(500); b.Loop(); {
				pass(100)
			}
		})
	}
}

package cluster

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	stdsync "sync"
	"testing"
	"time"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/protocols/chandratoueg"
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

// A restart can resume instances faster than their ends are sent.
func TestAnInstanceThatIsForgottenAtOnceCostsNoConnection(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, bosco.Protocol, sync.WithSize(2, 0, 0))
	g.start(g.names()...).connected("replica0")
	n, other := g.nodes["replica0"], g.nodes["replica1"]
	const count = batchItems + remembered + 1
	all := lo.Times(count, func(id int) *instance {
		in := lo.Must(n.raw.enrol(uint64(id), false))
		n.raw.goLive(in, 0, 0, nil)
		return in
	})
	g.eventually("the peer keeps their places", func() bool {
		other.raw.mu.Lock()
		defer other.raw.mu.Unlock()
		return len(other.raw.peers["replica0"].cursors) == count
	})
	n.raw.mu.Lock()
	for _, in := range all {
		n.raw.remember(in)
	}
	n.raw.mu.Unlock()
	for _, id := range []uint64{0, batchItems, count - 1} {
		require.NoError(t, other.Drain(g.ctx, id))
	}
	require.False(t, g.log.has("disconnected"))
}

func TestALargeValueIsStoredOnce(t *testing.T) {
	seeded.OnlyInCI(t)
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

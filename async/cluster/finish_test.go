package cluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	stdsync "sync"
	"testing"
	"time"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/protocols/chandratoueg"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

// slots runs instances on each started node until the node has decided, or at once at a node that never does.
func (g *group) slots(ids []int) (wait func()) {
	var wg stdsync.WaitGroup
	for name, n := range g.nodes {
		for _, id := range ids {
			wg.Go(func() {
				spec := Instance{ID: uint64(id), Until: func(o Output) bool { return o.Decision() != "" || strings.HasPrefix(name, "replica") }}
				if n.raw.prog.Name == "chandratoueg" {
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
	seeded.Long(t)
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
	seeded.OnlyInCI(t)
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
	seeded.Long(t)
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
	seeded.OnlyInCI(t)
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

func decided(o Output) bool { return o.Decision() != "" }

func at(iteration int) func(Output) bool {
	return func(o Output) bool { return o.Iteration == iteration }
}

// until runs an instance on each named node, with the first declared inputs, and then closes the node.
func (g *group) until(spec Instance, names ...string) (wait func()) {
	var wg stdsync.WaitGroup
	for _, name := range names {
		n, spec := g.nodes[name], spec
		spec.Inputs = firstInputs(n.raw)
		wg.Go(func() { assert.NoError(g, errors.Join(lastError(g.ctx, n, spec), n.Close()), name) })
	}
	return wg.Wait
}

func (g *group) content(name string) {
	g.eventually("it is content", func() bool { return lo.SomeBy(g.nodes[name].Waiting(), func(w Wait) bool { return w.Channel == "" }) })
}

func TestUntilWaitsAtTheLastIterationToo(t *testing.T) {
	seeded.Long(t)
	once := chandratoueg.Protocol
	once.Once, once.Iterations, once.Properties = true, 0, nil
	for k, p := range map[int]sync.AnyProtocol{0: once, 2: chandratoueg.Protocol} {
		g, spec := newGroup(t, p), Instance{Iterations: k, Until: at(5)}
		early := g.start("process0", "process1").until(spec, "process0", "process1")
		g.content("process0")
		g.content("process1")
		g.start("process2").until(spec, "process2")()
		early()
	}
}

func TestVolatileNodesKeepWhatAStoppedPeerWillNeed(t *testing.T) {
	g, spec := newGroup(t, chandratoueg.Protocol), Instance{Inputs: map[string]any{"value": 0}, Until: at(4)}
	g.unsound = true
	for _, name := range []string{"process1", "process2"} {
		cfg := g.config(name)
		cfg.Store, cfg.Volatile = "", true
		g.startWith(cfg)
	}
	others := g.start("process0").until(spec, "process1", "process2")
	for _, err := range g.nodes["process0"].Run(g.ctx, spec) {
		require.NoError(t, err)
		break
	}
	g.content("process1")
	g.content("process2")
	g.stop("process0")
	g.start("process0").until(spec, "process0")()
	others()
}

func TestContentNodesDoNotRunAwayFromASlowPeer(t *testing.T) {
	seeded.Long(t)
	g, spec := newGroup(t, bosco.Protocol, sync.WithSize(4, 1, 0)), Instance{Inputs: map[string]any{"vote": true}, Until: at(1)}
	others := g.start(g.names()...).until(spec, g.names()[:3]...)
	for _, err := range g.nodes["replica3"].Run(g.ctx, spec) {
		require.NoError(t, err)
		time.Sleep(time.Second)
	}
	others()
	require.Less(t, g.audit()[0].Iterations(), 5*MaxAhead)
}

// process2 is cut off once it has said enough for the others to finish, and before it hears that they have.
func TestANodeThatIsAwayAsTheOthersFinishIsWaitedFor(t *testing.T) {
	seeded.Long(t)
	g, spec := newGroup(t, chandratoueg.Protocol), Instance{Inputs: map[string]any{"value": 2}, Until: decided}
	g.memory.Delay, g.grace = 40*time.Millisecond, time.Second
	others := g.start(g.names()...).until(spec, "process0", "process1")
	away, first := g.nodes["process2"], g.nodes["process0"]
	var wg stdsync.WaitGroup
	wg.Go(func() {
		for out, err := range away.Run(g.ctx, spec) {
			if err == nil && decided(out) {
				time.Sleep(200 * time.Millisecond) // so it is the last to be content
			}
		}
	})
	g.eventually("its word has arrived", func() bool {
		first.raw.mu.Lock()
		defer first.raw.mu.Unlock()
		return first.raw.peers["process2"].levels[0] >= 2 || first.raw.finished.has(0)
	})
	g.memory.SetCut("process2", true)
	g.stop("process2")
	wg.Wait()
	g.memory.SetCut("process2", false)
	g.start("process2").until(spec, "process2")()
	others()
}

func TestANodeThatFinishesWhileItResumesSaysSo(t *testing.T) {
	g, spec := newGroup(t, chandratoueg.Protocol), Instance{Inputs: map[string]any{"value": 2}, Until: at(1)}
	g.start(g.names()...).run(0, 2)
	g.stop("process2")
	s := lo.Must(store.Open(g.config("process2").Store, nil, func([]byte) error { return nil }))
	require.NoError(t, errors.Join(s.Note(finishedNote, encode(intervals{})), s.Close())) // as if it had been killed before that
	g.stopAll()
	g.start(g.names()...).connected("process2")
	require.NoError(t, lastError(g.ctx, g.nodes["process2"], spec))
	require.NoError(t, g.nodes["process0"].Drain(g.ctx, 0))
}

func TestDrainKeepsWhatItKnowsOverAReconnectAndSaysWhatItHasDropped(t *testing.T) {
	g := newGroup(t, bosco.Protocol, sync.WithSize(2, 0, 0))
	g.start(g.names()...).run(1<<20, 1)
	n := g.nodes["replica0"]
	end := func(ids []int) {
		n.raw.mu.Lock()
		defer n.raw.mu.Unlock()
		lo.ForEach(ids, func(id, _ int) { n.raw.peers["replica1"].done.add(uint64(id)) })
	}
	end([]int{7})
	g.stop("replica1")
	g.start("replica1").run(1<<20+1, 1)
	require.NoError(t, n.Drain(g.ctx, 7))

	end(lo.RangeWithSteps(10, 10+2*maxIntervals, 2))
	g.run(0, 1)
	require.NoError(t, n.Drain(g.ctx, 0))
	require.ErrorContains(t, n.Drain(g.ctx, 7), "whether instance 7 has ended is not known")
}

func TestUnionHasTheNumbersOfEachList(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		list := lo.Times(rng.IntN(6), func(int) [2]uint64 { return [2]uint64{rng.Uint64N(20), rng.Uint64N(20)} })
		var want intervals
		for _, pair := range list {
			for id := pair[0]; id <= pair[1]; id++ {
				want.add(id)
			}
		}
		require.Equal(t, want, union(list[:len(list)/2], list[len(list)/2:]))
	}
}

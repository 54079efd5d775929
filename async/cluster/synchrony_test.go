package cluster

import (
	"strings"
	"testing"
	"time"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/protocols/floodset"
	"github.com/lockstep/lockstep/protocols/phaseking"
	"github.com/lockstep/lockstep/protocols/syncbft"
	"github.com/lockstep/lockstep/protocols/tendermint"
	"github.com/lockstep/lockstep/sync"
)

func (g *group) startSoon(names ...string) *group {
	for _, name := range names {
		cfg := g.config(name)
		cfg.Startup = time.Second
		g.startWith(cfg)
	}
	return g
}

func crashes(t *async.Trace) int {
	return lo.CountBy(t.Labels(), func(l async.Label) bool { return strings.HasSuffix(l.Channel, ":crash") && l.Value == true })
}

func TestSynchronousProtocolsDecideWithLiars(t *testing.T) {
	seeded.Long(t)
	for _, p := range []sync.AnyProtocol{phaseking.Protocol, syncbft.Protocol} {
		g := newGroup(t, p)
		for name, outputs := range g.start(g.names()...).run(0, 2) {
			require.True(t, decides(outputs), name)
		}
	}
}

func TestAnAuditTakesANodeThatStopsForCrashed(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, floodset.Protocol).startSoon("process0", "process1", "process2") // process3 never starts
	early := g.nodes["process2"]
	delete(g.nodes, "process2")
	wait := g.begin(0, 0)
	require.Len(t, g.outputs(early, 0, 2), 2)
	time.Sleep(lastWord)
	require.NoError(t, early.Close())
	require.True(t, decides(wait()["process0"]))
	require.Equal(t, 2, crashes(g.audit()[0]))
}

func TestAnAuditBlamesTheNetworkForANodeThatWasAliveAndMissed(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, floodset.Protocol)
	g.unsound = true
	g.memory.SetCut("process3", true)
	g.startSoon(g.names()...).run(0, 0)
	g.stopAll()
	_, err := Traces(g.dir, g.protocol)
	require.ErrorIs(t, err, ErrSynchrony)
	require.NotErrorIs(t, err, ErrRecords)
	require.ErrorContains(t, err, "on flood in iteration 1, process0 went on without process3, which was alive")
}

func TestAnAuditBlamesMoreCrashesThanFOnNoProtocol(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, floodset.Protocol, sync.WithSize(3, 1, 0))
	g.unsound = true
	g.startSoon("process0").run(0, 0)
	g.stopAll()
	_, err := Traces(g.dir, g.protocol)
	require.ErrorIs(t, err, ErrSynchrony)
	require.ErrorContains(t, err, "more nodes than f allows")
}

func TestAQuorumIsCountedInStake(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, tendermint.Protocol, sync.WithWeights("", 3, 1, 1, 1, 1), sync.WithSize(sync.Default, 2, 0))
	wait := g.start("validator1", "validator2", "validator3", "validator4").begin(0, 5)
	g.eventually("four of five nodes are too few", func() bool {
		waits := g.nodes["validator1"].Waiting()
		return len(waits) == 1 && waits[0].Heard == 4 && waits[0].Need == 5
	})
	require.Len(t, g.outputs(g.startWith(g.config("validator0")), 0, 5), 5)
	wait()
}

func TestAnAwaitOutlastsItsGrace(t *testing.T) {
	seeded.Long(t)
	type state = sync.At[signer, bool]
	g := newGroup(t, sync.Protocol[state]{
		Name: "all", Roles: []sync.AnyRole{sync.Role[signer]{N: 3, F: sync.Under(2)}},
		Body: func(_ *sync.Scope, x state) sync.Prog[state] {
			return sync.Await("all", x, x, func(_ bool, heard sync.Tally[bool]) sync.Option[bool] {
				return sync.SomeIf(heard.Len().Equals(heard.N()), true)
			})
		},
	})
	g.grace = time.Millisecond
	wait := g.start("signer0", "signer1").begin(0, 2)
	waits := func() bool {
		all := g.nodes["signer0"].Waiting()
		return len(all) == 1 && all[0].Heard == 2 && all[0].Iteration == 1
	}
	g.eventually("it has n − f", waits)
	require.Never(t, func() bool { return !waits() }, 100*time.Millisecond, 10*time.Millisecond)
	late := g.startWith(g.config("signer2"))
	require.Equal(t, []string{"x = true", "x = true"}, g.outputs(late, 0, 2))
	wait()
}

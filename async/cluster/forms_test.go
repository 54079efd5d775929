package cluster

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/protocols/abd"
	"github.com/lockstep/lockstep/protocols/paxos"
	"github.com/lockstep/lockstep/protocols/raft"
	"github.com/lockstep/lockstep/sync"
)

type voter struct{}

type (
	who   = sync.Peer[voter]
	notes struct {
		Leader  sync.At[voter, sync.Option[who]]
		Secrets sync.At[voter, sync.Set[sync.Sent[voter, bool]]]
	}
)

// whisper has the leader name itself, and each node send it a secret.
var whisper = sync.Protocol[notes]{
	Name: "whisper", Roles: []sync.AnyRole{sync.Role[voter]{N: 4, F: sync.Under(3), Byzantine: true}},
	Body: func(s *sync.Scope, _ notes) sync.Prog[notes] {
		leader := sync.Let(s, sync.Tell[voter]("name", sync.Let(s, sync.Lead[voter]("view")), sync.Self[voter]()))
		secret := sync.To(sync.Map(leader, func(l sync.Option[who]) who { return l.Or(who{}) }), sync.WithSender(sync.Const[voter](true)))
		type secrets = sync.Set[sync.Sent[voter, bool]]
		return sync.Ret(notes{leader, sync.Let(s, sync.Gather[voter]("secret", secret, func(t sync.Tally[sync.Option[sync.Sent[voter, bool]]]) secrets {
			return sync.SetOf(slices.Collect(sync.Somes(t).All())...)
		}))})
	},
}

func TestLeadersRotateSendersAreTrueAndSecretsStayWithTheirAddressee(t *testing.T) {
	g := newGroup(t, whisper).overGRPC()
	g.grace = time.Hour
	g.start(g.names()...).run(0, 8)
	g.stopAll()
	p := core.Open(g.model)
	for node := range 3 {
		_, stored := records(t, g.config(p.Roles[0].Node(node)).Store)
		data := lo.SliceToMap(stored, func(r store.Record) (store.Key, []byte) { return r.Key, r.Data })
		heard := func(it, step int) []async.Message {
			list, err := notary{prog: p}.decodeHeard(0, position(step), data[keyOf(p, 0, position(3*it+step), slotLearn)])
			require.NoError(t, err)
			return messagesOf(list)
		}
		for it := range 8 {
			for _, m := range heard(it, 1) {
				require.True(t, m.From == it%4 || !m.Value.(sync.Option[who]).IsSome(), "only the leader is heard")
			}
			for _, m := range heard(it, 2) {
				mail := m.Value.(sync.Mail[voter, sync.Sent[voter, bool]])
				if mail.To.Len() > 0 {
					require.Equal(t, p.Roles[0].Node(m.From), mail.Value.From.String())
				}
				if m.From < 3 && m.From != node && it%4 < 3 {
					require.Equal(t, node == it%4, mail.Value.Value, "iteration %d, from %d to %d", it, m.From, node)
				}
			}
		}
	}
}

// Each group's run is audited when its test ends.
func TestEachFormRunsInACluster(t *testing.T) {
	seeded.Long(t)
	run := func(name string, p sync.AnyProtocol, settings ...sync.Setting) {
		t.Run(name, func(t *testing.T) {
			g := newGroup(t, p, settings...)
			g.start(g.names()...).run(0, 6)
		})
	}
	run("raft", raft.Protocol)
	run("abd", abd.Protocol)
	waits := func(p *oracle.Program) bool { return p.Sums(0).Quorum() > 0 && p.Sizes[0].N > 1 && !p.Faults.Omission }
	for seed := range max(seeded.Scale(28), 4) {
		must := []oracle.Mix{0, oracle.Synchrony | oracle.Turns | oracle.Leaders, oracle.Branches, oracle.Certificates | oracle.Liars}[seed%4]
		m, err := oracle.Programs(must, oracle.Everything&^oracle.Weakened&^oracle.Waiting, 1, waits).Example(seed).Build()
		require.NoError(t, err)
		run(fmt.Sprint(seed), m.Protocol, m.Settings...)
	}
}

// A timeout cannot tell a crash from a delay, so the acceptors wait for a label for as long as it takes.
func TestAClusterNeverTakesTheDefaultOfAWeakBranch(t *testing.T) {
	seeded.Long(t)
	g := newGroup(t, paxos.Thesis)
	g.grace = time.Millisecond
	for _, name := range lo.Without(g.names(), "proposer1") {
		cfg := g.config(name)
		cfg.Startup = time.Millisecond
		g.startWith(cfg)
	}
	wait, label := g.begin(0, 6), position(core.Open(g.model).StepNamed("decision"))
	acceptor := g.nodes["acceptor0"]
	waits := func() bool {
		acceptor.raw.mu.Lock()
		defer acceptor.raw.mu.Unlock()
		return acceptor.raw.instances[0] != nil && acceptor.raw.instances[0].at == label
	}
	g.eventually("an acceptor comes to the branch", waits)
	require.Never(t, func() bool { return !waits() }, 200*time.Millisecond, 10*time.Millisecond)
	require.Len(t, g.outputs(g.startWith(g.config("proposer1")), 0, 6), 6)
	wait()
	require.NotContains(t, g.audit()[0].String(), "Abort")
}

package cluster

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/protocols/chandratoueg"
	"github.com/lockstep/lockstep/protocols/paxos"
	"github.com/lockstep/lockstep/protocols/pbft"
	"github.com/lockstep/lockstep/protocols/raft"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

// A simulation drives the cores of a cluster in one goroutine, with maps for disks, slices for connections and a number for the time.
type simulation struct {
	*group
	random *rand.Rand
	now    time.Time
	spec   Instance
	hosts  []*host
	wires  []*wire
	said   map[utterance]string
	faults map[string]int
}

// A host outlives the cores that run on it.
type host struct {
	cfg      Config
	disk     map[store.Key][]byte
	finished intervals
	outputs  []string // of all its lives
	over     bool

	raw     *rawNode // nil while it is down
	runner  *runner
	pending task // what the runner has asked for
	yielded int  // outputs in this life
}

// A wire is one direction of a connection.
type wire struct {
	from, to         *host
	sender, receiver *session
	frames           [][]byte
}

type utterance struct {
	from, to *host
	at       position
}

func newSimulation(g *group, seed uint64, spec Instance) *simulation {
	s := &simulation{group: g, random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1, 0), spec: spec, said: map[utterance]string{}}
	for _, name := range g.names() {
		s.hosts = append(s.hosts, &host{cfg: g.config(name), disk: map[store.Key][]byte{}})
	}
	return s
}

func (s *simulation) boot(h *host) {
	role, index, err := core.Open(s.model).NodeNamed(h.cfg.Name)
	require.NoError(s, err)
	h.raw, h.pending, h.yielded = newRawNode(h.cfg, role, index, s.now), nil, 0
	if h.cfg.Equivocate {
		h.over = true
		return
	}
	h.raw.finished = slices.Clone(h.finished)
	h.raw.stored = func(key store.Key) ([]byte, error) { return h.disk[key], nil }
	spec := s.spec
	spec.Inputs = firstInputs(h.raw)
	h.runner, err = h.raw.newRunner(s.model, spec, s.random.IntN)
	h.over = false
	require.NoError(s, err)
}

// kill stops a node. A write that it has begun may or may not be on its disk.
func (s *simulation) kill(h *host) {
	if records, writing := h.pending.(save); writing && s.random.IntN(2) == 0 {
		s.write(h, records)
	}
	s.cut(func(w *wire) bool { return w.from == h || w.to == h })
	h.raw, h.runner, h.over = nil, nil, false
	s.faults["kill"]++
}

func (s *simulation) cut(broken func(*wire) bool) {
	for _, w := range s.wires {
		if broken(w) {
			w.from.raw.end(w.sender, s.now)
			s.faults["lost frame"] += len(w.frames)
		}
	}
	s.wires = slices.DeleteFunc(s.wires, broken)
}

func (s *simulation) connect(a, b *host) {
	if a.raw == nil || b.raw == nil {
		return
	}
	toB, toA := a.raw.peers[b.cfg.Name], b.raw.peers[a.cfg.Name]
	if toB == nil || toB.session != nil {
		return
	}
	atA := a.raw.begin(toB, b.raw.greeting(toA).Ended, s.FailNow)
	atB := b.raw.begin(toA, a.raw.greeting(toB).Ended, s.FailNow)
	s.wires = append(s.wires, &wire{from: a, to: b, sender: atA, receiver: atB}, &wire{from: b, to: a, sender: atB, receiver: atA})
}

func lower(f flag) (wasRaised bool) {
	select {
	case <-f:
		return true
	default:
		return false
	}
}

// flush takes a frame only when the core has said that there is one, so a flag that is not raised stalls the run.
func (s *simulation) flush(w *wire) {
	if !lower(w.sender.ready) {
		return
	}
	f, err := w.from.raw.nextFrame(w.sender)
	require.NoError(s, err)
	for _, m := range f.Messages {
		if w.from.cfg.Equivocate || m.At == levelAt {
			continue
		}
		require.Contains(s, w.from.disk, keyOf(w.from.raw.prog, m.Instance, m.At, slotSend), "a message left before it was on disk")
		if before, again := s.said[utterance{w.from, w.to, m.At}]; again {
			require.Equal(s, before, string(m.Payload), "%s changed its word", w.from.cfg.Name)
			s.faults["resent message"]++
		}
		s.said[utterance{w.from, w.to, m.At}] = string(m.Payload)
	}
	if !f.empty() {
		w.frames = append(w.frames, f.encode())
	}
}

func (s *simulation) deliver(w *wire) {
	if len(w.frames) == 0 {
		return
	}
	f, err := decodeFrame(w.frames[0])
	require.NoError(s, err)
	w.frames = w.frames[1:]
	if err := w.to.raw.accept(w.receiver, f, s.now); !w.from.cfg.Equivocate {
		require.NoError(s, err)
	}
}

func (s *simulation) write(h *host, records save) {
	for _, r := range records {
		require.NotContains(s, h.disk, r.Key, "a record is written once")
		h.disk[r.Key] = r.Data
	}
}

// work does a node's pending task if it can be done, and asks for the next.
func (s *simulation) work(h *host) {
	if h.runner == nil {
		return
	}
	switch t := h.pending.(type) {
	case save:
		s.write(h, t)
	case saveFinished:
		h.finished = h.raw.finishedInstances()
	case Output:
		if h.yielded == len(h.outputs) {
			h.outputs = append(h.outputs, t.String())
		}
		require.Equal(s, h.outputs[h.yielded], t.String(), "a node that resumes gives the same outputs")
		h.yielded++
	case sleep:
		if !lower(h.runner.instance.ready) && (t.until.IsZero() || s.now.Before(t.until)) {
			return
		}
	case done:
		h.raw.retire(h.runner.instance, s.spec.Until == nil)
		h.runner, h.pending, h.over = nil, nil, true
		return
	}
	var err error
	h.pending, err = h.runner.next(s.now)
	require.NoError(s, err)
}

func pick[T any](s *simulation, among []T) T { return among[s.random.IntN(len(among))] }

// step does one thing at random. With faults it may be a kill, a cut, or a delay that outlasts a grace period.
func (s *simulation) step(faults bool) {
	h := pick(s, s.hosts)
	switch dice := s.random.IntN(1000); {
	case faults && dice < 4 && h.raw != nil:
		s.kill(h)
	case faults && dice < 14:
		other := pick(s, s.hosts)
		s.cut(func(w *wire) bool { return w.from == h && w.to == other || w.from == other && w.to == h })
	case dice < 30:
		s.now = s.now.Add(time.Duration(s.random.Int64N(int64(4 * s.grace))))
	case dice < 60 && h.raw == nil:
		s.boot(h)
	case dice < 150:
		s.connect(h, pick(s, s.hosts))
	case dice < 500 || len(s.wires) == 0:
		s.work(h)
	case dice < 750:
		s.flush(pick(s, s.wires))
	default:
		s.deliver(pick(s, s.wires))
	}
}

// play has faults for a while. Then every node must come to its end, and its disk goes where the group's audit reads it.
func (s *simulation) play() {
	for range 1000 * len(s.hosts) {
		s.step(true)
	}
	for steps := 0; !lo.EveryBy(s.hosts, func(h *host) bool { return h.over }); steps++ {
		require.Less(s, steps, 2_000_000, "the run is stuck")
		s.step(false)
	}
	for _, h := range s.hosts {
		if h.cfg.Equivocate {
			continue
		}
		require.Len(s, h.outputs, s.spec.Iterations)
		file, err := openStore(h.cfg.Store, owner{Node: h.cfg.Name, System: h.raw.hello.System})
		require.NoError(s, err)
		require.NoError(s, file.Put(lo.MapToSlice(h.disk, func(key store.Key, data []byte) store.Record { return store.Record{Key: key, Data: data} })))
		require.NoError(s, file.Close())
	}
}

func TestTheCoreSurvivesKillsCutsAndDelays(t *testing.T) {
	seeded.Long(t)
	catalogue := []sync.AnyProtocol{seqpaxos.Protocol, chandratoueg.Protocol, raft.Protocol, pbft.Protocol, paxos.Thesis}
	waits := func(p *oracle.Program) bool { return p.Sums(0).Quorum() > 0 && p.Sizes[0].N > 1 }
	faults := map[string]int{}
	for seed := range max(seeded.Scale(80), 10) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			var g *group
			if seed%2 == 0 {
				g = newGroup(t, catalogue[seed/2%len(catalogue)])
			} else {
				m, err := oracle.Programs(0, oracle.Everything&^oracle.Weakened&^oracle.Waiting&^oracle.Synchrony, 1, waits).Example(seed).Build()
				require.NoError(t, err)
				g = newGroup(t, m.Protocol, m.Settings...)
			}
			spec := Instance{Iterations: MaxAhead + 2}
			if seed%4 < 2 {
				spec.Until = func(Output) bool { return false }
			}
			s := newSimulation(g, uint64(seed), spec)
			s.faults = faults
			s.play()
		})
	}
	for _, fault := range []string{"kill", "lost frame", "resent message"} {
		require.Positive(t, faults[fault], fault)
	}
}

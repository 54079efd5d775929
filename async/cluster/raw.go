package cluster

import (
	"cmp"
	stdsync "sync"
	"sync/atomic"
	"time"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
)

// The files raw*.go are a node's core. It has no goroutine, clock, socket or file. Its driver, a [Node], tells it the time and gives
// it the frames that arrive. The core raises a session's flag when there are frames to take, and an instance's when its run can go on.

// A rawNode is what all of a node's runs and connections share. It is safe for concurrent use.
type rawNode struct {
	notary
	role, index    int
	hello          hello
	grace, startup time.Duration
	started        time.Time
	stored         func(store.Key) ([]byte, error) // reads a record; nil if the node is volatile
	voice          voice
	lastDecoded    atomic.Pointer[coded]

	peers  map[string]*peer // the nodes that this one sends to or hears from
	byRole [][]*peer        // nil for this node, and for one that is no peer

	mu        stdsync.Mutex // guards what follows, and all instances and peers
	instances map[uint64]*instance
	running   int
	retired   []*instance // those that have ended and are still remembered, oldest first
	finished  intervals   // the instances whose runs have come to an end
	used      intervals   // a volatile node's instance numbers
	epoch     uint64
	changed   chan struct{} // closed when a peer ends an instance
	stats     Stats
}

// A voice is where a node's messages come from. Its methods run under the lock.
type voice interface {
	// sentAt is the payload for a peer at a position. It is pending if it may yet come, and else nil if it is lost.
	sentAt(instance uint64, at position, to *peer) (payload []byte, pending bool, err error)
	// granted follows a peer's want, and delivered a message that has gone into an inbox.
	granted(want)
	delivered(in *instance, at position)
}

// newRawNode makes the core of a node whose Config has been checked.
func newRawNode(cfg Config, role, index int, now time.Time) *rawNode {
	p, keys := core.Open(cfg.Model), lo.FromPtr(cfg.Keys)
	system := systemOf(p, cfg.Cluster, keys.Public)
	n := &rawNode{
		notary: newNotary(p, system, keys.Private), role: role, index: index,
		hello: hello{Wire: wireVersion, System: system, Iterations: cfg.Iterations},
		grace: cmp.Or(cfg.Grace, 100*time.Millisecond), startup: cmp.Or(cfg.Startup, 10*time.Second), started: now,
		peers: map[string]*peer{}, instances: map[uint64]*instance{}, changed: make(chan struct{}),
	}
	n.voice = honest{n}
	if cfg.Equivocate {
		n.voice = &liar{rawNode: n}
	}
	n.meetPeers()
	return n
}

func (n *rawNode) byzantine() bool { return n.index >= n.prog.Roles[n.role].Good() }

func (n *rawNode) count(counter *int64) int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	*counter++
	return *counter
}

// A flag stays raised until the driver receives from it.
type flag chan struct{}

func newFlag() flag { return make(flag, 1) }

func (f flag) raise() {
	select {
	case f <- struct{}{}:
	default:
	}
}

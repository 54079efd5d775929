package cluster

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// Transport connects a node to its peers: [GRPC] or a [*Memory].
type Transport interface {
	// attach gives each connection of n to n.serve until n.ctx ends. wait returns once all have ended.
	// Before the first, and after all else that can fail, it calls ready.
	attach(n *Node, ready func() error) (wait func(), err error)
}

// A link is an ordered, authenticated stream of frames. Both calls return once close is called.
type link struct {
	send  func([]byte) error
	recv  func() ([]byte, error)
	close func()
}

var errOversized = errors.New("the frame is past the size limit")

type peer struct {
	name            string
	role, index     int
	dial            bool // whether this node opens the connection; of each pair, exactly one does
	hearsUs, weHear bool
	unreached       atomic.Bool // whether the last try to connect to it failed

	session   *session
	complaint string // the last trouble that was logged, so that a retry does not log it again
	cursors   map[uint64]*cursor
	ended     []uint64        // instances that it is done with, oldest first
	done      intervals       // all those, as far as it has said
	finished  intervals       // those that it had brought to an end when it connected
	levels    map[uint64]byte // by instance
	store     []byte          // the identity that it is known by, if met is set
	met       bool
	dirty     map[uint64]struct{} // instances with something to send to it
	farewells []want              // the ends of forgotten instances, which go first; so there are no more than it has places for
	detector
}

// A cursor is how far a peer has got in an instance, and how far it has been sent to.
type cursor struct {
	epoch       uint64
	acked, next position
	done        bool
}

type session struct {
	link
	wake   chan struct{}
	broken atomic.Bool
}

func (n *Node) meetPeers() {
	for r, role := range n.prog.Roles {
		n.byRole = append(n.byRole, make([]*peer, role.N))
		for i := range role.N {
			p := &peer{name: role.Node(i), role: r, index: i, dial: r > n.role || r == n.role && i > n.index}
			for _, s := range n.prog.Steps {
				// A liar listens only to good nodes, and only for certificates.
				good, listens := i < role.Good(), len(n.prog.Shown) > 0
				p.hearsUs = p.hearsUs || s.Carries(n.role, r) && (good || listens && !n.cfg.Equivocate)
				p.weHear = p.weHear || s.Carries(r, n.role) && (!n.cfg.Equivocate || listens && good)
			}
			if p.name != n.cfg.Name && (p.hearsUs || p.weHear) {
				p.cursors, p.dirty, p.grace = map[uint64]*cursor{}, map[uint64]struct{}{}, n.cfg.Grace
				p.levels = map[uint64]byte{}
				n.peers[p.name], n.byRole[r][i] = p, p
			}
		}
	}
}

// redial calls connect again and again until the node stops. It pauses longer while connections end at once.
func (n *Node) redial(connect func()) {
	const shortest, longest = 10 * time.Millisecond, 500 * time.Millisecond
	for pause := shortest; n.ctx.Err() == nil; pause = min(2*pause, longest) {
		began := time.Now()
		if connect(); time.Since(began) > longest {
			pause = shortest
		}
		select {
		case <-time.After(pause):
		case <-n.ctx.Done():
		}
	}
}

// complain logs trouble with a peer, unless it is the same as last time.
func (n *Node) complain(p *peer, what string, cause error) {
	n.mu.Lock()
	again := p.complaint == cause.Error()
	p.complaint = cause.Error()
	n.mu.Unlock()
	if !again && n.ctx.Err() == nil {
		n.log.Warn(what, "peer", p.name, "cause", cause)
	}
}

// serve talks to the peer that the transport has authenticated as name, until the link breaks.
func (n *Node) serve(name string, l link) {
	defer l.close()
	defer context.AfterFunc(n.ctx, l.close)()
	p := n.peers[name]
	if p == nil {
		n.count(&n.stats.UnknownPeer)
		n.log.Warn("dropped a connection from a node that is no peer", "peer", name)
		return
	}
	theirs, ok := n.greet(p, l)
	if !ok {
		return
	}
	s := &session{link: l, wake: make(chan struct{}, 1)}
	n.begin(p, s, theirs.Ended)
	written := make(chan struct{})
	go func() {
		defer close(written)
		defer l.close()
		n.write(p, s)
	}()
	n.read(p, s)
	l.close()
	s.broken.Store(true)
	signal(s.wake)
	<-written
	n.end(p, s)
}

// begin makes s the peer's session. The peer will ask again for all it wants, and is told all we want.
func (n *Node) begin(p *peer, s *session, ended intervals) {
	n.log.Debug("connected", "peer", p.name)
	n.mu.Lock()
	defer n.mu.Unlock()
	if p.session != nil {
		p.session.close()
	}
	p.session, p.suspected, p.complaint, p.farewells = s, false, "", nil
	for id, c := range p.cursors {
		if !c.done {
			delete(p.cursors, id)
		}
	}
	if len(ended) > 0 {
		p.finished, p.done = union(ended), union(p.done, ended)
		n.wakeDrains()
	}
	for id, in := range n.instances {
		delete(in.told, p)
		delete(in.toldLevel, p)
		n.rise(in)
		n.touch(p, id)
		signal(in.wake)
	}
}

func (n *Node) end(p *peer, s *session) {
	n.log.Debug("disconnected", "peer", p.name)
	n.mu.Lock()
	defer n.mu.Unlock()
	if p.session == s {
		p.session, p.suspected = nil, true
		clear(p.dirty)
		for _, in := range n.instances {
			signal(in.wake)
		}
	}
}

// touch notes that an instance may have something to send to p. The lock must be held.
func (n *Node) touch(p *peer, instance uint64) {
	if p.session != nil {
		p.dirty[instance] = struct{}{}
		signal(p.session.wake)
	}
}

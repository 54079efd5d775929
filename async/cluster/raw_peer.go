package cluster

import (
	"errors"
	"time"
)

type peer struct {
	name            string
	role, index     int
	dial            bool // whether this node opens the connection; of each pair, exactly one does
	hearsUs, weHear bool

	session   *session
	complaint string // the last trouble that was logged, so that a retry does not log it again
	cursors   map[uint64]*cursor
	ended     []uint64        // instances that it is done with, oldest first
	done      intervals       // all those, as far as it has said
	finished  intervals       // those that it had brought to an end when it connected
	levels    map[uint64]byte // by instance
	store     []byte          // the identity that it is known by, if met is set
	met       bool
	lied      bool                // it has sent what no good node sends, so no synchronous step waits for it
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

// A session is one connection to a peer.
type session struct {
	peer   *peer
	ready  flag   // there may be a frame to send
	hangUp func() // tells the driver that a newer session has taken its place
}

var errBroken = errors.New("the connection is closed")

func (n *rawNode) meetPeers() {
	for r, role := range n.prog.Roles {
		n.byRole = append(n.byRole, make([]*peer, role.N))
		for i := range role.N {
			p := &peer{name: role.Node(i), role: r, index: i, dial: r > n.role || r == n.role && i > n.index}
			for _, s := range n.prog.Steps {
				// A liar listens only to good nodes, and only for certificates.
				good, listens := i < role.Good(), len(n.prog.Shown) > 0
				p.hearsUs = p.hearsUs || s.Carries(n.role, r) && (good || listens && !n.byzantine())
				p.weHear = p.weHear || s.Carries(r, n.role) && (!n.byzantine() || listens && good)
			}
			if (r != n.role || i != n.index) && (p.hearsUs || p.weHear) {
				p.cursors, p.dirty, p.grace = map[uint64]*cursor{}, map[uint64]struct{}{}, n.grace
				p.levels = map[uint64]byte{}
				n.peers[p.name], n.byRole[r][i] = p, p
			}
		}
	}
}

// noteComplaint keeps the last trouble with a peer, and reports whether it is news.
func (n *rawNode) noteComplaint(p *peer, cause error) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	news := p.complaint != cause.Error()
	p.complaint = cause.Error()
	return news
}

// begin opens a session with a peer that has been recognised. The peer will ask again for all it wants, and is told all we want.
func (n *rawNode) begin(p *peer, ended intervals, hangUp func()) *session {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p.session != nil {
		p.session.hangUp()
	}
	p.session = &session{p, newFlag(), hangUp}
	p.suspected, p.complaint, p.farewells = false, "", nil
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
		in.ready.raise()
	}
	return p.session
}

// end closes a session. Its flag is raised once more, so that the driver learns of it from nextFrame.
func (n *rawNode) end(s *session, now time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p := s.peer; p.session == s {
		p.session, p.suspected, p.lost = nil, true, now
		clear(p.dirty)
		n.wakeAll()
	}
	s.ready.raise()
}

func (n *rawNode) wakeAll() {
	for _, in := range n.instances {
		in.ready.raise()
	}
}

// touch notes that an instance may have something to send to p. The lock must be held.
func (n *rawNode) touch(p *peer, instance uint64) {
	if p.session != nil {
		p.dirty[instance] = struct{}{}
		p.session.ready.raise()
	}
}

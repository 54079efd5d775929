package cluster

import (
	"errors"
	"fmt"
	"time"
)

// An instance is what the connections need to know of one run of the protocol. The node's lock guards it.
type instance struct {
	id, epoch   uint64
	live, ended bool     // past what the store had; over
	at          position // every receive before this is over
	durable     position // as far as peers are told: what was heard before this is on disk
	sent        position // every send before this is on disk and may leave
	inbox       map[position][]letter
	outbox      []message
	told        map[*peer]want
	ready       flag      // its run may be able to go on
	since       time.Time // when the receive at hand began, or zero
	content     time.Time // when it became so, or zero
	level       byte
	toldLevel   map[*peer]byte
	allContent  bool
	finished    bool // whether its run came to an end, and was not just stopped
}

// enrol makes room for an instance. retire must follow.
func (n *rawNode) enrol(id uint64, until bool) (*instance, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch old := n.instances[id]; {
	case n.byzantine():
		return nil, errors.New("an equivocating node runs no instances")
	case old != nil && !old.ended:
		return nil, fmt.Errorf("instance %d is already running", id)
	case n.running == MaxInstances:
		return nil, fmt.Errorf("%d instances are running, which is the limit", MaxInstances)
	case n.stored == nil && n.used.has(id):
		return nil, fmt.Errorf("instance %d has run before, and a volatile node cannot resume it", id)
	}
	n.running++
	in := n.newInstance(id)
	// What every node was content with stays finished. Any other instance may now go further.
	in.finished = until && n.finished.has(id)
	if !in.finished {
		n.finished.remove(id)
	}
	return in, nil
}

func (n *rawNode) newInstance(id uint64) *instance {
	n.epoch++
	in := &instance{id: id, epoch: n.epoch, inbox: map[position][]letter{}, told: map[*peer]want{}, toldLevel: map[*peer]byte{}, ready: newFlag()}
	if old := n.instances[id]; old != nil {
		in.told = old.told // peers still keep its place
	}
	n.instances[id] = in
	return in
}

// retire ends an instance. Its outbox is remembered for a while, for peers that are behind.
func (n *rawNode) retire(in *instance, finished bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.running--
	in.finished = in.finished || finished
	if in.finished {
		n.finished.add(in.id)
		n.finished = n.finished.highest()
		for _, p := range n.peers {
			delete(p.levels, in.id)
		}
	}
	n.remember(in)
}

// remember is retire with the lock held, and for a liar too.
func (n *rawNode) remember(in *instance) {
	in.ended, in.inbox = true, nil
	n.announce(in)
	n.retired = append(n.retired, in)
	for len(n.retired) > remembered {
		if old := n.retired[0]; n.instances[old.id] == old {
			n.forget(old)
		}
		n.retired = n.retired[1:]
	}
}

// forget drops an ended instance. A peer that has yet to hear of its end would keep its place for ever, so that word stays behind.
func (n *rawNode) forget(in *instance) {
	delete(n.instances, in.id)
	for _, p := range n.peers {
		if told, ok := in.told[p]; ok && !told.Done && p.session != nil {
			told.Done = true
			p.farewells = append(p.farewells, told)
			p.session.ready.raise()
		}
		delete(p.levels, in.id)
		if p.cursors[in.id] == nil {
			delete(p.dirty, in.id)
		}
	}
}

// announce has every peer looked at for this instance. The lock must be held.
func (n *rawNode) announce(in *instance) {
	for _, p := range n.peers {
		n.touch(p, in.id)
	}
}

// goLive opens an instance to the network at the position that its store had reached.
func (n *rawNode) goLive(in *instance, at, sent position, own []letter) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stored == nil {
		n.used.add(in.id)
	}
	in.live, in.at, in.durable, in.sent = true, at, at, sent
	if own != nil {
		in.inbox[at] = own
	}
	n.announce(in)
}

// advance notes that all before a position is on disk. Peers are told every half window.
func (n *rawNode) advance(in *instance, at position) {
	in.at = max(in.at, at)
	if at >= in.durable+n.window()/2 {
		in.durable = at
		for _, p := range n.peers {
			if !p.hearsUs { // the others are told with the next message, at most an iteration later
				n.touch(p, in.id)
			}
		}
	}
}

// release lets a message leave, once it and all that it depends on are on disk.
func (n *rawNode) release(in *instance, at position, own letter, payload []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	to := n.stepAt(at).To
	in.outbox, in.sent = append(in.outbox, message{At: at, Payload: payload}), at+1
	if to == n.role {
		in.inbox[at] = append(in.inbox[at], own)
	}
	n.trim(in)
	n.advance(in, at)
	for _, p := range n.byRole[to] {
		if p == nil {
			continue
		}
		// A peer that needs no message of this role can pass this point alone, and go on outrunning it. It
		// gets the message all the same, because only a late one tells it that its grace period is too short.
		if c := p.cursors[in.id]; c != nil && n.stepAt(at).Least() == 0 {
			c.next = min(c.next, at)
		}
		n.touch(p, in.id)
	}
}

package cluster

import (
	"context"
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
	wake        chan struct{}
	since       time.Time // when the receive at hand began, or zero
	content     time.Time // when it became so, or zero
	level       byte
	toldLevel   map[*peer]byte
	finish      func() // ends its run, once all are content
	finished    bool   // whether its run came to an end, and was not just stopped
}

// enrol makes room for an instance. retire must follow.
func (n *Node) enrol(id uint64, until bool) (*instance, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch old := n.instances[id]; {
	case n.ctx.Err() != nil:
		return nil, context.Cause(n.ctx)
	case n.cfg.Equivocate:
		return nil, errors.New("an equivocating node runs no instances")
	case old != nil && !old.ended:
		return nil, fmt.Errorf("instance %d is already running", id)
	case n.running == MaxInstances:
		return nil, fmt.Errorf("%d instances are running, which is the limit", MaxInstances)
	case n.store == nil && n.used.has(id):
		return nil, fmt.Errorf("instance %d has run before, and a volatile node cannot resume it", id)
	}
	n.runs.Add(1)
	n.running++
	n.epoch++
	in := &instance{id: id, epoch: n.epoch, inbox: map[position][]letter{}, told: map[*peer]want{}, toldLevel: map[*peer]byte{}, wake: make(chan struct{}, 1)}
	// What every node was content with stays finished. Any other instance may now go further.
	if in.finished = until && n.finished.has(id); !in.finished {
		n.finished.remove(id)
	}
	if old := n.instances[id]; old != nil {
		in.told = old.told // peers still keep its place
	}
	n.instances[id] = in
	return in, nil
}

// retire ends an instance. Its outbox is remembered for a while, for peers that are behind.
func (n *Node) retire(in *instance) {
	defer n.runs.Done()
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.running--; in.finished {
		n.finished.add(in.id)
		n.finished = n.finished.highest()
		for _, p := range n.peers {
			delete(p.levels, in.id)
		}
	}
	n.remember(in)
}

// remember is retire with the lock held, and for a liar too.
func (n *Node) remember(in *instance) {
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
func (n *Node) forget(in *instance) {
	delete(n.instances, in.id)
	for _, p := range n.peers {
		if told, ok := in.told[p]; ok && !told.Done && p.session != nil {
			told.Done = true
			p.farewells = append(p.farewells, told)
			signal(p.session.wake)
		}
		if delete(p.levels, in.id); p.cursors[in.id] == nil {
			delete(p.dirty, in.id)
		}
	}
}

// announce has every peer looked at for this instance. The lock must be held.
func (n *Node) announce(in *instance) {
	for _, p := range n.peers {
		n.touch(p, in.id)
	}
}

// goLive opens an instance to the network at the position that its store had reached.
func (n *Node) goLive(in *instance, at, sent position, own []letter) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.store == nil {
		n.used.add(in.id)
	}
	in.live, in.at, in.durable, in.sent = true, at, at, sent
	if own != nil {
		in.inbox[at] = own
	}
	n.announce(in)
}

// advance notes that all before a position is on disk. Peers are told every half window.
func (n *Node) advance(in *instance, at position) {
	if in.at = max(in.at, at); at >= in.durable+n.window()/2 {
		in.durable = at
		for _, p := range n.peers {
			if !p.hearsUs { // the others are told with the next message, at most an iteration later
				n.touch(p, in.id)
			}
		}
	}
}

// release lets a message leave, once it and all that it depends on are on disk.
func (n *Node) release(in *instance, at position, own letter, payload []byte) {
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
		if c := p.cursors[in.id]; c != nil && n.stepAt(at).Delivery.Least() == 0 {
			c.next = min(c.next, at)
		}
		n.touch(p, in.id)
	}
}

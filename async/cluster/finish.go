package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/samber/lo"
)

// A node that has what it needs of an instance is content. It may leave once all good nodes are, but it may talk only to some. So
// each tells its peers a level: 0 if it is not content, and else one more than the least of theirs. At level L all nodes fewer than
// L steps away are content, and no node is further away than there are roles and one more.

const (
	levelAt    = maxPosition // a message at this position is a level, in one byte. The first release drops it
	allContent = 255
	gone       = allContent - 2 // the level of a node that has come to its end, and so holds nobody up
)

var errFinished = errors.New("every node has finished")

// noteLevel takes a peer's level, whether or not this node has begun the instance. The lock must be held.
func (n *Node) noteLevel(p *peer, m message) {
	in := n.instances[m.Instance]
	if _, known := p.levels[m.Instance]; len(m.Payload) != 1 || !n.good(p) || !known && len(p.levels) >= 2*MaxInstances || n.finished.has(m.Instance) {
		return
	}
	if p.levels[m.Instance] = m.Payload[0]; in != nil {
		n.rise(in)
		signal(in.wake)
	}
}

// parting is the longest that a node which has finished waits for connected peers to say that they know.
const parting = 2 * time.Second

// part ends an instance for good. The program may close the node next, so its peers and its store must know first.
func (r *runner) part() error {
	in := r.instance
	r.mu.Lock()
	again := in.finished
	in.finished, in.level = true, max(in.level, gone)
	r.announce(in)
	r.mu.Unlock()
	defer r.timer.Stop()
	for until := time.Now().Add(parting); !again && r.ctx.Err() == nil && time.Now().Before(until); <-in.wake {
		r.mu.Lock()
		known := lo.EveryBy(lo.Values(r.peers), func(p *peer) bool {
			return !r.good(p) || p.session == nil || p.levels[in.id] >= gone || p.finished.has(in.id)
		})
		r.mu.Unlock()
		if known {
			break
		}
		r.timer.Reset(min(time.Until(until), parting/20))
	}
	r.mu.Lock()
	r.finished.add(in.id)
	r.mu.Unlock()
	if err := r.noteFinished(); err != nil {
		return r.fail(err)
	}
	return nil
}

// rise works out the level of a content node, and ends the instance if all are. The lock must be held.
func (n *Node) rise(in *instance) {
	if in.level == 0 || in.ended {
		return
	}
	level := allContent
	for _, p := range n.peers {
		if theirs := int(p.levels[in.id]); theirs == allContent {
			level = allContent
			break
		} else if n.good(p) && !p.finished.has(in.id) {
			level = min(level, theirs+1)
		}
	}
	if level > len(n.prog.Roles)+1 {
		level = allContent
		in.finish()
	}
	if level > int(in.level) {
		in.level = byte(level)
		n.announce(in)
	}
}

// linger is the pause of a content node between two iterations. There is none while a peer that is up still needs it.
func (r *runner) linger(ctx context.Context) {
	in := r.instance
	r.rest = min(max(2*r.rest, r.cfg.Grace), max(maxGrace, r.cfg.Grace))
	for until := time.Now().Add(r.rest); ctx.Err() == nil && time.Now().Before(until); <-in.wake {
		r.mu.Lock()
		if in.level == 0 {
			in.level, in.content = 1, time.Now()
			r.announce(in)
		}
		r.rise(in)
		needed := !in.live // it is still reading its store
		for _, p := range r.peers {
			c := p.cursors[in.id]
			needed = needed || r.good(p) && p.session != nil && p.levels[in.id] == 0 && !p.done.has(in.id) && (c != nil || !p.hearsUs)
		}
		r.mu.Unlock()
		if needed {
			r.rest = 0
			break
		}
		r.timer.Reset(time.Until(until))
	}
	r.timer.Stop()
}

// Drain waits until every peer that hears from this node has ended an instance, so that the node can
// close without leaving one of them short of messages. A peer that is down makes it wait until ctx ends.
func (n *Node) Drain(ctx context.Context, instance uint64) error {
	for {
		n.mu.Lock()
		changed, drained := n.changed, n.drained(instance)
		n.mu.Unlock()
		var settled <-chan time.Time
		if drained {
			settled = time.After(100 * time.Millisecond) // time for this node's own word that it has ended to leave
		}
		select {
		case <-settled:
			return nil
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-n.ctx.Done():
			return context.Cause(n.ctx)
		}
	}
}

// drained reports whether no good peer needs more of an instance. The lock must be held.
func (n *Node) drained(instance uint64) bool {
	for _, p := range n.peers {
		if n.owes(p) && !p.done.has(instance) {
			return false
		}
	}
	return true
}

// owes reports whether a peer is a good node that hears from this one.
func (n *Node) owes(p *peer) bool { return p.hearsUs && n.good(p) }

func (n *Node) good(p *peer) bool { return p.index < n.prog.Roles[p.role].Good() }

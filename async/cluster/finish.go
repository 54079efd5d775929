package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/samber/lo"
)

// A node that has what it needs of an instance is content. It may leave once all good nodes are, but it may talk only to some. So
// each tells its peers a level: 0 if it is not content, and else one more than the least of theirs. At level L all nodes fewer than
// L steps away are content, and no node is further away than there are roles and one more.
//
// A node that knows all to be content stores that, says so, and stays until its peers have said the same. Some word must be the
// last, so that stay has a limit, and a peer that is away for all of it is left with its result and without that word.

const (
	levelAt    = maxPosition // a message at this position is a level, in one byte. The first release drops it
	allContent = 255

	parting  = 5 * time.Second        // the limit of that stay
	lastWord = 100 * time.Millisecond // time for what a node has said to leave, before it closes
)

var errFinished = errors.New("every node has finished")

// noteLevel takes a peer's level, whether or not this node has begun the instance. The lock must be held.
func (n *Node) noteLevel(p *peer, m message) {
	in := n.instances[m.Instance]
	over := n.finished.has(m.Instance) && (in == nil || in.ended)
	if _, known := p.levels[m.Instance]; len(m.Payload) != 1 || !n.good(p) || !known && len(p.levels) >= 2*MaxInstances+remembered || over {
		return
	}
	if p.levels[m.Instance] = m.Payload[0]; in != nil {
		n.rise(in)
		signal(in.wake)
	}
}

// rise works out the level of a content node, and ends its run if all are. The lock must be held.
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
		in.finish()
	} else if level > int(in.level) {
		in.level = byte(level)
		n.announce(in)
	}
}

// pause waits until over, which runs under the lock, is true. It reports false if the time or ctx ended first.
func (r *runner) pause(ctx context.Context, most time.Duration, over func(goodPeers []*peer) bool) bool {
	peers := lo.Filter(lo.Values(r.peers), func(p *peer, _ int) bool { return r.good(p) })
	defer r.timer.Stop()
	for until := time.Now().Add(most); ctx.Err() == nil && time.Now().Before(until); <-r.instance.wake {
		r.mu.Lock()
		done := over(peers)
		r.mu.Unlock()
		if done {
			return true
		}
		r.timer.Reset(time.Until(until))
	}
	return false
}

// linger is the pause of a content node between two iterations. There is none while a peer that is up is waiting for more.
// After the last iteration it lasts until the run ends.
func (r *runner) linger(ctx context.Context, last bool) {
	in := r.instance
	r.mu.Lock()
	if in.level == 0 {
		in.level, in.content = 1, time.Now()
		r.announce(in)
	}
	r.rise(in)
	r.mu.Unlock()
	needs := func(p *peer) bool {
		c := p.cursors[in.id]
		return p.session != nil && p.levels[in.id] == 0 && !p.done.has(in.id) &&
			(c != nil && in.sent < c.acked+r.window() || !p.hearsUs && !p.suspected)
	}
	r.rest = lo.Ternary(last, math.MaxInt64/2, min(max(2*r.rest, r.cfg.Grace), max(maxGrace, r.cfg.Grace)))
	if r.pause(ctx, r.rest, func(peers []*peer) bool { return !last && (!in.live || lo.SomeBy(peers, needs)) }) {
		r.rest = 0
	}
}

// part ends an instance for good. The program may close the node next, so its store and its peers must know first.
func (r *runner) part() error {
	in := r.instance
	r.mu.Lock()
	again := in.finished
	in.finished = true
	r.finished.add(in.id)
	r.mu.Unlock()
	if err := r.noteFinished(); err != nil {
		return r.fail(err)
	}
	r.mu.Lock()
	in.level = allContent
	r.announce(in)
	r.mu.Unlock()
	defer context.AfterFunc(r.ctx, func() { signal(in.wake) })()
	r.pause(r.ctx, parting, func(peers []*peer) bool {
		return again || lo.EveryBy(peers, func(p *peer) bool { return p.levels[in.id] == allContent || p.finished.has(in.id) })
	})
	r.parted.Store(new(time.Now()))
	return nil
}

// Drain waits until every peer that hears from this node has ended an instance, so that the node can
// close without leaving one of them short of messages. A peer that is down makes it wait until ctx ends.
// A peer has also ended an instance that it has stopped, and may resume; [Instance.Until] waits for such a peer.
func (n *Node) Drain(ctx context.Context, instance uint64) error {
	for {
		n.mu.Lock()
		changed, drained := n.changed, n.drained(instance)
		forgotten := lo.SomeBy(lo.Values(n.peers), func(p *peer) bool { return p.done.dropped(instance) && p.cursors[instance] == nil })
		n.mu.Unlock()
		var settled <-chan time.Time
		if drained {
			settled = time.After(lastWord)
		} else if forgotten {
			return fmt.Errorf("whether instance %d has ended is not known: a node remembers the highest %d runs of consecutive IDs", instance, maxIntervals)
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

// drained reports whether every good peer that hears from this node has ended an instance. The lock must be held.
func (n *Node) drained(instance uint64) bool {
	for _, p := range n.peers {
		if c := p.cursors[instance]; n.owes(p) && !p.done.has(instance) && (c == nil || !c.done) {
			return false
		}
	}
	return true
}

// owes reports whether a peer is a good node that hears from this one.
func (n *Node) owes(p *peer) bool { return p.hearsUs && n.good(p) }

func (n *Node) good(p *peer) bool { return p.index < n.prog.Roles[p.role].Good() }

package cluster

import (
	"fmt"
	"slices"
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

// noteLevel takes a peer's level, whether or not this node has begun the instance. The lock must be held.
func (n *rawNode) noteLevel(p *peer, m message) {
	in := n.instances[m.Instance]
	over := n.finished.has(m.Instance) && (in == nil || in.ended)
	noRoom := !lo.HasKey(p.levels, m.Instance) && len(p.levels) >= 2*MaxInstances+remembered
	if len(m.Payload) != 1 || !n.good(p) || noRoom || over {
		return
	}
	p.levels[m.Instance] = m.Payload[0]
	if in != nil {
		n.rise(in)
		in.ready.raise()
	}
}

// rise works out the level of a content node, and ends its run if all are. The lock must be held.
func (n *rawNode) rise(in *instance) {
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
		in.allContent = true
		in.ready.raise()
	} else if level > int(in.level) {
		in.level = byte(level)
		n.announce(in)
	}
}

// An ending is how near a run is to its end.
type ending struct {
	content, parting bool
	again            bool          // the instance had finished before this run
	rest             time.Duration // how long it last lingered
	until            time.Time     // when its pause or its stay is over
}

func (r *runner) allAreContent() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.instance.allContent
}

// settle makes the node content, and begins its pause before the next iteration.
func (r *runner) settle(now time.Time) (task, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	in := r.instance
	if in.finished {
		return r.then((*runner).finish, nil)
	}
	if in.level == 0 {
		in.level, in.content = 1, now
		r.announce(in)
	}
	r.rise(in)
	r.rest = min(max(2*r.rest, r.grace), max(maxGrace, r.grace))
	r.until = now.Add(r.rest)
	return r.then((*runner).linger, nil)
}

// linger is that pause. There is none while a peer that is up is waiting for more. After the last iteration it lasts until the run ends.
func (r *runner) linger(now time.Time) (task, error) {
	switch {
	case r.last():
		return sleep{}, nil
	case r.rounds > 0 || r.needed(): // on a synchronous channel a pause would be taken for a crash
		r.rest = 0
	case now.Before(r.until):
		return sleep{r.until}, nil
	}
	return nil, r.learn()
}

func (r *runner) needed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	in := r.instance
	return !in.live || r.someGoodPeer(func(p *peer) bool {
		c := p.cursors[in.id]
		waits := c != nil && in.sent < c.acked+r.window() || !p.hearsUs && !p.suspected
		return waits && p.session != nil && p.levels[in.id] == 0 && !p.done.has(in.id)
	})
}

func (n *rawNode) someGoodPeer(is func(*peer) bool) bool {
	for _, p := range n.peers {
		if n.good(p) && is(p) {
			return true
		}
	}
	return false
}

// finish ends an instance for good. The program may close the node next, so its store and its peers must know first.
func (r *runner) finish(time.Time) (task, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.parting, r.again = true, r.instance.finished
	r.instance.finished = true
	r.finished.add(r.spec.ID)
	return r.then((*runner).part, saveFinished{})
}

func (r *runner) part(now time.Time) (task, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.instance.level, r.until = allContent, now.Add(parting)
	r.announce(r.instance)
	return r.then((*runner).stay, nil)
}

func (r *runner) stay(now time.Time) (task, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	id := r.spec.ID
	unaware := r.someGoodPeer(func(p *peer) bool { return p.levels[id] != allContent && !p.finished.has(id) })
	if unaware && !r.again && now.Before(r.until) {
		return sleep{r.until}, nil
	}
	return done{}, nil
}

func (n *rawNode) finishedInstances() intervals {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.finished)
}

// draining reports whether an instance is drained, and gives a channel that is closed when that may have changed.
func (n *rawNode) draining(instance uint64) (drained bool, changed <-chan struct{}, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	drained = n.drained(instance)
	for _, p := range n.peers {
		if !drained && p.done.dropped(instance) && p.cursors[instance] == nil {
			return false, nil, fmt.Errorf("whether instance %d has ended is not known: a node remembers the highest %d runs of consecutive IDs", instance, maxIntervals)
		}
	}
	return drained, n.changed, nil
}

// drained reports whether every good peer that hears from this node has ended an instance. The lock must be held.
func (n *rawNode) drained(instance uint64) bool {
	return !n.someGoodPeer(func(p *peer) bool {
		c := p.cursors[instance]
		return p.hearsUs && !p.done.has(instance) && (c == nil || !c.done)
	})
}

func (n *rawNode) good(p *peer) bool { return p.index < n.prog.Roles[p.role].Good() }

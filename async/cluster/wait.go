package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// How long a receive waits affects only how soon a protocol gets anywhere: every list of n − f or more
// messages is one that the checker has covered.

const maxGrace = 10 * time.Second

// A detector is the failure detector for one peer.
type detector struct {
	grace     time.Duration
	firstWord time.Time // when its first message came
	suspected bool      // it is disconnected, or has sent nothing since it let a grace period pass
	timedOut  bool      // a grace period has passed since the last time that it grew
}

// heard notes a message, and reports whether it is the first. A late one shows that the period was too short.
func (d *detector) heard(late bool, base time.Duration) (first bool) {
	if late && d.timedOut {
		d.grace, d.timedOut = min(2*d.grace, max(maxGrace, base)), false
	}
	if d.suspected, first = false, d.firstWord.IsZero(); first {
		d.firstWord = time.Now()
	}
	return first
}

// relax shortens the period slowly, toward twice the wait that has just been enough.
func (d *detector) relax(waited, base time.Duration) {
	d.grace -= max(d.grace-max(2*waited, base), 0) / 16
}

// await returns the list that a receive hears: all n messages, or at least n − f once the protocol's hint
// is met or the missing peers have had their grace.
func (r *runner) await(ctx context.Context, at position) ([]letter, error) {
	n, in := r.Node, r.instance
	step := n.stepAt(at)
	idle := r.machine.Idle()
	var since time.Time // when the quorum was first in
	for hinted, enough := -1, idle; ; {
		n.mu.Lock()
		if in.at = at; step.MayIdle() && !idle && !n.prog.Roles[step.From].Uneven {
			// All good senders are in this arm too, so one that plays idle must not count toward n − f.
			in.inbox[at] = slices.DeleteFunc(in.inbox[at], func(m letter) bool { return value.IsIdle(m.Value) })
		}
		heard, wait := in.inbox[at], time.Duration(-1)
		if in.since.IsZero() && len(heard) < step.Size.N {
			in.since = time.Now()
		}
		if len(heard) >= step.Delivery.Least() {
			now := time.Now()
			if since.IsZero() {
				since = now
			}
			if wait = n.patience(step, heard, since).Sub(now); enough || wait <= 0 {
				n.conclude(step.From, heard, now.Sub(since), !enough)
				delete(in.inbox, at)
				in.at, in.since = at+1, time.Time{}
				n.mu.Unlock()
				return heard, nil
			}
		}
		n.mu.Unlock()

		if wait > 0 && step.Enough != nil && len(heard) > hinted {
			var err error
			if enough, err = r.machine.Enough(valuesOf(heard)); err != nil {
				return nil, err
			}
			if hinted = len(heard); enough {
				continue
			}
		}
		if wait > 0 {
			r.timer.Reset(wait)
		}
		if <-in.wake; wait > 0 { // the timer and the end of ctx wake it too
			r.timer.Stop()
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
	}
}

func missing(p *peer, heard []letter) bool {
	return p != nil && !slices.ContainsFunc(heard, func(m letter) bool { return m.From == p.index })
}

// patience is until when a receive that has its quorum waits for the rest of a role.
func (n *Node) patience(step *core.Step, heard []letter, since time.Time) (deadline time.Time) {
	for _, p := range n.byRole[step.From] {
		// With nothing heard, even a suspect gets its period: else the node would spin through iterations alone.
		if !missing(p, heard) || p.suspected && len(heard) > 0 {
			continue
		}
		until := later(since, p.firstWord).Add(p.grace)
		if p.firstWord.IsZero() && step.Delivery.Least() == 0 {
			until = later(until, n.started.Add(n.cfg.Startup))
		}
		deadline = later(deadline, until)
	}
	return deadline
}

func later(a, b time.Time) time.Time {
	if a.Before(b) {
		return b
	}
	return a
}

// conclude tells the detectors how a receive ended.
func (n *Node) conclude(role int, heard []letter, waited time.Duration, timedOut bool) {
	for _, p := range n.byRole[role] {
		switch {
		case p == nil:
		case !missing(p, heard):
			p.relax(waited, n.cfg.Grace)
		case timedOut && waited >= p.grace:
			p.suspected, p.timedOut = true, true
		}
	}
}

package cluster

import (
	"cmp"
	"slices"
	"time"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// How long a receive waits affects only how soon a protocol gets anywhere: every list of n − f or more
// messages is one that the checker has covered.

const maxGrace = 10 * time.Second

// A detector is the failure detector for one peer.
type detector struct {
	grace     time.Duration
	lost      time.Time // when its connection last ended
	firstWord time.Time // when its first message came
	suspected bool      // it is disconnected, or has sent nothing since it let a grace period pass
	timedOut  bool      // a grace period has passed since the last time that it grew
}

// heard notes a message. A late one shows that the period was too short.
func (d *detector) heard(late bool, base time.Duration) {
	if late && d.timedOut {
		d.grace, d.timedOut = min(2*d.grace, max(maxGrace, base)), false
	}
	d.suspected = false
}

// relax shortens the period slowly, toward twice the wait that has just been enough.
func (d *detector) relax(waited, base time.Duration) {
	d.grace -= max(d.grace-max(2*waited, base), 0) / 16
}

// A receiving is how far the receive at hand has come.
type receiving struct {
	quorate time.Time // when n − f messages were first in
	hinted  int       // how many of them the protocol's hint has seen, or -1
	enough  bool      // whether that hint is met
}

// receive ends with all n messages, or with at least n − f once the protocol's hint is met or the missing peers have had their grace.
func (r *runner) receive(now time.Time) (task, error) {
	heard, until, over := r.listen(now)
	if over {
		r.note(keyOf(r.prog, r.spec.ID, r.at, slotLearn), func() []byte { return encodeHeard(heard) })
		return nil, r.hear(heard)
	}
	step := r.stepAt(r.at)
	if r.quorate.IsZero() || step.Enough == nil || len(heard) <= r.hinted {
		return sleep{until}, nil
	}
	var err error
	r.hinted = len(heard)
	r.enough, err = r.machine.Enough(valuesOf(step, heard))
	return nil, err
}

// listen looks at the inbox. If the receive is not over, it ends at the latest at until, which is zero while messages are needed.
func (r *runner) listen(now time.Time) (heard []letter, until time.Time, over bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	in, step := r.instance, r.stepAt(r.at)
	in.at = r.at
	if step.MayIdle() && !r.machine.Idle() && !r.prog.Roles[step.From].Uneven {
		// All good senders are in this arm too, so one that plays idle must not count toward n − f.
		in.inbox[r.at] = slices.DeleteFunc(in.inbox[r.at], func(m letter) bool { return value.IsIdle(m.Value) })
	}
	heard = in.inbox[r.at]
	if in.since.IsZero() && len(heard) < step.Size.N {
		in.since = now
	}
	if !quorate(step, heard) {
		return heard, time.Time{}, false
	}
	if r.quorate.IsZero() {
		r.quorate = now
	}
	until = r.patience(step, heard, r.quorate)
	switch timed := step.Delivery.Synchronous && !r.machine.Idle(); {
	case timed && r.deadline(step, heard, now).After(now):
		return heard, r.deadline(step, heard, now), false
	case step.Awaits && (!r.enough || len(heard) > r.hinted && !r.machine.Idle()):
		return heard, time.Time{}, false
	case !timed && !r.enough && until.After(now):
		return heard, until, false
	case timed:
		r.rounds++
	}
	r.conclude(step.From, heard, now.Sub(r.quorate), !r.enough)
	delete(in.inbox, r.at)
	in.at, in.since = r.at+1, time.Time{}
	return heard, until, true
}

// A clock is a run's schedule of synchronous steps. They all count from the first, since a node that has waited a step out is behind
// one that has heard all.
type clock struct {
	began  time.Time
	rounds int // those that are over
}

// A synchronous step has roundGraces grace periods. One that has heard all may end early, but by no more than maxEarly steps.
const roundGraces, maxEarly = 10, 64

// deadline is when a synchronous receive ends if no more is heard. A peer whose connection is gone gets the time of one step.
func (r *runner) deadline(step *core.Step, heard []letter, now time.Time) time.Time {
	if r.began.IsZero() {
		r.began = now
	}
	round := roundGraces * r.grace
	first := later(r.started.Add(r.startup), r.began.Add(round))
	until := r.began.Add(time.Duration(r.rounds-maxEarly) * round)
	for _, p := range r.byRole[step.From] {
		switch {
		case !missing(p, heard) || p.lied:
		case p.session != nil:
			until = later(until, first.Add(time.Duration(r.rounds)*round))
		case p.lost.IsZero():
			until = later(until, first)
		default:
			until = later(until, p.lost.Add(round))
		}
	}
	return until
}

func missing(p *peer, heard []letter) bool {
	return p != nil && !slices.ContainsFunc(heard, func(m letter) bool { return m.From == p.index })
}

// patience is until when a receive that has its quorum waits for the rest of a role.
func (n *rawNode) patience(step *core.Step, heard []letter, since time.Time) (deadline time.Time) {
	for _, p := range n.byRole[step.From] {
		// With nothing heard, even a suspect gets its period: else the node would spin through iterations alone.
		if !missing(p, heard) || p.suspected && len(heard) > 0 {
			continue
		}
		until := later(since, p.firstWord).Add(p.grace)
		if p.firstWord.IsZero() && step.Least() == 0 {
			until = later(until, n.started.Add(n.startup))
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
func (n *rawNode) conclude(role int, heard []letter, waited time.Duration, timedOut bool) {
	for _, p := range n.byRole[role] {
		switch {
		case p == nil:
		case !missing(p, heard):
			p.relax(waited, n.grace)
		case timedOut && waited >= p.grace:
			p.suspected, p.timedOut = true, true
		}
	}
}

func (n *rawNode) waiting() (waits []Wait) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, in := range n.instances {
		if len(n.prog.Steps) == 0 || in.ended || in.since.IsZero() && in.content.IsZero() {
			continue
		}
		step, heard := n.stepAt(in.at), in.inbox[in.at]
		w := Wait{in.id, n.iterationAt(in.at), step.Name, len(valuesOf(step, heard)), step.Least(), map[string]string{}, in.since}
		peers := lo.Filter(n.byRole[step.From], func(p *peer, _ int) bool { return missing(p, heard) })
		if !in.content.IsZero() {
			w = Wait{Instance: in.id, Iteration: w.Iteration, Missing: w.Missing, Since: in.content}
			peers = lo.Filter(lo.Values(n.peers), func(p *peer, _ int) bool {
				return n.good(p) && (p.levels[in.id] == 0 || p.session == nil) && !p.finished.has(in.id)
			})
		}
		for _, p := range peers {
			switch {
			case p.session == nil && p.complaint != "":
				w.Missing[p.name] = "refused: " + p.complaint
			case p.done.has(in.id):
				w.Missing[p.name] = "has ended the instance"
			case p.session == nil:
				w.Missing[p.name] = "not connected"
			default:
				w.Missing[p.name] = "connected"
			}
		}
		waits = append(waits, w)
	}
	slices.SortFunc(waits, func(a, b Wait) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.Instance, b.Instance)) })
	return waits
}

package cluster

import (
	"bytes"
	"errors"
	"reflect"
	"slices"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/value"
)

// remembered is how many ended instances a node keeps in memory, of its own and of each peer's.
const remembered = 1024

func (n *Node) read(p *peer, s *session) {
	for {
		data, err := s.recv()
		if errors.Is(err, errOversized) {
			n.count(&n.stats.Oversized)
			n.complain(p, "dropped a connection", err)
		}
		if err != nil {
			return
		}
		if err := n.accept(p, s, data); err != nil {
			n.count(&n.stats.Malformed)
			n.complain(p, "dropped a connection whose frame does not decode", err)
			return
		}
	}
}

// accept takes in one frame from p.
func (n *Node) accept(p *peer, s *session, data []byte) error {
	f, err := decodeFrame(data)
	if err != nil {
		return err
	}
	values, faults := make([]letter, len(f.Messages)), make([]*int64, len(f.Messages))
	for i, m := range f.Messages {
		if m.At != levelAt {
			values[i], faults[i] = n.parse(p, m)
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if p.session != s {
		return nil
	}
	for _, w := range f.Wants {
		n.grant(p, w)
	}
	for i, m := range f.Messages {
		if m.At == levelAt {
			n.noteLevel(p, m)
		} else if faults[i] == nil {
			faults[i] = n.deliver(p, m, values[i])
		}
		if faults[i] != nil {
			*faults[i]++
		}
	}
	return nil
}

// parse opens a message, with the sender that the connection vouches for, or returns the counter of what is wrong with it.
func (n *Node) parse(p *peer, m message) (l letter, fault *int64) {
	s := n.stepAt(m.At)
	switch {
	case oversized(m.Payload) != nil:
		return l, &n.stats.Oversized
	case !s.Carries(p.role, n.role):
		return l, &n.stats.WrongRole
	}
	if last := n.lastDecoded.Load(); last != nil && last.of == s.Msg.Type && !n.seals(s) && bytes.Equal(last.payload, m.Payload) {
		l.From, l.Value = p.index, s.Vouch(last.value, p.index, n.leaderOf(m.Instance, m.At))
		return l, nil
	}
	l, err := n.open(m.Instance, m.At, p.index, m.Payload)
	switch {
	case errors.Is(err, errEvidence):
		n.log.Debug("dropped a message", "peer", p.name, "cause", err)
		return l, &n.stats.BadEvidence
	case err != nil || !n.prog.Exist(l.Value):
		return l, &n.stats.IllTyped
	case !n.seals(s) && !value.IsIdle(l.Value):
		n.lastDecoded.Store(&coded{s.Msg.Type, l.Value, m.Payload})
	}
	if v := s.Vouch(l.Value, p.index, n.leaderOf(m.Instance, m.At)); v != l.Value {
		l = letter{Message: async.Message{From: p.index, Value: v}, payload: n.plain(s, v)}
	}
	return l, nil
}

// coded is a value with its encoding. Nodes mostly send what the others send, or what they sent
// last, so remembering the last one saves most of the decoding and encoding.
type coded struct {
	of      reflect.Type
	value   any
	payload []byte
}

// deliver puts a message in its inbox, or returns the counter of why not.
func (n *Node) deliver(p *peer, m message, l letter) *int64 {
	in := n.instances[m.Instance]
	if in == nil || !in.live || m.At >= in.at+n.window() {
		return &n.stats.TooFarAhead
	}
	late := in.ended || m.At < in.at
	if first := p.heard(late, n.cfg.Grace); first {
		for _, other := range n.instances {
			signal(other.wake)
		}
	}
	if late {
		return &n.stats.Late
	}
	if slices.ContainsFunc(in.inbox[m.At], func(held letter) bool { return held.From == p.index }) {
		return &n.stats.Duplicate
	}
	if in.inbox[m.At] = append(in.inbox[m.At], l); n.cfg.Equivocate {
		n.announce(in)
	} else if m.At == in.at && len(in.inbox[m.At]) >= n.stepAt(m.At).Delivery.Least() {
		signal(in.wake)
	}
	return nil
}

// grant notes what a peer has acknowledged, and so what it may be sent.
func (n *Node) grant(p *peer, w want) {
	c := p.cursors[w.Instance]
	switch {
	case !p.hearsUs:
		n.stats.WrongRole++
		return
	case c == nil && len(p.cursors) >= 2*MaxInstances+remembered:
		n.stats.TooFarAhead++
		return
	case c == nil:
		c = &cursor{}
		p.cursors[w.Instance] = c
	}
	if c.epoch != w.Epoch || c.done {
		c.next = 0
	}
	wasDone := c.done
	c.epoch, c.acked, c.next, c.done = w.Epoch, w.From, max(c.next, w.From), w.Done
	if !w.Done {
		p.done.remove(w.Instance)
		p.finished.remove(w.Instance)
		n.touch(p, w.Instance)
	} else if !wasDone {
		n.noteEnded(p, w.Instance)
	}
	if n.cfg.Equivocate && len(n.prog.Shown) > 0 {
		n.shadow(w)
	} else if in := n.instances[w.Instance]; in != nil {
		if n.trim(in); in.level > 0 {
			signal(in.wake)
		}
	}
}

// wakeDrains has each Drain look again.
func (n *Node) wakeDrains() {
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *Node) noteEnded(p *peer, instance uint64) {
	p.done.add(instance)
	p.done = p.done.highest()
	n.wakeDrains()
	if p.ended = append(p.ended, instance); len(p.ended) > remembered {
		if c := p.cursors[p.ended[0]]; c != nil && c.done {
			delete(p.cursors, p.ended[0])
			delete(p.dirty, p.ended[0])
		}
		p.ended = p.ended[1:]
	}
}

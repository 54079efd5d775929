package cluster

import (
	"bytes"
	"cmp"
	"errors"
	"reflect"
	"time"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/value"
)

// remembered is how many ended instances a node keeps in memory, of its own and of each peer's.
const remembered = 1024

// accept takes in one frame, and counts each message that it drops. It returns what is wrong with the evidence of any.
func (n *rawNode) accept(s *session, f frame, now time.Time) (badEvidence error) {
	p, letters, faults := s.peer, make([]letter, len(f.Messages)), make([]error, len(f.Messages))
	for i, m := range f.Messages {
		if m.At != levelAt {
			letters[i], faults[i] = n.parse(p, m)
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
	if errors.Join(faults...) != nil && !p.lied {
		p.lied = true
		n.wakeAll()
	}
	for i, m := range f.Messages {
		switch err := faults[i]; {
		case m.At == levelAt:
			n.noteLevel(p, m)
		case err == nil:
			n.deliver(p, m, letters[i], now)
		case errors.Is(err, errOversized):
			n.stats.Oversized++
		case errors.Is(err, errWrongRole):
			n.stats.WrongRole++
		case errors.Is(err, errEvidence):
			n.stats.BadEvidence++
			badEvidence = errors.Join(badEvidence, err)
		default:
			n.stats.IllTyped++
		}
	}
	return badEvidence
}

var (
	errWrongRole  = errors.New("the channel is not from its sender's role to this node's")
	errNoSuchPeer = errors.New("it names a peer that does not exist")
)

// parse opens a message, with the sender that the connection vouches for.
func (n *rawNode) parse(p *peer, m message) (l letter, _ error) {
	s := n.stepAt(m.At)
	switch {
	case oversized(m.Payload) != nil:
		return l, errOversized
	case !s.Carries(p.role, n.role):
		return l, errWrongRole
	}
	if last := n.lastDecoded.Load(); last != nil && last.of == s.Msg.Type && !n.seals(s) && bytes.Equal(last.payload, m.Payload) {
		l.From, l.Value = p.index, s.Vouch(last.value, p.index, n.leaderOf(m.Instance, m.At))
		return l, nil
	}
	l, err := n.open(m.Instance, m.At, p.index, m.Payload)
	if err != nil || !n.prog.Exist(l.Value) {
		return l, cmp.Or(err, errNoSuchPeer)
	}
	if !n.seals(s) && !value.IsIdle(l.Value) {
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

// deliver puts a message in its inbox, or counts why not.
func (n *rawNode) deliver(p *peer, m message, l letter, now time.Time) {
	in := n.instances[m.Instance]
	if in == nil || !in.live || m.At >= in.at+n.window() {
		n.stats.TooFarAhead++
		return
	}
	if p.firstWord.IsZero() {
		p.firstWord = now
		n.wakeAll()
	}
	late := in.ended || m.At < in.at
	p.heard(late, n.grace)
	switch {
	case late:
		n.stats.Late++
	case !missing(p, in.inbox[m.At]):
		n.stats.Duplicate++
	default:
		in.inbox[m.At] = append(in.inbox[m.At], l)
		n.voice.delivered(in, m.At)
	}
}

// grant notes what a peer has acknowledged, and so what it may be sent.
func (n *rawNode) grant(p *peer, w want) {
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
	n.voice.granted(w)
}

// wakeDrains has each Drain look again.
func (n *rawNode) wakeDrains() {
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *rawNode) noteEnded(p *peer, instance uint64) {
	p.done.add(instance)
	p.done = p.done.highest()
	n.wakeDrains()
	p.ended = append(p.ended, instance)
	if len(p.ended) > remembered {
		if c := p.cursors[p.ended[0]]; c != nil && c.done {
			delete(p.cursors, p.ended[0])
			delete(p.dirty, p.ended[0])
		}
		p.ended = p.ended[1:]
	}
}

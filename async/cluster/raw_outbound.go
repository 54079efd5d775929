package cluster

import (
	"cmp"
	"slices"
)

// maxOutbox is how many of an instance's unacknowledged messages stay in memory. Older ones are read
// back from the store. A volatile node has lost them, and to a peer that far behind it looks crashed.
const maxOutbox = 1024

func (n *rawNode) window() position { return position(MaxAhead * len(n.prog.Steps)) }

// nextFrame takes what is waiting to go to a peer, up to a frame's worth.
func (n *rawNode) nextFrame(s *session) (f frame, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := s.peer
	if p.session != s {
		return f, errBroken
	}
	size := 0
	full := func() bool { return size >= batchBytes || len(f.Wants) == batchItems || len(f.Messages) == batchItems }
	first := min(len(p.farewells), batchItems)
	f.Wants, p.farewells = slices.Clone(p.farewells[:first]), p.farewells[first:]
	if full() {
		s.ready.raise()
		return f, nil
	}
	for id := range p.dirty {
		if w, ok := n.wantOf(n.instances[id], p); ok {
			f.Wants = append(f.Wants, w)
		}
		if in := n.instances[id]; in != nil && in.level > in.toldLevel[p] {
			in.toldLevel[p], f.Messages = in.level, append(f.Messages, message{id, levelAt, []byte{in.level}})
		}
		for c := p.cursors[id]; c != nil && !c.done && c.next < c.acked+n.window() && !full(); c.next++ {
			if !n.stepAt(c.next).Carries(n.role, p.role) {
				continue
			}
			payload, pending, err := n.voice.sentAt(id, c.next, p)
			if err != nil {
				return f, err
			}
			if pending {
				break
			}
			if payload != nil {
				f.Messages, size = append(f.Messages, message{Instance: id, At: c.next, Payload: payload}), size+len(payload)
			}
		}
		if full() {
			s.ready.raise()
			break
		}
		delete(p.dirty, id)
	}
	return f, nil
}

// wantOf is what to tell p about an instance, if it has not been told recently enough.
func (n *rawNode) wantOf(in *instance, p *peer) (want, bool) {
	speaks := in != nil && (in.live || in.ended && in.finished)
	if !speaks || !p.weHear {
		return want{}, false
	}
	w := want{Instance: in.id, Epoch: in.epoch, From: in.durable, Done: in.ended}
	if told, ok := in.told[p]; ok && told == w {
		return want{}, false
	}
	in.told[p] = w
	return w, true
}

// trim drops from an instance's outbox what every receiver has acknowledged, but for the newest
// message, which release may send late.
func (n *rawNode) trim(in *instance) {
	for len(in.outbox) > 1 {
		m := in.outbox[0]
		if len(in.outbox) <= maxOutbox && slices.ContainsFunc(n.byRole[n.stepAt(m.At).To], func(p *peer) bool {
			if p == nil || !p.hearsUs || !n.good(p) {
				return false
			}
			c := p.cursors[in.id]
			return c == nil || (!c.done || n.stored == nil) && c.acked <= m.At // it may have only stopped
		}) {
			return
		}
		in.outbox[0], in.outbox = message{}, in.outbox[1:]
	}
}

// honest is the voice of a good node: it says what its runs have released.
type honest struct{ *rawNode }

func (n honest) granted(w want) {
	if in := n.instances[w.Instance]; in != nil {
		n.trim(in)
		if in.level > 0 {
			in.ready.raise()
		}
	}
}

func (n honest) delivered(in *instance, at position) {
	if at == in.at && quorate(n.stepAt(at), in.inbox[at]) {
		in.ready.raise()
	}
}

// sentAt keeps the payload of an addressed message from a peer that it is not for.
func (n honest) sentAt(id uint64, at position, to *peer) (payload []byte, pending bool, err error) {
	s := n.stepAt(at)
	payload, pending, err = n.released(id, at)
	if s.Address == nil || payload == nil || err != nil {
		return payload, pending, err
	}
	l, err := n.open(id, at, n.index, payload)
	if err != nil || s.Redact(l.Value, to.index) == l.Value {
		return payload, false, err
	}
	return n.plain(s, s.Nothing()), false, nil
}

func (n honest) released(id uint64, at position) (payload []byte, pending bool, err error) {
	in := n.instances[id]
	if in != nil && in.live {
		if at >= in.sent {
			return nil, true, nil
		}
		if i, ok := slices.BinarySearchFunc(in.outbox, at, func(m message, at position) int { return cmp.Compare(m.At, at) }); ok {
			return in.outbox[i].Payload, false, nil
		}
	}
	if n.stored == nil {
		return nil, in == nil || !in.live, nil
	}
	// An instance goes live before it writes, so whatever is found here is a finished write.
	payload, err = n.stored(keyOf(n.prog, id, at, slotSend))
	return payload, payload == nil, err
}

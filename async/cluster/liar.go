package cluster

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"maps"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A liar is the voice of a node that equivocates, for tests of a cluster. It runs no machine, and answers each peer's wants with
// forgeries. In a protocol with certificates it listens too, and shows those that it can assemble, and ones that are spoilt in
// each way that a receiver must notice.
type liar struct {
	*rawNode
	shown int // certificates
}

func (n *liar) delivered(in *instance, _ position) { n.announce(in) }

// granted follows an instance as far as a peer has got in it.
func (n *liar) granted(w want) {
	if len(n.prog.Shown) == 0 {
		return
	}
	in := n.instances[w.Instance]
	if in == nil {
		in = n.newInstance(w.Instance)
		in.live = true
	}
	if in.ended {
		return
	}
	in.durable = max(in.durable, w.From)
	in.at = in.durable - min(in.durable, n.window()/2)
	maps.DeleteFunc(in.inbox, func(at position, _ []letter) bool { return at+n.window() < in.at })
	n.announce(in)
	if n.drained(in.id) {
		n.remember(in)
	}
}

// The ways to spoil a proof.
const (
	spoilForged = iota
	spoilShort
	spoilSignedTwice
	spoilChannel
	spoilRound
	spoilInstance
	spoilCluster
	spoilWays
)

// spoil is p, which has a message, with one thing wrong. The last four ways replace a signature by one that the
// liar has really made, for something else.
func (n *rawNode) spoil(p proof, instance uint64, way int) proof {
	p.Messages = slices.Clone(p.Messages)
	elsewhere, at := n.notary, p.At
	switch way {
	case spoilForged:
		p.Messages[0].Signature = bytes.Repeat([]byte{7}, ed25519.SignatureSize)
		return p
	case spoilShort:
		p.Messages = p.Messages[:max(n.stepAt(at).Delivery.Least()-1, 0)]
		return p
	case spoilSignedTwice:
		p.Messages = append(p.Messages[:max(len(p.Messages)-1, 1)], p.Messages[0])
		return p
	case spoilChannel:
		at++
	case spoilRound:
		at += position(len(n.prog.Steps))
	case spoilInstance:
		instance++
	case spoilCluster:
		elsewhere.cluster[0]++
	}
	own := &p.Messages[max(slices.IndexFunc(p.Messages, func(m signed) bool { return m.From == n.index }), 0)]
	own.From, own.Signature = n.index, elsewhere.sign(instance, at, own.Value)
	return p
}

// loot is the certificates that a liar has from the last two iterations before a position, with those that they rest on.
func (n *liar) loot(in *instance, before position) wallet {
	w := wallet{}
	for at := before - min(before, position(2*len(n.prog.Steps))); at < before; at++ {
		s, heard := n.stepAt(at), in.inbox[at]
		for _, l := range heard {
			w.add(l.wallet)
		}
		if !s.Certifies() {
			continue
		}
		sent := make([]any, s.Size.Good())
		for _, l := range heard {
			sent[l.From] = l.Value
		}
		var signers []int
		if s.From == n.role {
			signers = []int{n.index}
		}
		_, lists := adversary.Assemblies(n.prog, s, n.iterationAt(at), n.leaderOf(in.id, at), sent, signers, s.Domain, func() {})
		for _, list := range lists {
			n.keep(w, at, lo.Map(list, func(m core.Envelope, _ int) letter {
				v := encodeValue(m.Value)
				own := letter{Message: async.Message{From: m.From, Value: m.Value}, signed: signed{From: m.From, Value: v, Signature: n.sign(in.id, at, v)}}
				return lo.FindOrElse(heard, own, func(l letter) bool { return l.From == m.From })
			}))
		}
	}
	return w
}

// sentAt is pending until some good node has got that far, if the message is to have certificates.
func (n *liar) sentAt(id uint64, at position, to *peer) (payload []byte, pending bool, err error) {
	defer core.Catch(&err)
	s, now, w := n.stepAt(at), n.iterationAt(at), wallet{}
	if in := n.instances[id]; len(s.Shows) > 0 && in != nil && !in.ended && lo.SomeBy(lo.Values(n.peers), func(p *peer) bool { return p.weHear }) {
		if lo.Max(lo.Keys(in.inbox)) < at {
			return nil, true, nil
		}
		w = n.loot(in, at)
	}
	// With rounds, it forges the one before this iteration, this one and the next.
	certs := slices.SortedFunc(maps.Keys(w), func(a, b any) int {
		return cmp.Or(adversary.Issued(n.prog, a)-adversary.Issued(n.prog, b), value.Compare(a, b))
	})
	domain, ok := adversary.Forgeries(n.prog, s, lo.Compact([]int{now - 1, now, now + 1}), certs)
	if !ok {
		domain = s.Domain
	}
	if shows := lo.Filter(domain, func(v any, _ int) bool { return len(value.Certs(v)) > 0 }); len(shows) > 0 {
		domain = shows
	}
	v := s.Redact(domain[(at+position(to.index))%position(len(domain))], to.index)
	if s.Certifies() && s.Leader > 0 {
		v = s.Vouch(v, n.index, n.leaderOf(id, at))
	}
	if !n.seals(s) {
		return encodeValue(v), false, nil
	}
	out, err := n.pack(id, at, v, w)
	if last := len(out.Proofs) - 1; last >= 0 && len(out.Proofs[last].Messages) > 0 {
		n.shown++
		if n.shown%2 == 0 {
			out.Proofs[last] = n.spoil(out.Proofs[last], id, n.shown/2%spoilWays)
		}
	}
	return encode(out), false, err
}

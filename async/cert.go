package async

import (
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/lockstep/lockstep/internal/network"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Byzantine nodes pool what they know. They have each certificate that a good node has got, and can assemble others
// from what has been sent. A receiver takes one only if it was made at an earlier step than the one that shows it.

func (s *System) knows(c *channel) func(cert any) bool {
	return func(cert any) bool {
		issued, known := s.known[cert]
		return known && issued < c.position || s.facts.Start != nil && value.RoundOf(cert) <= s.facts.Start.After
	}
}

// An issue is a certificate with a position that gives it.
type issue struct {
	cert     any
	position int
}

// learn notes a certificate, unless it is nil or an earlier position has given it.
func (s *System) learn(cert any, position int) {
	if first, known := s.known[cert]; cert != nil && (!known || position < first) {
		s.known[cert], s.certs = position, append(s.certs, issue{cert, position})
	}
}

// forget keeps only the first certificates.
func (s *System) forget(kept int) {
	if kept == len(s.certs) {
		return
	}
	s.certs = s.certs[:kept]
	clear(s.known)
	for _, i := range s.certs {
		s.known[i.cert] = i.position
	}
}

// assemble is the rule for KindAssemble.
func (s *System) assemble(l *Label) error {
	c := s.named(l.Iteration, l.Channel)
	if c == nil || !c.step.Certifies() || !slices.ContainsFunc(s.prog.Roles, func(r core.Role) bool { return r.B > 0 }) {
		return s.refuse(l, "there is no such certified channel, or no Byzantine node")
	}
	list := lo.Map(l.Heard, func(m Message, _ int) core.Envelope {
		return core.Envelope{From: m.From, Iteration: c.iteration, Value: m.Value}
	})
	if err := s.listener.Check(network.Loose(c.step), 0, c.iteration, list, c.name); err != nil {
		return s.refuse(l, err.Error())
	}
	if len(c.step.Delivered(list)) < c.step.LeastAt(c.step.Loneliest()) {
		return s.refuse(l, "the list weighs less than n − f")
	}
	for _, m := range l.Heard {
		if m.From < len(c.sent) && (c.sent[m.From] != m.Value || !adversary.Vouches(s.prog, c.step, m.Value)) {
			return s.refuse(l, fmt.Sprintf("%s has not signed %s", c.name(m.From), value.Format(m.Value)))
		}
		if m.From >= len(c.sent) {
			if reason := adversary.Forbids(s.prog, c.step, m.Value, m.From, s.speaker(c), s.knows(c)); reason != "" {
				return s.refuse(l, reason)
			}
		}
	}
	if leader := s.leader(c); leader != nil && c.sender.Good() == 0 && lo.SomeBy(l.Heard, func(m Message) bool { return m.Value != c.step.Nothing() }) {
		*leader = s.speaker(c) + 1
	}
	s.learn(c.step.Certify(s.facts.Start.Offset()+c.iteration, c.values(l.Heard)), c.position)
	s.trace.labels = append(s.trace.labels, *l)
	return nil
}

// values is the list that a fold is given.
func (c *channel) values(heard []Message) (list []any) {
	for _, m := range heard {
		list = c.step.Deliver(list, m.From, m.Value)
	}
	return list
}

func assembly(c *channel, heard []Message) *Label {
	return &Label{Kind: KindAssemble, Iteration: c.iteration, Channel: c.step.Name, Heard: heard}
}

// A scheduler's liars choose among the newest certificates and one other, and try a few lists on each channel.
const newestCerts, assemblyTries = 6, 3

// showable lists some certificates that liars can show on c. They first try to assemble more.
func (q *schedule) showable(c *channel) ([]any, error) {
	if len(c.step.Shows) == 0 {
		return nil, nil
	}
	for _, past := range q.channels[max(c.position-2*len(q.prog.Steps), 0):c.position] {
		if err := q.assembleOn(past); err != nil {
			return nil, err
		}
	}
	return q.someKnown(c), nil
}

func (q *schedule) assembleOn(c *channel) error {
	if c == nil || !adversary.Leaks(q.prog, c.step) || q.tried[c.position] == len(c.senders)+1 {
		return nil
	}
	q.tried[c.position] = len(c.senders) + 1
	for range assemblyTries {
		if err := q.tryAssembly(c); err != nil {
			return err
		}
	}
	return nil
}

func (q *schedule) someKnown(c *channel) []any {
	knows := q.knows(c)
	certs := lo.FilterMap(q.certs, func(i issue, _ int) (any, bool) {
		return i.cert, knows(i.cert) && q.known[i.cert] == i.position && slices.Contains(c.step.Shows, reflect.TypeOf(i.cert))
	})
	if older := len(certs) - newestCerts; older > 0 {
		return append(certs[older:], q.pick(certs[:older]))
	}
	return certs
}

// tryAssembly has the liars back one message, and takes as few others as it can.
func (q *schedule) tryAssembly(c *channel) error {
	pool := lo.FilterMap(c.senders, func(from, _ int) (Message, bool) {
		return Message{from, c.sent[from]}, adversary.Vouches(q.prog, c.step, c.sent[from])
	})
	if len(c.values(pool))+c.sender.Weigh(c.step.Liars()) < c.step.Least() {
		return nil
	}
	var backed any
	if len(pool) > 0 {
		backed = pool[q.draw(len(pool))].Value
	}
	var list []Message
	for _, liar := range c.step.Liars() {
		domain := q.forgeries(c.position%len(q.prog.Steps), q.someKnown(c))
		lie := q.pick(domain)
		if slices.Contains(domain, backed) {
			lie = backed
		}
		list = append(list, Message{liar, c.step.Vouch(lie, liar, q.speaker(c))})
	}
	same, others := lo.FilterReject(pool, func(m Message, _ int) bool { return m.Value == backed })
	for list = append(list, same...); len(c.values(list)) < c.step.Least(); {
		i := q.draw(len(others))
		list, others = append(list, others[i]), slices.Delete(others, i, i+1)
	}
	if cert := c.step.Certify(c.iteration, c.values(list)); cert == nil || lo.ValueOr(q.known, cert, math.MaxInt) <= c.position {
		return nil
	}
	return q.step(assembly(c, list))
}

// A recipe is how to assemble a certificate.
type recipe struct {
	cert any
	*Label
}

// recipes lists all the certificates that liars can assemble now, on the channels before a position.
func (x *explorer) recipes(before int) (all []recipe) {
	if len(x.prog.Shown) == 0 {
		return nil
	}
	var key []byte
	for position := range before {
		key = append(key, 0)
		if !adversary.Leaks(x.prog, &x.prog.Steps[position%len(x.prog.Steps)]) {
			continue
		}
		c := x.channel(position/len(x.prog.Steps), position%len(x.prog.Steps))
		for _, v := range c.sent {
			key = binary.AppendUvarint(key, x.id(v))
		}
		leader := x.speaker(c) + 1
		key = binary.AppendUvarint(key, uint64(leader))
		own, known := x.assembled[string(key)]
		if !known {
			forgeries := x.forgeries(c.position%len(x.prog.Steps), certsOf(all))
			certs, lists := adversary.Assemblies(x.prog, c.step, c.iteration, leader-1, c.sent, c.step.Liars(), forgeries, func() { x.work++ })
			for i, list := range lists {
				own = append(own, recipe{certs[i], assembly(c, lo.Map(list, func(m core.Envelope, _ int) Message { return Message{m.From, m.Value} }))})
			}
			x.assembled[string(key)] = own
		}
		all = append(all, own...)
	}
	return all
}

func certsOf(recipes []recipe) []any {
	return lo.Uniq(lo.Map(recipes, func(r recipe, _ int) any { return r.cert }))
}

// procure has liars assemble the certificates in a value that they do not have yet.
func (x *explorer) procure(v any, before int) error {
	for _, cert := range value.Certs(v) {
		if lo.ValueOr(x.known, cert, before) < before {
			continue
		}
		r, _ := lo.Find(x.recipes(before), func(r recipe) bool { return r.cert == cert })
		for _, m := range r.Heard {
			if err := x.procure(m.Value, x.named(r.Iteration, r.Channel).position); err != nil {
				return err
			}
		}
		if err := x.step(r.Label); err != nil {
			return err
		}
	}
	return nil
}

// showable lists all the certificates that liars can show on c now.
func (x *explorer) showable(c *channel) []any {
	if len(c.step.Shows) == 0 {
		return nil
	}
	return certsOf(x.recipes(c.position))
}

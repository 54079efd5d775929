package cluster

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/lockstep/lockstep/internal/network"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// In a protocol with certificates, each message that is certified is signed, and each certificate travels with the
// signed messages that make it. A receiver checks those, and derives the claim again.

// Keys is what a node needs if its protocol has a [sync.Certify]. The public keys are the cluster's identity, so give
// each cluster its own.
type Keys struct {
	Private ed25519.PrivateKey
	Public  map[string]ed25519.PublicKey // of every node, by name
}

func (k Keys) check(p *core.Program, name string) error {
	for _, node := range p.NodeNames() {
		if len(k.Public[node]) != ed25519.PublicKeySize {
			return fmt.Errorf("protocol %s has certificates, so it needs Keys with an Ed25519 public key for %s", p.Name, node)
		}
	}
	if len(lo.UniqBy(p.NodeNames(), func(node string) string { return string(k.Public[node]) })) < len(p.NodeNames()) {
		return errors.New("two nodes have the same public key, so one could sign as both")
	}
	if len(k.Private) != ed25519.PrivateKeySize || !k.Public[name].Equal(k.Private.Public()) {
		return fmt.Errorf("the signing key does not belong to the public key of %s", name)
	}
	return nil
}

// sealed is the payload of a message that is certified, or whose type can hold a certificate.
type sealed struct {
	_                struct{} `cbor:",toarray"`
	Value, Signature []byte
	Proofs           []proof // each after those that its own messages need
}

type proof struct {
	_        struct{} `cbor:",toarray"`
	At       position
	Messages []signed
}

type signed struct {
	_                struct{} `cbor:",toarray"`
	From             int
	Value, Signature []byte
}

// A letter is a message that has been opened.
type letter struct {
	async.Message
	payload []byte // if it was sealed
	signed  signed
	wallet  wallet
}

// A wallet has the evidence for some certificates, and for all those in that.
type wallet map[any]evidence

type evidence struct {
	proof
	heard []async.Message
}

// add takes in what another wallet has. The first evidence for a certificate stays.
func (w wallet) add(other wallet) {
	for cert, e := range other {
		if !lo.HasKey(w, cert) {
			w[cert] = e
		}
	}
}

// behind lists the certificates that some values rest on, each after those that it needs.
func (w wallet) behind(values ...any) (order []any, err error) {
	seen := map[any]bool{}
	var need func(values []any)
	need = func(values []any) {
		for _, cert := range value.Certs(values...) {
			if !lo.HasKey(w, cert) {
				err = fmt.Errorf("there is no evidence for the certificate %s", value.Format(cert))
			} else if !seen[cert] {
				seen[cert] = true
				need(lo.Map(w[cert].heard, func(m async.Message, _ int) any { return m.Value }))
				order = append(order, cert)
			}
		}
	}
	need(values)
	return order, err
}

// A notary seals and opens the messages of one cluster.
type notary struct {
	prog    *core.Program
	keys    Keys
	cluster [sha256.Size]byte
}

func newNotary(p *core.Program, s system, private ed25519.PrivateKey) notary {
	return notary{p, Keys{private, s.Keys}, sha256.Sum256(encode(s))}
}

func (y notary) stepAt(at position) *core.Step { return &y.prog.Steps[at%position(len(y.prog.Steps))] }

func (y notary) iterationAt(at position) int {
	return int(min(at/position(len(y.prog.Steps)), 1<<30)) + 1
}

// leaderOf is the leader at a Lead step, or the one that may speak on a channel. Leaders take turns, and each
// instance starts one further on.
func (y notary) leaderOf(instance uint64, at position) int {
	steps, s := position(len(y.prog.Steps)), y.stepAt(at)
	if s.Kind != core.Lead && s.Leader == 0 {
		return -1
	}
	lead := int(at % steps)
	if s.Kind != core.Lead {
		lead = s.Leader - 1
	}
	// A Lead moves on by one in each iteration, so that each of the body's comes to every node. Those of Rotate follow one another.
	stride, earlier := 1, lo.CountBy(y.prog.Steps[:lead], func(other core.Step) bool { return other.Kind == core.Lead && other.To == s.From })
	if y.prog.Steps[lead].Turn != nil {
		turns := network.Turns(y.prog, s.From)
		stride, earlier = len(turns), slices.Index(turns, lead)
	}
	nodes := uint64(y.prog.Roles[s.From].N)
	return int((instance%nodes + at/steps%nodes*uint64(stride) + uint64(earlier)) % nodes)
}

func (y notary) seals(s *core.Step) bool {
	return y.keys.Public != nil && (s.Certifies() || len(value.CertTypes(s.Payload())) > 0)
}

// statement is what a signature covers. A position names the channel and the round.
func (y notary) statement(instance uint64, at position, v []byte) []byte {
	text := append([]byte("lockstep message 1\x00"), y.cluster[:]...)
	return append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(text, instance), at), v...)
}

func (y notary) sign(instance uint64, at position, v []byte) []byte {
	return ed25519.Sign(y.keys.Private, y.statement(instance, at, v))
}

// pack is a message as it is sealed, with the evidence for its certificates.
func (y notary) pack(instance uint64, at position, v any, w wallet) (sealed, error) {
	certs, err := w.behind(v)
	out := sealed{Value: encodeValue(v), Proofs: lo.Map(certs, func(cert any, _ int) proof { return w[cert].proof })}
	if y.stepAt(at).Certifies() {
		out.Signature = y.sign(instance, at, out.Value)
	}
	return out, err
}

// oversized holds a signed message to its share of a message, so that a liar cannot make a good node's evidence too large to send.
func (y notary) oversized(s *core.Step, v []byte) error {
	signers := lo.SumBy(y.prog.Steps, func(s core.Step) int {
		if s.Certifies() {
			return s.Size.N
		}
		return 0
	})
	if share := MaxMessageBytes / max(evidenceRoom*signers, 1); s.Certifies() && len(v) > share {
		return fmt.Errorf("takes %d bytes, and the limit for a signed message is %d", len(v), share)
	}
	return oversized(v)
}

// evidenceRoom is how many of the largest proofs of each certified channel would fill a message.
const evidenceRoom = 8

// plain is the payload of a message without a certificate, on a channel that is not certified.
func (y notary) plain(s *core.Step, v any) []byte {
	if y.seals(s) {
		return encode(sealed{Value: encodeValue(v)})
	}
	return encodeValue(v)
}

var errEvidence = errors.New("its signatures do not hold")

// open reads a payload. Its error has errEvidence in it if a signature or a certificate is not sound.
func (y notary) open(instance uint64, at position, from int, payload []byte) (l letter, err error) {
	s := y.stepAt(at)
	l.From = from
	if !y.seals(s) {
		l.Value, err = decodeFor(s, payload)
		return l, err
	}
	var in sealed
	if err := decoder.Unmarshal(payload, &in); err != nil {
		return l, err
	}
	l.payload, l.signed, l.wallet = payload, signed{From: from, Value: in.Value, Signature: in.Signature}, wallet{}
	for _, p := range in.Proofs {
		if err := y.admit(instance, p, l.wallet); err != nil {
			return l, fmt.Errorf("%w: %w", errEvidence, err)
		}
	}
	l.Value, err = y.read(instance, at, l.signed, l.wallet)
	return l, err
}

// read is the value of one message, whose certificates must be in a wallet and from earlier steps.
func (y notary) read(instance uint64, at position, m signed, w wallet) (any, error) {
	s := y.stepAt(at)
	if m.From < 0 || m.From >= s.Size.N {
		return nil, fmt.Errorf("%w: there is no sender %d", errEvidence, m.From)
	}
	name := y.prog.Roles[s.From].Node(m.From)
	if s.Certifies() && !ed25519.Verify(y.keys.Public[name], y.statement(instance, at, m.Value), m.Signature) {
		return nil, fmt.Errorf("%w: %s has not signed this on %s in iteration %d", errEvidence, name, s.Name, y.iterationAt(at))
	}
	if err := y.oversized(s, m.Value); err != nil {
		return nil, err
	}
	v, err := decodeFor(s, m.Value)
	if err != nil || !y.prog.Exist(v) {
		return nil, cmp.Or(err, errNoSuchPeer)
	}
	for _, cert := range value.Certs(v) {
		if e, ok := w[cert]; !ok || e.At >= at {
			return nil, fmt.Errorf("%w: no earlier messages make %s", errEvidence, value.Format(cert))
		}
	}
	if s.Certifies() && s.Leader > 0 && s.Vouch(v, m.From, y.leaderOf(instance, at)) != v {
		return nil, fmt.Errorf("%w: %s does not lead", errEvidence, name)
	}
	if s.Stamp != nil {
		v = s.Vouch(v, m.From, -1)
	}
	return v, nil
}

// admit checks a proof, and adds its certificate to a wallet.
func (y notary) admit(instance uint64, p proof, w wallet) (err error) {
	defer core.Catch(&err) // the author's function may panic on what a liar has signed
	s := y.stepAt(p.At)
	if !s.Certifies() || p.At/position(len(y.prog.Steps)) >= 1<<30 {
		return errors.New("a proof is from a step that gives no certificate")
	}
	list := lo.Map(p.Messages, func(m signed, _ int) core.Envelope { return core.Envelope{From: m.From} })
	if err := new(netwk.Hearing[any]).Check(network.Loose(s), 0, 0, list, y.prog.Roles[s.From].Node); err != nil {
		return err
	}
	e, values := evidence{proof: p}, []any(nil)
	for _, m := range p.Messages {
		v, err := y.read(instance, p.At, m, w)
		if err != nil || !adversary.Vouches(y.prog, s, v) {
			return cmp.Or(err, errors.New("a signer was idle"))
		}
		e.heard, values = append(e.heard, async.Message{From: m.From, Value: v}), s.Deliver(values, m.From, v)
	}
	if len(values) < s.Least() {
		return errors.New("its signers weigh less than n − f")
	}
	cert := s.Certify(y.iterationAt(p.At), values)
	if cert == nil || lo.HasKey(w, cert) {
		return errors.New("a proof makes no claim, or one that another has made")
	}
	w[cert] = e
	return nil
}

// keep adds to a wallet all that some letters bring, and the certificate that they make at a position, if any.
func (y notary) keep(w wallet, at position, heard []letter) {
	for _, l := range heard {
		w.add(l.wallet)
	}
	if s := y.stepAt(at); s.Certifies() {
		if cert := s.Certify(y.iterationAt(at), valuesOf(s, heard)); cert != nil {
			w.add(wallet{cert: {
				proof{At: at, Messages: lo.Map(heard, func(l letter, _ int) signed { return l.signed })}, messagesOf(heard),
			}})
		}
	}
}

func messagesOf(heard []letter) []async.Message {
	return lo.Map(heard, func(l letter, _ int) async.Message { return l.Message })
}

// valuesOf is the list that a fold is given.
func valuesOf(s *core.Step, heard []letter) []any {
	list := make([]any, 0, len(heard))
	for _, l := range heard {
		list = s.Deliver(list, l.From, l.Value)
	}
	return list
}

// quorate reports whether some messages are n − f.
func quorate(s *core.Step, heard []letter) bool {
	return lo.SumBy(heard, func(l letter) int { return s.Weight(l.From) }) >= s.Least()
}

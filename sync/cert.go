package sync

import (
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/value"
)

type cert[C comparable] = value.Cert[C]

// Cert is evidence that some receiver could have heard messages that make a claim, in a certain round. Only [Certify]
// makes one, and any node can pass it on and trust it. The zero Cert proves nothing.
type Cert[C comparable] struct{ cert[C] }

// Claim is what c proves, or None for the zero Cert.
func (c Cert[C]) Claim() Option[C] {
	claim, _, ok := value.Read(c.cert)
	return SomeIf(ok, claim)
}

// Round is the iteration whose messages c is made of, or the zero Round for the zero Cert.
func (c Cert[C]) Round() Round {
	_, round, _ := value.Read(c.cert)
	return Round{round}
}

// In is c's claim if c is of the given round, and else None. A liar can replay an old certificate.
func (c Cert[C]) In(round Round) Option[C] {
	return c.Claim().Filter(func(C) bool { return c.Round() == round })
}

// Later is other if its round is after c's, and else c.
func (c Cert[C]) Later(other Cert[C]) Cert[C] {
	if other.Round().After(c.Round()) {
		return other
	}
	return c
}

// String prints "⟨true, round 2⟩" or "⟨⟩", for people. It is an error for a protocol to depend on it.
func (c Cert[C]) String() string { return value.Format(c) }

// Certify is a [Gather] of signed messages. Each receiver gets a certificate of what claim makes of them, or the zero
// Cert if that is None. A Byzantine node can show any certificate that some receiver could have got here, in this
// iteration or an earlier one, and no other. The type C names the channel, so no two channels may have the same one.
// The copies that [Repeat] or [Call] makes of one do share it, so a claim that must name its slot has that in it.
func Certify[R, S any, M, C comparable](channel string, msg At[S, M], claim func(heard Tally[M]) Option[C]) Prog[At[R, Cert[C]]] {
	fn := core.NewFunc(claim, nil)
	fn.Certifies = true
	fn.Gather = func(now any, heard *counts.Multiset) any {
		if c, ok := claim(tallyOf[M](heard)).Get(); ok {
			return Cert[C]{value.Attest(c, now.(Round).round)}
		}
		return Cert[C]{}
	}
	return comm[R, Cert[C]](channel, msg, Now[R]().expr, nil, fn)
}

package oracle

import (
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

type (
	// A is the first role.
	A struct{}
	// B is the second.
	B struct{}
	// C is the third.
	C struct{}
)

type (
	none   = struct{}
	peer   = sync.Peer[A]
	first  = sync.Cert[bool]
	second = sync.Cert[first]
)

type certs struct {
	A first
	B second
}

// typed is Value in the product's types. A part that it does not have is none.
type typed[R, P, C comparable] struct {
	Bit   bool
	Round R
	Peer  P
	Certs C
}

type (
	whole = typed[sync.Round, peer, certs]
	bare  = typed[none, none, none]
)

// A holder is any typed.
type holder interface {
	comparable
	whole() whole
	narrow(whole) any
}

func (v typed[R, P, C]) whole() whole { return convert[sync.Round, peer, certs](v) }

func (typed[R, P, C]) narrow(v whole) any { return convert[R, P, C](v) }

func convert[R, P, C, S, Q, D comparable](v typed[S, Q, D]) (out typed[R, P, C]) {
	out.Bit = v.Bit
	out.Round, _ = any(v.Round).(R)
	out.Peer, _ = any(v.Peer).(P)
	out.Certs, _ = any(v.Certs).(C)
	return out
}

// as is the parts of v that an H has.
func as[H, V holder](v V) (out H) { return out.narrow(v.whole()).(H) }

func (p *Program) typedRow(t Table, x, y whole) row {
	a, b := x.Certs, y.Certs
	return t.row(x.Bit, y.Bit, x.Round.Before(y.Round), x.Round.After(y.Round), p.Follows && x.Round.Follows(y.Round), x.Peer == y.Peer, x.Peer == peer{},
		a.A.Claim().Or(false), a.A.Round().Before(b.A.Round()), a.A == first{}, a.B.Round().Before(b.B.Round()), b.B.Claim().Or(first{}) == a.A)
}

func (p *Program) typedApply(t Table, x, y whole) whole {
	r := p.typedRow(t, x, y)
	return whole{r.bit, [...]sync.Round{x.Round, y.Round, {}}[r.round], [...]peer{x.Peer, y.Peer, {}}[r.peer], certs{
		[...]first{x.Certs.A, y.Certs.A, y.Certs.B.Claim().Or(first{})}[r.a], [...]second{x.Certs.B, y.Certs.B}[r.b],
	}}
}

func function[V holder](p *Program, t Table) func(x, y V) V {
	return func(x, y V) V { return as[V](p.typedApply(t, x.whole(), y.whole())) }
}

// plain is v as the literal meaning has it.
func plain(v whole) Value {
	number := func(name any) int8 { return int8(value.Parts(name)[0].(int)) }
	unseal := func(c first) First { return First{number(c.Round()), c.Claim().Or(false)} }
	return Value{v.Bit, number(v.Round), number(v.Peer), unseal(v.Certs.A), Second{number(v.Certs.B.Round()), unseal(v.Certs.B.Claim().Or(first{}))}}
}

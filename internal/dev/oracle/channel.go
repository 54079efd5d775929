package oracle

import (
	"slices"

	"github.com/lockstep/lockstep/sync"
)

// A channel is a statement that sends, with its operands.
type channel[S, R any, V holder] struct {
	*Program
	Statement
	scope *sync.Scope
	msg   sync.At[S, V]
	own   sync.At[R, V]
}

// over runs a comm on the statement's link.
func over[R any, T comparable](s *sync.Scope, st Statement, comm sync.Prog[sync.At[R, T]]) sync.At[R, T] {
	switch {
	case st.Weak:
		comm = sync.Over(sync.Weak, comm)
	case st.Synchronous:
		comm = sync.Over(sync.Synchronous, comm)
	case st.Lossy:
		comm = sync.Over(sync.Lossy, comm)
	}
	return sync.Let(s, comm)
}

func enough[M comparable](t sync.Tally[M], threshold int, v M) bool {
	count := t.Of(v)
	return [...]func() bool{
		func() bool { return t.Quorum(count) }, func() bool { return t.Majority(count) }, func() bool { return count.Over(t.F()) }, count.Any,
	}[threshold]()
}

func (c channel[S, R, V]) certify() sync.At[R, V] {
	if c.Announced {
		got := over(c.scope, c.Statement, sync.Announce[R](c.Name, c.lead(), sync.Map(c.msg, func(v V) bool { return v.whole().Bit })))
		return sync.Map(got, func(cert first) V { return as[V](whole{Certs: certs{A: cert}}) })
	}
	if c.Form == CertifyFirst {
		got := over(c.scope, c.Statement, sync.Certify[R](c.Name, sync.Map(c.msg, func(v V) bool { return v.whole().Bit }), func(t sync.Tally[bool]) sync.Option[bool] {
			return sync.SomeIf(enough(t, c.Threshold, true) || enough(t, c.Threshold, false), enough(t, c.Threshold, true))
		}))
		return sync.Map(got, func(cert first) V { return as[V](whole{Certs: certs{A: cert}}) })
	}
	got := over(c.scope, c.Statement, sync.Certify[R](c.Name, sync.Map(c.msg, func(v V) first { return v.whole().Certs.A }), func(t sync.Tally[first]) sync.Option[first] {
		latest := t.Latest(first.Round).Or(first{})
		return sync.SomeIf(enough(t, c.Threshold, latest), latest)
	}))
	return sync.Map(got, func(cert second) V { return as[V](whole{Certs: certs{B: cert}}) })
}

func (c channel[S, R, V]) lead() sync.At[S, bool] {
	if c.InTurn {
		return sync.Let(c.scope, sync.Rotate[S](c.Name+"-view"))
	}
	return sync.Let(c.scope, sync.Lead[S](c.Name+"-view"))
}

// send has messages of type M.
func send[M holder, S, R any, V holder](c channel[S, R, V]) sync.At[R, V] {
	msg := sync.Map(c.msg, as[M, V])
	if !c.tells() {
		return comm(c, msg, func(m M) sync.Option[whole] { return sync.Some(m.whole()) })
	}
	leads := sync.Map(c.msg, func(v V) bool { return v.whole().Bit })
	if c.Form == Lead {
		leads = c.lead()
	}
	return sync.Map2(over(c.scope, c.Statement, sync.Tell[R](c.Name, leads, msg)), c.own, func(told sync.Option[M], own V) V {
		return sync.MapOption(told, func(m M) V { return as[V](c.typedApply(c.Table, m.whole(), own.whole())) }).Or(own)
	})
}

// byName is send for a statement that is signed or addressed.
func byName[V holder](c channel[A, A, V]) sync.At[A, V] {
	if c.Bare {
		return sign(c, sync.Map(c.msg, as[bare, V]))
	}
	return sign(c, c.msg)
}

func sign[V, M holder](c channel[A, A, V], msg sync.At[A, M]) sync.At[A, V] {
	if !c.Signed {
		return address(c, msg, M.whole)
	}
	return address(c, sync.WithSender(msg), func(m sync.Sent[A, M]) whole {
		v := m.Value.whole()
		v.Peer = m.From
		return v
	})
}

func address[V holder, M comparable](c channel[A, A, V], msg sync.At[A, M], read func(M) whole) sync.At[A, V] {
	if c.Addressed {
		to := sync.Map(c.msg, func(v V) peer { return v.whole().Peer })
		return comm(c, sync.To(to, msg), func(m sync.Option[M]) sync.Option[whole] { return sync.MapOption(m, read) })
	}
	return comm(c, msg, func(m M) sync.Option[whole] { return sync.Some(read(m)) })
}

func comm[S, R any, V holder, M comparable](c channel[S, R, V], msg sync.At[S, M], read func(M) sync.Option[whole]) sync.At[R, V] {
	if c.Form == Await {
		return over(c.scope, c.Statement, sync.Await(c.Name, msg, c.own, func(own V, t sync.Tally[M]) sync.Option[V] {
			out := gather(c.Program, c.Statement, own.whole(), t, read)
			return sync.SomeIf(out.Bit, as[V](out))
		}))
	}
	if c.Form == Gather {
		return over(c.scope, c.Statement, sync.GatherWith(c.Name, msg, c.own, func(own V, t sync.Tally[M]) V {
			return as[V](gather(c.Program, c.Statement, own.whole(), t, read))
		}))
	}
	return over(c.scope, c.Statement, sync.Comm(c.Name, msg, c.own, func(acc V, m M) V {
		return sync.MapOption(read(m), func(v whole) V { return as[V](c.typedApply(c.Table, acc.whole(), v)) }).Or(acc)
	}))
}

func gather[M comparable](p *Program, st Statement, own whole, t sync.Tally[M], read func(M) sync.Option[whole]) (out whole) {
	where := func(holds func(whole) bool) sync.Count {
		return t.Where(func(m M) bool { return read(m).Filter(holds).IsSome() })
	}
	latest := func(round func(whole) sync.Round) whole {
		open := func(m M) whole { return read(m).Or(whole{}) }
		return sync.MapOption(t.Latest(func(m M) sync.Round { return round(open(m)) }), open).Or(whole{})
	}
	if p.Holds.Round {
		out.Round = latest(func(v whole) sync.Round { return v.Round }).Round
	}
	if p.Holds.Certs {
		out.Certs.A = latest(func(v whole) sync.Round { return v.Certs.A.Round() }).Certs.A
		ayes := latest(func(v whole) sync.Round {
			if v.Certs.A.Claim().Or(false) {
				return v.Certs.A.Round()
			}
			return sync.Round{}
		}).Certs.A
		if ayes.Claim().Or(false) && ayes.Round() == out.Certs.A.Round() { // a tie must not go by the order of peers
			out.Certs.A = ayes
		}
	}
	if p.Holds.Peer {
		var winners sync.Set[peer]
		for m := range t.All() {
			if v, ok := read(m).Get(); ok && t.Majority(where(func(other whole) bool { return other.Peer == v.Peer })) {
				winners = winners.With(v.Peer)
			}
		}
		if winners.Len() == 1 {
			out.Peer = slices.Collect(winners.All())[0]
		}
	}
	ayes, heard := where(func(v whole) bool { return p.typedRow(st.Table, v, own).bit }), where(func(whole) bool { return true })
	out.Bit = [...]bool{t.Majority(ayes), t.Quorum(ayes), ayes.Over(heard.Minus(ayes)), ayes.Times(3).AtLeast(t.Len().Plus(t.F()).Plus(sync.Number(1)))}[st.Threshold]
	return out
}

package sync

import (
	"github.com/lockstep/lockstep/internal/core"
)

// Lead picks this iteration's leader among the nodes of R, and is true at that one. All nodes agree on it,
// though it may have crashed, and if it is Byzantine the result is true at no good node. A check covers
// every sequence of leaders, and a cluster rotates.
func Lead[R any](name string) Prog[At[R, bool]] {
	return stepProg[R, bool](core.Step{Kind: core.Lead, Name: name, Pos: core.Here()})
}

// Rotate is a [Lead] in which the nodes of R take turns, faulty ones too. A check covers every order. All of a role's Rotates share
// one order, and each takes the next turn.
func Rotate[R any](name string) Prog[At[R, bool]] {
	pos := core.Here()
	return Prog[At[R, bool]]{pos, func(s *Scope) At[R, bool] {
		result := newExpr[R, bool](core.Result)
		result.Pos, result.Scope = pos, s.extent
		return At[R, bool]{expr: s.build.Rotate(core.Step{Kind: core.Lead, Name: name, Pos: pos}, result)}
	}}
}

// Tell is one round in which the nodes where leads is true send msg. Each node of R gets the first that it
// hears, or None. If leads is the result of [Lead] or [Rotate], only that leader can speak, and if it is Byzantine it may
// tell each receiver something else. With any other leads, every Byzantine node of S can pose as a leader.
func Tell[R, S any, M comparable](channel string, leads At[S, bool], msg At[S, M]) Prog[At[R, Option[M]]] {
	return led(leads, Until(Comm(channel, offer(leads, msg), Const[R](None[M]()), Option[M].Else), Option[M].IsSome))
}

// Announce is a [Tell] that the leader signs. A receiver gets a certificate of its word, which it can pass on, or the zero Cert. A
// lying leader signs anything, and other liars can show what it has signed. leads must be the result of [Lead] or [Rotate]. As in
// [Certify], the type M names the channel.
func Announce[R, S any, M comparable](channel string, leads At[S, bool], msg At[S, M]) Prog[At[R, Cert[M]]] {
	signed := Certify[R](channel, offer(leads, msg), func(heard Tally[Option[M]]) Option[M] { return Somes(heard).Winner(Count.Any) })
	return led(leads, Until(signed, func(c Cert[M]) bool { return c != Cert[M]{} }))
}

// offer is msg where a node leads.
func offer[S any, M comparable](leads At[S, bool], msg At[S, M]) At[S, Option[M]] {
	offered := Map2(leads, msg, SomeIf[M])
	offered.post = wrapped(msg, func(_ *core.Program, v M) Option[M] { return Some(v) }, true)
	offered.lost = msg.lost
	if offered.post.Stamp != nil || offered.post.Address != nil {
		core.Failf(offered.expr.Pos, "Tell does not take WithSender or To; send such a message with Comm or Gather")
	}
	return offered
}

// led is a comm of an offer, on which only the leader may speak if leads is the result of a Lead.
func led[R, S any, T comparable](leads At[S, bool], hear Prog[At[R, T]]) Prog[At[R, T]] {
	return Prog[At[R, T]]{hear.pos, func(s *Scope) At[R, T] {
		heard := hear.run(s)
		steps := s.build.Program.Steps
		step, e := &steps[heard.expr.Index], s.build.Use(leads.expr, hear.pos)
		step.Tells = e
		if e.Op == core.Result && steps[e.Index].Kind == core.Lead {
			step.Leader = e.Index + 1
		} else if step.Certifies() {
			core.Failf(hear.pos, "Announce needs the result of Lead or Rotate as it is, or nobody could tell whose signature counts")
		}
		return heard
	}}
}

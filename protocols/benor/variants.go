package benor

import "github.com/lockstep/lockstep/sync"

// AdoptOnTwo tosses the coin when it has heard only one proposal.
var AdoptOnTwo = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "adopt-on-two", "adopts a value only on two proposals", true
	p.Body = iteration(propose, func(t sync.Tally[sync.Option[bool]]) outcome {
		return outcome{weigh(t).Decide, heldBy(sync.Somes(t), 2)}
	})
	return p
}()

// Common has one coin for all, so that the expected number of iterations does not grow with n.
var Common = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary = "common", "tosses one coin for all"
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		proposal := sync.Let(s, sync.Gather[Process]("report", x.Value, propose))
		result := sync.Let(s, sync.Gather[Process]("propose", proposal, weigh))
		coin := sync.Let(s, sync.TossCommon[Process]("coin", true, false))
		return sync.Ret(State{Decision: sync.Map(result, decision), Value: sync.Map2(result, coin, adopt)})
	}
	return p
}()

// Thresholds are the fewest equal messages on which a process proposes, decides and adopts a value.
type Thresholds struct{ Propose, Decide, Adopt int }

// New is Ben-Or's protocol with the given fault bound and thresholds. It reads n and f as ints, so it can be
// checked at each size and not proved for all.
func New(role sync.Role[Process], thresholds func(n, f int) Thresholds) sync.Protocol[State] {
	p := Protocol
	p.Summary, p.Roles = "", []sync.AnyRole{role}
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		size := sync.SizeOf[Process](s)
		need := thresholds(size.N, size.F)
		return iteration(func(t sync.Tally[bool]) sync.Option[bool] { return heldBy(t, need.Propose) }, func(t sync.Tally[sync.Option[bool]]) outcome {
			return outcome{heldBy(sync.Somes(t), need.Decide), heldBy(sync.Somes(t), need.Adopt)}
		})(s, x)
	}
	return p
}

// heldBy is the more frequent value, if at least count messages have it.
func heldBy(t sync.Tally[bool], count int) sync.Option[bool] {
	v := t.Of(true).AtLeast(t.Of(false))
	return sync.SomeIf(t.Of(v).AtLeast(sync.Number(count)), v)
}

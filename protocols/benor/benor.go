// Package benor is Ben-Or's randomised consensus on a bit. The coin is a Choose, so a verdict covers
// every way that it can fall, and says nothing of probabilities.
package benor

import "github.com/lockstep/lockstep/sync"

// Process is the only role.
type Process struct{}

// State is each process's decision in the last iteration, and its next value.
type State struct {
	Decision sync.At[Process, sync.Option[bool]]
	Value    sync.At[Process, bool]
}

// Thresholds are the fewest equal messages on which a process proposes, decides and adopts a value.
type Thresholds struct{ Propose, Decide, Adopt int }

// The protocol for crashes, and its variant.
var (
	Protocol   = crashes("", "randomised consensus under crashes", 1)
	AdoptOnTwo = crashes("adopt-on-two", "adopts a value only on two proposals", 2)
)

func crashes(variant, summary string, adopt int) sync.Protocol[State] {
	p := New(sync.Role[Process]{N: 3, F: sync.Under(2)}, func(n, f int) Thresholds { return Thresholds{n/2 + 1, f + 1, adopt} })
	p.Variant, p.Summary, p.Flawed = variant, summary, variant != ""
	return p
}

// New is Ben-Or's protocol with the given fault bound and thresholds.
func New(role sync.Role[Process], thresholds func(n, f int) Thresholds) sync.Protocol[State] {
	return sync.Protocol[State]{
		Name:  "benor",
		Roles: []sync.AnyRole{role},
		Init:  func(*sync.Scope) State { return State{Value: sync.Input[Process]("value", true, false)} },
		Body: func(s *sync.Scope, x State) sync.Prog[State] {
			size := sync.SizeOf[Process](s)
			return iteration(s, x, thresholds(size.N, size.F))
		},
		Properties: func(_ *sync.Scope, x State) []sync.Property {
			return []sync.Property{sync.Agreement(x.Decision), sync.Validity(x.Decision, x.Value), sync.Decides(x.Decision)}
		},
	}
}

func iteration(s *sync.Scope, x State, need Thresholds) sync.Prog[State] {
	empty := sync.Const[Process](tally{})

	values := sync.Let(s, sync.Comm("report", x.Value, empty, tally.add))
	proposals := sync.Let(s, sync.Comm("propose", sync.Map(values, heldBy(need.Propose)), empty, tally.addSome))
	coin := sync.Let(s, sync.Choose[Process]("coin", true, false))

	return sync.Ret(State{
		Decision: sync.Map(proposals, heldBy(need.Decide)),
		Value:    sync.Map2(sync.Map(proposals, heldBy(need.Adopt)), coin, sync.Option[bool].Or),
	})
}

type tally struct{ True, False int }

func (t tally) add(v bool) tally {
	if v {
		return tally{t.True + 1, t.False}
	}
	return tally{t.True, t.False + 1}
}

func (t tally) addSome(proposal sync.Option[bool]) tally {
	if v, ok := proposal.Get(); ok {
		return t.add(v)
	}
	return t
}

// heldBy is the more frequent value, if at least count messages have it.
func heldBy(count int) func(tally) sync.Option[bool] {
	return func(t tally) sync.Option[bool] { return sync.SomeIf(max(t.True, t.False) >= count, t.True >= t.False) }
}

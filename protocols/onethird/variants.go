package onethird

import "github.com/lockstep/lockstep/sync"

// Majority needs only half of the processes, where the rule needs two thirds.
var Majority = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "majority", "takes more than half for more than two thirds", true
	p.Roles = []sync.AnyRole{sync.Role[Process]{N: 3, F: sync.Under(2)}}
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		return next(x, sync.Let(s, sync.Gather[Process]("value", x.Value, func(t sync.Tally[int]) outcome {
			v := mode(t)
			return outcome{sync.SomeIf(t.Majority(t.Of(v)), v), sync.SomeIf(t.Majority(t.Len()), v)}
		})))
	}
	return p
}()

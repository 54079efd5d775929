package bracha

import "github.com/lockstep/lockstep/sync"

// ShortEcho is ready one echo early when n + f is even.
var ShortEcho = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "short-echo", "is ready on ⌈(n+f)/2⌉ echoes", true
	p.Roles = []sync.AnyRole{sync.Role[Replica]{N: 5, F: sync.Under(3), Byzantine: true}, p.Roles[1]}
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		value := sync.Let(s, sync.Comm("send", x.Value, sync.Const[Replica](bit{}), take))
		readiness := sync.Let(s, sync.Gather[Replica]("echo", value, readyEarly))
		return sync.Ret(State{Decision: sync.Let(s, sync.Gather[Replica]("ready", readiness, deliver))})
	}
	return p
}()

func readyEarly(echoes sync.Tally[bit]) bit {
	return sync.Somes(echoes).Winner(func(c sync.Count) bool { return c.Times(2).AtLeast(echoes.N().Plus(echoes.F())) })
}

package chandratoueg

import (
	"github.com/lockstep/lockstep/sync"
)

// NoStamps has the coordinator take the first estimate that it hears.
var NoStamps = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "no-stamps", "the coordinator takes any estimate", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		return coordinate(s, x, sync.Let(s, sync.Comm("estimate", sync.Map2(sync.ID[Process](), x.Estimate, sign), sync.Const[Process](survey{}), first)))
	}
	return p
}()

func first(s survey, r report) survey {
	if s.Count == 0 {
		s.Best = r
	}
	return survey{s.Count + 1, s.Best}
}

package bosco

import "github.com/lockstep/lockstep/sync"

// The variants, which differ in when a node decides the more frequent vote.
var (
	Asymmetric = variant("asymmetric", "decides true at the threshold itself, since ties go to true", false, func(t sync.Tally[bool], o outcome) bool {
		return o.Decides || o.Vote && t.Of(true).Times(2).AtLeast(t.N().Plus(t.F().Times(3)))
	})
	Hasty = variant("hasty", "decides on more than (n+f)/2 votes", true, func(t sync.Tally[bool], o outcome) bool {
		return t.Of(o.Vote).Times(2).Over(t.N().Plus(t.F()))
	})
)

func variant(name, summary string, flawed bool, decides func(sync.Tally[bool], outcome) bool) sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = name, summary, flawed
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		return next(sync.Let(s, sync.Gather[Replica]("vote", x.Vote, func(t sync.Tally[bool]) outcome {
			o := weigh(t)
			return outcome{o.Vote, decides(t, o)}
		})))
	}
	return p
}

// Package chandratoueg is the rotating-coordinator consensus of Chandra and Toueg, after Table 4 of
// Nestmann, Fuzzati and Merro, "Modeling Consensus in a Process Calculus". Every phase is a broadcast,
// and missing the coordinator's proposal is a suspicion.
package chandratoueg

import "github.com/lockstep/lockstep/sync"

// Process is the only role. Process i coordinates rounds i+1, i+1+n, and so on.
type Process struct{}

// Estimate is a value with the round in which it was adopted, or 0 for the process's own input.
type Estimate struct{ Value, Stamp int }

// State is each process's decision, its next round and its estimate.
type State struct {
	Decision sync.At[Process, sync.Option[int]]
	Round    sync.At[Process, int]
	Estimate sync.At[Process, Estimate]
}

// The protocol and its variant, which differ in which estimate the coordinator takes.
var (
	Protocol = variant("", "consensus with a rotating coordinator and stamped estimates", func(a, b report) bool {
		return a.Stamp > b.Stamp || a.Stamp == b.Stamp && a.From < b.From
	})
	NoStamps = variant("no-stamps", "the coordinator takes any estimate", func(_, _ report) bool { return false })
)

type better func(a, b report) bool

func variant(name, summary string, b better) sync.Protocol[State] {
	return sync.Protocol[State]{
		Name: "chandratoueg", Variant: name, Summary: summary, Flawed: name != "",
		Roles: []sync.AnyRole{sync.Role[Process]{N: 3, F: sync.Under(2)}},
		Init: func(*sync.Scope) State {
			value := sync.InputBy[Process]("value", func(id int) int { return id })
			return State{Round: sync.Const[Process](1), Estimate: sync.Map(value, func(v int) Estimate { return Estimate{Value: v} })}
		},
		Body:       b.iteration,
		Properties: properties,
		Iterations: 3,
	}
}

func (b better) iteration(s *sync.Scope, x State) sync.Prog[State] {
	n, id := group(sync.SizeOf[Process](s).N), sync.ID[Process]()
	leads := sync.Map2(id, x.Round, n.coordinates)

	reports := sync.Let(s, sync.Comm("estimate", sync.Map2(id, x.Estimate, sign), sync.Const[Process](survey{}), b.best))
	proposal := sync.Map2(leads, reports, n.propose)
	heard := sync.Let(s, sync.Until(sync.Comm("propose", proposal, proposal, sync.Option[int].Else), sync.Option[int].IsSome))
	acks := sync.Let(s, sync.Comm("ack", sync.Map(heard, sync.Option[int].IsSome), sync.Const[Process](poll{}), poll.add))
	known := sync.Map3(x.Decision, proposal, acks, n.decide)
	decision := sync.Let(s, sync.Until(sync.Comm("decide", known, known, sync.Option[int].Else), sync.Option[int].IsSome))

	return sync.Ret(State{
		Decision: decision,
		Round:    sync.Map(x.Round, next),
		Estimate: sync.Map3(x.Estimate, heard, x.Round, adopt),
	})
}

// A group is the number of processes.
type group int

func (n group) coordinates(id, round int) bool { return id == (round-1)%int(n) }
func (n group) majority(count int) bool        { return 2*count > int(n) }

type report struct {
	Estimate
	From int
}

func sign(id int, e Estimate) report { return report{e, id} }

type survey struct {
	Count int
	Best  report
}

func (b better) best(s survey, r report) survey {
	if s.Count == 0 || b(r, s.Best) {
		s.Best = r
	}
	s.Count++
	return s
}

func (n group) propose(leads bool, s survey) sync.Option[int] {
	return sync.SomeIf(leads && n.majority(s.Count), s.Best.Value)
}

func adopt(e Estimate, heard sync.Option[int], round int) Estimate {
	if v, ok := heard.Get(); ok {
		return Estimate{v, round}
	}
	return e
}

type poll struct {
	Acks   int
	Nacked bool
}

func (p poll) add(ack bool) poll {
	if ack {
		return poll{p.Acks + 1, p.Nacked}
	}
	return poll{p.Acks, true}
}

func (n group) decide(known, proposal sync.Option[int], p poll) sync.Option[int] {
	if n.majority(p.Acks) && !p.Nacked {
		return known.Else(proposal)
	}
	return known
}

func next(round int) int { return round + 1 }

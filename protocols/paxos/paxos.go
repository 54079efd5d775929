// Package paxos is the Paxos of chapter 3 of Torres, "Analyzing Paxos with Fault-Tolerant Multiparty
// Session Types": proposers compete, acceptors promise or refuse, and a refused proposer restarts.
// One iteration is one pass of the thesis's global type, for all proposers at once.
package paxos

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

// Proposer campaigns for a value. Any of them may crash.
type Proposer struct{}

// Acceptor promises and accepts. A minority may crash.
type Acceptor struct{}

// Proposal is a value under a number that no other proposal has.
type Proposal struct {
	Number int
	Value  string
}

// String prints "(10, abc)".
func (p Proposal) String() string { return fmt.Sprintf("(%d, %s)", p.Number, p.Value) }

// Registers is an acceptor's memory.
type Registers struct {
	N  sync.Option[int]      // the highest number that it has promised or accepted
	Pr sync.Option[Proposal] // the proposal that it accepted last
}

// Campaign is a proposer's memory.
type Campaign struct {
	Value    string // what it proposes if it is free to
	Attempts int
	Done     bool // whether it has sent its proposal
}

// State is the nodes' memories, and what each acceptor accepted in the last iteration.
type State struct {
	Campaign  sync.At[Proposer, Campaign]
	Registers sync.At[Acceptor, Registers]
	Accepted  sync.At[Acceptor, sync.Set[Proposal]]
}

// Paxos and its variants, which differ in which reported proposal a proposer takes over.
var (
	Protocol = variant("", "Paxos with competing proposers, refusals and restarts", 2, highest)
	OwnValue = variant("own-value", "ignores the proposals that promises report", 2,
		func(_, _ sync.Option[Proposal]) sync.Option[Proposal] { return sync.None[Proposal]() })
	Lowest = variant("lowest", "takes the lowest-numbered proposal reported", 3,
		func(a, b sync.Option[Proposal]) sync.Option[Proposal] {
			if highest(a, b) == a {
				return b.Else(a)
			}
			return a.Else(b)
		})
)

type preference func(a, b sync.Option[Proposal]) sync.Option[Proposal]

func variant(name, summary string, proposers int, prefer preference) sync.Protocol[State] {
	return sync.Protocol[State]{
		Name: "paxos", Variant: name, Summary: summary, Flawed: name != "",
		Roles: []sync.AnyRole{
			sync.Role[Acceptor]{N: 3, F: sync.Under(2)},
			sync.Role[Proposer]{N: proposers, F: sync.Every, Param: "proposers"},
		},
		Init: func(*sync.Scope) State {
			value := sync.InputBy[Proposer]("value", func(id int) string { return fmt.Sprint("v", id) })
			return State{Campaign: sync.Map(value, func(v string) Campaign { return Campaign{Value: v} })}
		},
		Body:       prefer.iteration,
		Properties: properties,
		Iterations: 3,
	}
}

func (prefer preference) iteration(s *sync.Scope, x State) sync.Prog[State] {
	proposers, acceptors := sync.SizeOf[Proposer](s).N, sync.SizeOf[Acceptor](s).N

	elected := sync.Let(s, sync.Choose[Proposer]("elected", true, false))
	number := sync.Map3(sync.ID[Proposer](), x.Campaign, elected, numberAmong(proposers))
	answers := sync.Let(s, sync.Comm("prepare", number, sync.Map(x.Registers, unanswered), answer))
	promises := sync.Let(s, sync.CommWith("promise", answers, number, sync.Const[Proposer](tally{}), prefer.collect))
	branch := sync.Map3(x.Campaign, number, promises, branchAmong(acceptors))
	votes := sync.Let(s, sync.Comm("accept", branch, sync.Map(answers, unvoted), accept))

	return sync.Ret(State{
		Campaign:  sync.Map2(x.Campaign, branch, advance),
		Registers: sync.Map(votes, vote.registers),
		Accepted:  sync.Map(votes, vote.accepted),
	})
}

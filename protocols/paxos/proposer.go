package paxos

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

// numberAmong gives an elected proposer its next number. Each proposer's numbers rise and are its
// own. They go in fives, as in the thesis's example: 5, 15, … and 10, 20, … for two proposers.
func numberAmong(proposers int) func(int, Campaign, bool) sync.Option[int] {
	return func(id int, c Campaign, elected bool) sync.Option[int] {
		return sync.SomeIf(elected && !c.Done, 5*(c.Attempts*proposers+id+1))
	}
}

// A tally sums up the answers to one prepare.
type tally struct {
	Promises int
	Nacked   bool
	Reported sync.Option[Proposal]
}

func collect(number sync.Option[int], t tally, a answers) tally {
	switch n, running := number.Get(); {
	case running && a.Promised.Has(n):
		return tally{t.Promises + 1, t.Nacked, highest(t.Reported, a.Pr)}
	case running && a.Nacked.Has(n):
		t.Nacked = true
	}
	return t
}

func highest(a, b sync.Option[Proposal]) sync.Option[Proposal] {
	if a.Or(Proposal{}).Number < b.Or(Proposal{}).Number {
		return b
	}
	return a
}

// A label is a branch of the global type. An acceptor that hears nothing takes Abort.
type label string

const (
	labelAccept  label = "Accept"
	labelRestart label = "Restart"
	labelAbort   label = "Abort"
)

type branch struct {
	Label    label
	Proposal sync.Option[Proposal]
}

func (b branch) String() string {
	if p, ok := b.Proposal.Get(); ok {
		return fmt.Sprintf("%s %v", b.Label, p)
	}
	return string(b.Label)
}

func branchAmong(acceptors int) func(Campaign, sync.Option[int], tally) branch {
	return func(c Campaign, number sync.Option[int], t tally) branch {
		n, running := number.Get()
		switch {
		case !running:
			return branch{Label: labelAbort}
		case t.Nacked || 2*t.Promises <= acceptors:
			return branch{Label: labelRestart}
		}
		return branch{labelAccept, sync.Some(Proposal{n, t.Reported.Or(Proposal{Value: c.Value}).Value})}
	}
}

func advance(c Campaign, b branch) Campaign {
	switch b.Label {
	case labelAccept:
		c.Done = true
	case labelRestart:
		c.Attempts++
	}
	return c
}

package paxos

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

// answers is an acceptor's reply to all proposers at once: each looks for its own number.
type answers struct {
	Registers
	Promised, Nacked sync.Set[int]
}

func (a answers) String() string {
	if a.Nacked.Len() > 0 {
		return fmt.Sprintf("Promise %v with %v and Nack %v", a.Promised, a.Pr, a.Nacked)
	}
	return fmt.Sprintf("Promise %v with %v", a.Promised, a.Pr)
}

func unanswered(r Registers) answers { return answers{Registers: r} }

func answer(a answers, prepare sync.Option[int]) answers {
	switch n, asked := prepare.Get(); {
	case asked && n > a.N.Or(0):
		a.N, a.Promised = prepare, a.Promised.With(n)
	case asked:
		a.Nacked = a.Nacked.With(n)
	}
	return a
}

type vote struct {
	Registers
	Accepted sync.Set[Proposal]
}

func unvoted(a answers) vote { return vote{Registers: a.Registers} }

func accept(v vote, b branch) vote {
	if p, ok := b.Proposal.Get(); ok && p.Number >= v.N.Or(0) {
		return vote{Registers{sync.Some(p.Number), b.Proposal}, v.Accepted.With(p)}
	}
	return v
}

func (v vote) registers() Registers         { return v.Registers }
func (v vote) accepted() sync.Set[Proposal] { return v.Accepted }

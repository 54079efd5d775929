package raft

import "github.com/lockstep/lockstep/sync"

// OldTerm has the fault of the paper's Figure 8.
var OldTerm = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "old-term", "commits an earlier term's entry by counting copies", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		log, stored := replicate(s, x, elect(s, x))
		return sync.Ret(State{Log: log, Committed: stored})
	}
	return p
}()

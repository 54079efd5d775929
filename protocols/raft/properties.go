package raft

import "github.com/lockstep/lockstep/sync"

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{
		sync.PrefixAgreement(x.Committed), // State Machine Safety
		sync.Reachable("decides", func(w sync.World) bool { return x.Committed.In(w).Any(func(l Log) bool { return l.Len() > 0 }) }),
	}
}

// Package raft is the elections, log replication and commit rule of Ongaro and Ousterhout, "In Search of an
// Understandable Consensus Algorithm". One iteration is one term.
//
// How it reads sections 5.2 to 5.4:
//   - All servers are in the same term. Any of them may stand, and each votes for the first candidate that it hears whose
//     log is up to date.
//   - A leader adds at most one entry in its term, and sends its whole log once. So faults that need two entries or two
//     appends in one term do not show, such as ignoring the length in the up-to-date rule.
//   - Only the leader learns of a commit. "agreement" says that committed logs are prefixes of one another.
package raft

import "github.com/lockstep/lockstep/sync"

// Server is the only role. A minority may crash.
type Server struct{}

// Log is a list of entries. A leader adds at most one in its term, so an entry is known by that term.
type Log = sync.List[sync.Round]

// State is each server's log, and what it committed as the leader of the last term.
type State struct {
	Log       sync.At[Server, Log]
	Committed sync.At[Server, Log]
}

// Protocol is Raft, with logs of at most the parameter "entries".
var Protocol = sync.Protocol[State]{
	Name: "raft", Summary: "elections and a replicated log, one term an iteration",
	Roles:      []sync.AnyRole{sync.Role[Server]{N: 3, F: sync.Under(2)}},
	Body:       term,
	Properties: properties,
}

func term(s *sync.Scope, x State) sync.Prog[State] {
	log, stored := replicate(s, x, elect(s, x))
	return sync.Ret(State{Log: log, Committed: sync.Map2(stored, sync.Now[Server](), commit)})
}

// elect is section 5.2. It is true at the server that wins the term, if one does.
func elect(s *sync.Scope, x State) sync.At[Server, bool] {
	running := sync.Let(s, sync.Choose[Server]("timeout", false, true))
	tip := sync.Map(x.Log, tipOf)
	request := sync.WithSender(sync.Map2(running, tip, sync.SomeIf))
	vote := sync.Let(s, sync.CommWith("request", request, tip, sync.Map2(running, sync.Self[Server](), ownVote), grant))
	return sync.Note(s, "wins", sync.Let(s, sync.Gather[Server]("vote", sync.To(vote, sync.Const[Server](true)), won)))
}

// replicate is section 5.3. It gives each server's new log, and the leader's if a majority has stored that.
func replicate(s *sync.Scope, x State, leads sync.At[Server, bool]) (log, stored sync.At[Server, Log]) {
	entries := sync.ParamIn(s, "entries", 3, 1, 1000)
	own := sync.Let(s, sync.ChooseFrom("client", sync.Map3(leads, x.Log, sync.Now[Server](), extendUpTo(entries))))
	offer := sync.Let(s, sync.Tell[Server]("append", leads, own))
	log = sync.Map2(own, offer, follow)
	ack := sync.Map3(leads, own, offer, acknowledge)
	return log, sync.Let(s, sync.GatherWith("ack", ack, sync.Map2(leads, own, sync.SomeIf), replicated))
}

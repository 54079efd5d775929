package raft

import "github.com/lockstep/lockstep/sync"

// A tip is the end of a log: the term of its last entry, and its length.
type tip struct {
	Term   sync.Round
	Length int
}

func tipOf(l Log) tip { return tip{l.Last().Or(sync.Round{}), l.Len()} }

// upToDate is the election restriction of section 5.4.1.
func (t tip) upToDate(own tip) bool {
	return t.Term.After(own.Term) || t.Term == own.Term && t.Length >= own.Length
}

type candidate = sync.Peer[Server]

func ownVote(running bool, self candidate) candidate {
	return sync.SomeIf(running, self).Or(candidate{})
}

// grant gives a server's one vote to the first candidate that it hears whose log is up to date.
func grant(own tip, vote candidate, request sync.Sent[Server, sync.Option[tip]]) candidate {
	if theirs, running := request.Value.Get(); running && vote == (candidate{}) && theirs.upToDate(own) {
		return request.From
	}
	return vote
}

func won(votes sync.Tally[sync.Option[bool]]) bool { return votes.Majority(votes.Of(sync.Some(true))) }

// extendUpTo lists the logs that a server may have once a client may have come to the leader.
func extendUpTo(entries int) func(bool, Log, sync.Round) sync.Set[Log] {
	return func(leads bool, l Log, now sync.Round) sync.Set[Log] {
		if leads && l.Len() < entries {
			return sync.SetOf(l, l.Append(now))
		}
		return sync.SetOf(l)
	}
}

// follow takes the leader's log. A server drops entries only where they conflict with it.
func follow(own Log, offer sync.Option[Log]) Log {
	if theirs, heard := offer.Get(); heard && !own.HasPrefix(theirs) {
		return theirs
	}
	return own
}

// acknowledge is the log that a server has stored in this term. A leader has stored its own.
func acknowledge(leads bool, own Log, offer sync.Option[Log]) sync.Option[Log] {
	return sync.SomeIf(leads, own).Else(offer)
}

func replicated(led sync.Option[Log], acks sync.Tally[sync.Option[Log]]) Log {
	return led.Filter(func(Log) bool { return acks.Majority(acks.Of(led)) }).Or(Log{})
}

// commit is section 5.4.2: counting copies commits only a log that ends in the leader's own term.
func commit(stored Log, now sync.Round) Log {
	return sync.SomeIf(stored.Last() == sync.Some(now), stored).Or(Log{})
}

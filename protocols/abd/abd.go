// Package abd is the atomic register of Attiya, Bar-Noy and Dolev, "Sharing Memory Robustly in Message-Passing
// Systems", for one writer. In each iteration the writer may write, and then every reader reads.
//
// An operation that misses its majority never returns, and its write may show later. Without the fault "late" no write
// arrives late, and an ack reports the replica's copy. So a replica that overwrote without comparing rounds would pass too.
package abd

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

// Replica keeps a copy of the register. A minority may crash.
type Replica struct{}

// Writer is the one node that writes. It may crash.
type Writer struct{}

// Reader reads. Any of them may crash.
type Reader struct{}

// Write is a bit with the round in which it was written. The register starts as the zero Write.
type Write struct {
	Round sync.Round
	Value bool
}

// String prints "true@2".
func (w Write) String() string { return fmt.Sprint(w.Value, "@", w.Round) }

// State has the copies, the write that began in the last iteration, and the operations that returned in it.
type State struct {
	Copy         sync.At[Replica, Write]
	Began, Wrote sync.At[Writer, sync.Option[Write]]
	Read         sync.At[Reader, sync.Option[Write]]
}

// Protocol is the register, with two readers unless the parameter "readers" gives another number.
var Protocol = sync.Protocol[State]{
	Name: "abd", Summary: "an atomic register with one writer, whose readers write back",
	Roles: []sync.AnyRole{
		sync.Role[Replica]{N: 3, F: sync.Under(2)},
		sync.Role[Writer]{N: 1, F: sync.Every},
		sync.Role[Reader]{N: 2, F: sync.Every, Param: "readers"},
	},
	Body:       iteration,
	Properties: properties,
}

func iteration(s *sync.Scope, x State) sync.Prog[State] {
	x = write(s, x)
	x.Copy, x.Read = store(s, "write-back", "read-ack", query(s, x), x.Copy)
	return sync.Ret(x)
}

func write(s *sync.Scope, x State) State {
	value := sync.Let(s, sync.Choose[Writer]("value", sync.None[bool](), sync.Some(false), sync.Some(true)))
	x.Began = sync.Map2(value, sync.Now[Writer](), stamp)
	x.Copy, x.Wrote = store(s, "write", "write-ack", x.Began, x.Copy)
	return x
}

// query gives each reader the latest write among a majority of the copies.
func query(s *sync.Scope, x State) sync.At[Reader, sync.Option[Write]] {
	return sync.Note(s, "latest", sync.Let(s, sync.Gather[Reader]("query", x.Copy, latestOfMajority)))
}

// store sends writes to the replicas. It gives their copies, and each write that a majority then has caught up with.
func store[C any](s *sync.Scope, channel, ack string, w sync.At[C, sync.Option[Write]], copies sync.At[Replica, Write]) (sync.At[Replica, Write], sync.At[C, sync.Option[Write]]) {
	copies = sync.Let(s, sync.Comm(channel, w, copies, keepLater))
	return copies, sync.Let(s, sync.GatherWith(ack, copies, w, stored))
}

func stamp(value sync.Option[bool], now sync.Round) sync.Option[Write] {
	return sync.MapOption(value, func(v bool) Write { return Write{now, v} })
}

func keepLater(own Write, heard sync.Option[Write]) Write {
	return heard.Filter(func(w Write) bool { return w.Round.After(own.Round) }).Or(own)
}

func latestOfMajority(copies sync.Tally[Write]) sync.Option[Write] {
	return copies.Latest(func(w Write) sync.Round { return w.Round }).Filter(func(Write) bool { return copies.Majority(copies.Len()) })
}

func stored(sent sync.Option[Write], copies sync.Tally[Write]) sync.Option[Write] {
	return sent.Filter(func(w Write) bool {
		return copies.Majority(copies.Where(func(c Write) bool { return !c.Round.Before(w.Round) }))
	})
}

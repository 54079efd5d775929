package netwk

import "fmt"

// This file is the one statement of who may hear what: once for a concrete list, and once by counts.

// Envelope is a message in transit. From and To are indices in the sender's and the receiver's role.
type Envelope[T any] struct {
	From, To  int
	Iteration int // from 1
	Late      int // how many iterations before that one it was sent in
	Value     T
}

// Delivery describes how one channel delivers.
type Delivery struct {
	Senders Size
	Lossy   bool // whether a receiver may stop after any number of messages
	// Late and Duplicate say whether a list may have messages that the receiver missed in earlier iterations, and
	// messages of this one twice. Each counts toward n − f. How many there may be is a matter of the whole run.
	Late, Duplicate bool
}

// Least is the fewest messages that a receiver hears.
func (d Delivery) Least() int {
	if d.Lossy {
		return 0
	}
	return d.Senders.Quorum()
}

// Hearing checks lists, one after another, in the same memory. The zero value is ready to use.
type Hearing[T any] struct {
	seen, twice []int // by sender: the number of the last list that it was in, and in twice
	lists       int
}

// Check says why a receiver may not hear the list in an iteration, or is nil. It may hear at least n − f
// messages of that iteration that are addressed to it, in any order, and one at most from each sender,
// but as the Delivery says.
// name words a sender for the error.
func (h *Hearing[T]) Check(d Delivery, to, iteration int, heard []Envelope[T], name func(sender int) string) error {
	if len(heard) < d.Least() {
		return fmt.Errorf("it hears %d messages, fewer than n − f = %d", len(heard), d.Least())
	}
	h.lists++
	if len(h.seen) < d.Senders.N {
		h.seen, h.twice = make([]int, d.Senders.N), make([]int, d.Senders.N)
	}
	for i := range heard {
		switch m := &heard[i]; {
		case m.From < 0 || m.From >= d.Senders.N:
			return fmt.Errorf("the sender role has no node %d", m.From)
		case m.To != to || m.Iteration != iteration || m.Late != 0 && (!d.Late || m.Late < 0 || m.Late >= iteration):
			return fmt.Errorf("it hears what %s sent to node %d in iteration %d", name(m.From), m.To, m.Iteration-m.Late)
		case m.Late > 0:
		case h.seen[m.From] == h.lists && (!d.Duplicate || h.twice[m.From] == h.lists):
			return fmt.Errorf("it hears %s %s", name(m.From), map[bool]string{false: "twice", true: "three times"}[d.Duplicate])
		case h.seen[m.From] == h.lists:
			h.twice[m.From] = h.lists
		default:
			h.seen[m.From] = h.lists
		}
	}
	return nil
}

// Class is the copies of one message value that are on their way to a receiver.
type Class struct {
	Sent      int  // by good nodes
	Must      int  // those of them that an assumption says are heard
	Forgeable bool // whether Byzantine nodes can add more
	// Liar is 0 if any Byzantine node can forge the value. If the value names its sender, Liar has the one
	// bit of the Byzantine node that can.
	Liar uint64
}

// Quota is the rule by counts. A receiver settles class after class how many copies it hears, each within
// [Quota.Range]. The multisets that it can end with are exactly those of the lists that it may hear.
type Quota struct {
	Spare  int    // how many more messages it may miss than are forged from here on
	Lies   int    // how many more may be forged
	Spoken uint64 // the Liar bits of the classes that it has heard
}

// Quota is where a receiver starts, if good nodes have sent the given number of messages in all.
func (d Delivery) Quota(sent int) Quota { return Quota{Spare: sent - d.Least(), Lies: d.Senders.B} }

// Range is the fewest and the most copies of c that the receiver may hear. last says that no class follows.
func (q Quota) Range(c Class, last bool) (least, most int) {
	least, most = c.Sent-q.Spare, c.Sent
	if !last {
		least -= q.Lies // forgeries of a later class can make up for them
	}
	if c.Forgeable && c.Liar == 0 {
		most += q.Lies
	} else if c.Forgeable && q.Spoken&c.Liar == 0 {
		most += min(q.Lies, 1)
	}
	return max(least, c.Must), most
}

// After is q once the receiver has heard n copies of c.
func (q Quota) After(c Class, n int) Quota {
	q.Spare += n - c.Sent
	if n > c.Sent {
		q.Lies, q.Spoken = q.Lies-(n-c.Sent), q.Spoken|c.Liar
	}
	return q
}

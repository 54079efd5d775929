package netwk

import (
	"fmt"
	"math/bits"
)

// This file says what one receiver may hear: once for a concrete list, and once by counts.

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
	// Synchronous says that n − f does not matter. A receiver must hear each good sender that is not faulty, which [Class.Must] counts.
	Synchronous bool
}

// Least is the fewest messages that a receiver hears.
func (d Delivery) Least() int {
	if d.Lossy || d.Synchronous {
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
	// Liar is 0 if any Byzantine node can forge the value. Else it has a bit for each that can: the one that the value
	// names, or those that have its Weight. Two classes have the same bits or none in common.
	Liar uint64
	// Weight is the stake of each of its senders, or 0 if the role has none. A Quota is then in stake, and not in messages.
	Weight int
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
	spare, lies := q.Spare, q.Lies
	if !last {
		spare += q.Lies // forgeries of a later class can make up for them
	}
	if c.Weight > 1 {
		spare, lies = floorDiv(spare, c.Weight), lies/c.Weight
	}
	switch {
	case !c.Forgeable:
		lies = 0
	case c.Liar != 0:
		lies = min(lies, bits.OnesCount64(c.Liar&^q.Spoken))
	}
	return max(c.Sent-spare, c.Must), c.Sent + lies
}

func floorDiv(a, b int) int {
	if a < 0 {
		a -= b - 1
	}
	return a / b
}

// After is q once the receiver has heard n copies of c.
func (q Quota) After(c Class, n int) Quota {
	forged := n - c.Sent
	stake := forged * max(c.Weight, 1)
	q.Spare += stake
	q.Lies -= max(stake, 0)
	for free := c.Liar &^ q.Spoken; forged > 0 && free != 0; forged, free = forged-1, free&(free-1) {
		q.Spoken |= free & -free
	}
	return q
}

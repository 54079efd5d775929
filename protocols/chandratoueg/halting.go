package chandratoueg

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

// Halting has a process stop once it has decided, as the paper's do. All that is left of it is its reliable broadcast
// of the decision, which a process that waits for its estimate or its ack gets instead.
var Halting = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Body = "halting", "a process stops once it has decided", untilDecided
	return p
}()

// A word is a decision, or if there is none a value.
type word[T comparable] struct {
	Decision sync.Option[int]
	Value    T
}

func say[T comparable](decision sync.Option[int], v T) word[T] {
	if decision.IsSome() {
		return word[T]{Decision: decision}
	}
	return word[T]{Value: v}
}

func (w word[T]) String() string {
	if v, ok := w.Decision.Get(); ok {
		return fmt.Sprint("decided ", v)
	}
	return fmt.Sprintf("%+v", w.Value)
}

func untilDecided(s *sync.Scope, x State) sync.Prog[State] {
	n, estimate := group(sync.SizeOf[Process](s).N), sync.Map2(sync.ID[Process](), x.Estimate, sign)
	reports := sync.Let(s, sync.Comm("estimate", sync.Map2(x.Decision, estimate, say), sync.Map2(x.Decision, sync.Const[Process](survey{}), say), addWord))
	known := sync.Map(reports, func(w word[survey]) sync.Option[int] { return w.Decision })
	proposal := sync.Map2(sync.Map2(sync.ID[Process](), x.Round, n.coordinates), sync.Map(reports, func(w word[survey]) survey { return w.Value }), n.propose)
	heard := sync.Map2(known, sync.Let(s, sync.Until(sync.Comm("propose", proposal, proposal, sync.Option[int].Else), sync.Option[int].IsSome)), unless)
	outcome := sync.Let(s, sync.GatherWith("ack", sync.Map2(known, sync.Map(heard, sync.Option[int].IsSome), say), proposal, countWords))
	return conclude(s, x, heard, sync.Map2(known, outcome, sync.Option[int].Else))
}

func addWord(sum word[survey], r word[report]) word[survey] {
	return say(sum.Decision.Else(r.Decision), sum.Value.add(r.Value))
}

func unless(decision, v sync.Option[int]) sync.Option[int] {
	return v.Filter(func(int) bool { return !decision.IsSome() })
}

// countWords is a decision among the acks, or else the proposal if a majority has acked it and none has not.
func countWords(proposal sync.Option[int], acks sync.Tally[word[bool]]) sync.Option[int] {
	for w := range acks.All() {
		if w.Decision.IsSome() {
			return w.Decision
		}
	}
	return proposal.Filter(func(int) bool { return acks.Majority(acks.Of(word[bool]{Value: true})) && !acks.Of(word[bool]{}).Any() })
}

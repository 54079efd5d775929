package sync

import (
	"fmt"
	"iter"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
)

// Gather is one round of communication, like [Comm], after which each node of R applies f to the multiset
// that it heard. No order can matter then, and a protocol that counts only this way can be proved for every size.
func Gather[R, S any, M, T comparable](channel string, msg At[S, M], f func(heard Tally[M]) T) Prog[At[R, T]] {
	fn := graph.NewFunc(f, nil)
	fn.Gather = func(_ any, heard *counts.Multiset) any { return f(Tally[M]{heard}) }
	return comm[R, T](channel, msg, nil, nil, fn)
}

// GatherWith is [Gather] with a function that is also given the receiver's own value.
func GatherWith[S, R any, M, O, T comparable](channel string, msg At[S, M], own At[R, O], f func(own O, heard Tally[M]) T) Prog[At[R, T]] {
	fn := graph.NewFunc(f, nil)
	fn.Gather = func(own any, heard *counts.Multiset) any { return f(own.(O), Tally[M]{heard}) }
	return comm[R, T](channel, msg, given(own, fn.Pos, "own"), nil, fn)
}

// Tally is the multiset that one receiver heard, or from [Bag.Tally] what a role's nodes hold. It cannot be
// stored or sent, and it is an error to use it after the call that it was given to.
type Tally[M comparable] struct{ of *counts.Multiset }

func (t Tally[M]) open() *counts.Multiset {
	if t.of == nil || t.of.Over.Load() {
		graph.Failf(graph.Here(), "a Tally is used outside the call that it was given to; return what you need of it")
	}
	return t.of
}

func vague(m *counts.Multiset) bool {
	return m.Proof != nil && slices.ContainsFunc(m.Entries, func(e counts.Entry) bool { return e.Vague })
}

// scan is open for a walk over the entries. Inside another, it could tell apart the values of one vague entry.
func (t Tally[M]) scan() *counts.Multiset {
	if vague(t.open()) && t.of.Proof.Within > 0 {
		graph.Failf(graph.Here(), counts.PairByPair)
	}
	return t.of
}

// pick is scan for a walk that returns an entry. A proof then tries each value of a vague entry as one of its own.
func (t Tally[M]) pick() *counts.Multiset {
	if t.scan().Proof != nil {
		t.of.Proof.Picks++
	}
	return t.of
}

func look[M comparable, T any](t Tally[M], e *counts.Entry, f func(M) T) T {
	if e.Vague {
		t.of.Proof.Within++
		defer func() { t.of.Proof.Within-- }()
	}
	return f(e.Value.(M))
}

func (t Tally[M]) count(form counts.Form) Count { return Count{form, t.of.Judge, opaque} }

func opaque() {}

// N is the number of nodes in the senders' role.
func (t Tally[M]) N() Count { return t.count(t.open().N) }

// F is the number of them that may fail.
func (t Tally[M]) F() Count { return t.count(t.open().F) }

// Len is the number of messages.
func (t Tally[M]) Len() Count { return t.where(func(M) bool { return true }) }

// Of is the number of messages that are v.
func (t Tally[M]) Of(v M) Count { return t.where(func(m M) bool { return m == v }) }

// Where is the number of messages that satisfy f, which must be pure too: a proof does not hold for an f that
// writes to a variable around it.
func (t Tally[M]) Where(f func(M) bool) Count {
	value.Showing[M](len(t.open().Entries))
	return t.where(f)
}

func (t Tally[M]) where(f func(M) bool) Count {
	t.scan()
	sum := t.count(counts.Form{})
	for i := range t.of.Entries {
		if e := &t.of.Entries[i]; look(t, e, f) {
			sum.form, _ = sum.form.Plus(1, e.Copies)
		}
	}
	return sum
}

// All yields each distinct message, in the order of [Set.All].
func (t Tally[M]) All() iter.Seq[M] {
	return func(yield func(M) bool) {
		if vague(t.open()) {
			graph.Failf(graph.Here(), "this lists values with old rounds, of which a proof for every size would have any number; "+
				"ask with Where, Of, Winner or Latest")
		}
		value.Listing[M](len(t.of.Entries))
		for _, e := range t.of.Entries {
			if !yield(e.Value.(M)) {
				return
			}
		}
	}
}

// Majority reports whether c is more than half of n.
func (t Tally[M]) Majority(c Count) bool { return c.Times(2).Over(t.N()) }

// Quorum reports whether c is at least n − f.
func (t Tally[M]) Quorum(c Count) bool { return c.AtLeast(t.N().Minus(t.F())) }

// Winner is the most frequent of the messages whose count is enough, as in t.Winner(t.Majority). Of two that
// are as frequent it is the later in the order of [Set.All].
func (t Tally[M]) Winner(enough func(Count) bool) (winner Option[M]) {
	var most Count
	value.Showing[M](len(t.open().Entries))
	for _, e := range t.pick().Entries {
		if c := t.count(e.Copies); !e.Vague && enough(c) && c.AtLeast(most) {
			value.Listing[M](lo.Ternary(winner.IsSome(), 2, 1)) // a tie goes by order
			winner, most = Some(e.Value.(M)), c
		}
	}
	return winner
}

// Latest is the message with the latest round, or None if there is no message. Of two with the same round
// it is the later in the order of [Set.All].
func (t Tally[M]) Latest(round func(M) Round) (latest Option[M]) {
	var best Round
	void := false
	value.Listing[M](len(t.open().Entries))
	for i := len(t.pick().Entries) - 1; i >= 0; i-- {
		e := &t.of.Entries[i]
		if r := look(t, e, round); !latest.IsSome() || r.After(best) {
			latest, best, void = Some(e.Value.(M)), r, e.Vague
		}
	}
	if void {
		t.of.Proof.Void = true
		panic(&graph.Fault{Message: "the call is void"}) // the prover expects it
	}
	return latest
}

// Format prints no count, so that none can be read back.
func (Tally[M]) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "Tally") }

// Somes is the tally of the values in the messages that have one.
func Somes[M comparable](t Tally[Option[M]]) Tally[M] {
	somes := *t.open()
	somes.Entries = make([]counts.Entry, 0, len(t.of.Entries))
	for _, e := range t.of.Entries {
		if v, ok := e.Value.(Option[M]).Get(); ok {
			somes.Entries = append(somes.Entries, counts.Entry{Value: v, Copies: e.Copies, Vague: e.Vague})
		}
	}
	return Tally[M]{&somes}
}

// Count is a number of messages or nodes. It can be added and compared, but not read as an int, stored or
// compared with ==. It lasts as long as its [Tally]. The zero Count is 0.
type Count struct {
	form   counts.Form
	judge  *counts.Judge // nil for a constant
	opaque func()        // set with judge, so that reflect.DeepEqual cannot compare behind its back
}

// Number is the constant k.
func Number(k int) Count { return Count{}.plus(k, Count{form: counts.Form{Value: 1}}) }

func (c Count) plus(k int, d Count) Count {
	if c.judge == nil {
		c.judge, c.opaque = d.judge, d.opaque
	}
	if c.judge != nil && c.judge.Over.Load() || d.judge != nil && d.judge != c.judge {
		graph.Failf(graph.Here(), "a Count is used outside the call that its Tally was given to; return what you need of it")
	}
	var ok bool
	if c.form, ok = c.form.Plus(k, d.form); !ok {
		graph.Failf(graph.Here(), "a Count is larger than %d", counts.Largest)
	}
	return c
}

// Plus is c + d.
func (c Count) Plus(d Count) Count { return c.plus(1, d) }

// Minus is c − d, which may be negative.
func (c Count) Minus(d Count) Count { return c.plus(-1, d) }

// Times is k·c. There is no division: multiply the other side.
func (c Count) Times(k int) Count { return Count{}.plus(k, c) }

// AtLeast reports whether c ≥ d.
func (c Count) AtLeast(d Count) bool {
	c = c.Minus(d)
	return c.judge.AtLeastZero(c.form)
}

// Over reports whether c > d.
func (c Count) Over(d Count) bool { return !d.AtLeast(c) }

// Equals reports whether c = d.
func (c Count) Equals(d Count) bool { return c.AtLeast(d) && d.AtLeast(c) }

// Any reports whether c > 0.
func (c Count) Any() bool { return c.Over(Count{}) }

// Format prints no number, so that none can be read back.
func (Count) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "Count") }

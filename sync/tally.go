package sync

import (
	"fmt"
	"iter"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/value"
)

// Gather is one round of communication, like [Comm], after which each node of R applies f to the multiset
// that it heard. No order can matter then, and a protocol that counts only this way can be proved for every size.
func Gather[R, S any, M, T comparable](channel string, msg At[S, M], f func(heard Tally[M]) T) Prog[At[R, T]] {
	fn := core.NewFunc(f, nil)
	fn.Gather = func(_ any, heard *counts.Multiset) any { return f(tallyOf[M](heard)) }
	return comm[R, T](channel, msg, nil, nil, fn)
}

// GatherWith is [Gather] with a function that is also given the receiver's own value.
func GatherWith[S, R any, M, O, T comparable](channel string, msg At[S, M], own At[R, O], f func(own O, heard Tally[M]) T) Prog[At[R, T]] {
	fn := core.NewFunc(f, nil)
	fn.Gather = func(own any, heard *counts.Multiset) any { return f(own.(O), tallyOf[M](heard)) }
	return comm[R, T](channel, msg, given(own, fn.Pos, "own"), nil, fn)
}

// Await is [GatherWith] for "wait until": while f gives None, the node listens on. If all that it is sure to get leaves it at
// None, it may be stuck for good. It then keeps the state that it began the iteration with, and sends nothing more, and so is any
// node that is left with fewer than n − f senders. Safety covers such runs, and a [Progress] property reports them.
func Await[S, R any, M, O, T comparable](channel string, msg At[S, M], own At[R, O], f func(own O, heard Tally[M]) Option[T]) Prog[At[R, T]] {
	fn := core.NewFunc(f, nil)
	fn.Gather = func(own any, heard *counts.Multiset) any {
		if result, ok := f(own.(O), tallyOf[M](heard)).Get(); ok {
			return result
		}
		return value.Idle{}
	}
	step := commStep[R](channel, msg, given(own, fn.Pos, "own"), nil, fn)
	step.Awaits, step.Enough = true, &core.Func{Pos: fn.Pos, Apply: func(v [core.MaxArgs]any) any { return !value.IsIdle(v[0]) }}
	return stepProg[R, T](step)
}

// Tally is the multiset that one receiver heard, or from [Bag.Tally] what a role's nodes hold. It cannot be
// stored or sent, and it is an error to use it after the call that it was given to.
type Tally[M comparable] struct{ of *veil }

// A veil keeps a multiset from fmt, which follows a pointer and does not look into a function.
type veil func() *counts.Multiset

func tallyOf[M comparable](m *counts.Multiset) Tally[M] {
	return Tally[M]{new(veil(func() *counts.Multiset { return m }))}
}

// refuse fails the call that a judge is for, once that returns. A panic could be lost on its way through the author's code.
func refuse(judge *counts.Judge, message string) {
	fault := &core.Error{Pos: core.Here(), Message: message}
	if judge == nil {
		panic(fault)
	}
	judge.Fail(fault)
}

func (t Tally[M]) open() *counts.Multiset {
	if t.of == nil || (*t.of)().Over.Load() {
		core.Failf(core.Here(), "a Tally is used outside the call that it was given to; return what you need of it")
	}
	return (*t.of)()
}

// order notes that the author's code gets the entries in their order.
func (t Tally[M]) order(leak value.Leak) {
	if m := t.open(); !m.Peerless {
		value.Order(leak, reflect.TypeFor[M](), len(m.Entries), func(i int) any { return m.Entries[i].Value })
	}
}

// show notes that it gets their values too.
func (t Tally[M]) show(leak value.Leak) {
	t.order(leak)
	t.open().See(counts.EveryValue)
}

func vague(m *counts.Multiset) bool {
	return m.Proof != nil && slices.ContainsFunc(m.Entries, func(e counts.Entry) bool { return e.Vague })
}

// scan is open for a walk over the entries. Inside another, it could tell apart the values of one vague entry.
func (t Tally[M]) scan() *counts.Multiset {
	m := t.open()
	if vague(m) && m.Proof.Within > 0 {
		refuse(m.Judge, counts.PairByPair)
	}
	return m
}

// pick is scan for a walk that returns an entry. A proof then tries each value of a vague entry as one of its own.
func (t Tally[M]) pick() *counts.Multiset {
	m := t.scan()
	if vague(m) && !m.Proof.Void {
		m.Proof.Picks++
	}
	return m
}

func look[M comparable, T any](m *counts.Multiset, e *counts.Entry, f func(M) T) T {
	if e.Vague {
		m.Proof.Within++
		defer func() { m.Proof.Within-- }()
	}
	return f(e.Value.(M))
}

func (t Tally[M]) count(form counts.Form) Count { return Count{counts.Seal(form), *t.of} }

// N is the number of nodes in the senders' role.
func (t Tally[M]) N() Count { return t.count(t.open().N) }

// F is the number of them that may fail.
func (t Tally[M]) F() Count { return t.count(t.open().F) }

// Len is the number of messages.
func (t Tally[M]) Len() Count { return t.where(func(M) bool { return true }) }

// Of is the number of messages that are v.
func (t Tally[M]) Of(v M) Count {
	m, compared := t.open(), uint32(counts.EveryValue) // if none is v, it learns that of each
	if i := slices.IndexFunc(m.Entries, func(e counts.Entry) bool { return e.Value.(M) == v }); i >= 0 {
		compared = m.Entries[i].Bit
	}
	m.See(compared)
	return t.where(func(m M) bool { return m == v })
}

// Where is the number of messages that satisfy f, which must be pure too: a proof does not hold for an f that
// writes to a variable around it.
func (t Tally[M]) Where(f func(M) bool) Count {
	t.show(value.PeersShown)
	if m := t.open(); m.Proof != nil && m.Proof.Guess != nil && len(lo.UniqBy(m.Entries, presence)) > 2*fewEntries {
		// To ask which entries have a copy would take a call for each subset.
		return t.where(func(v M) bool { return m.Proof.Recall(func() bool { return f(v) }) })
	}
	return t.present().where(f)
}

func presence(e counts.Entry) *counts.Form { return e.Present }

// present is t without the entries that have no copy, which only a proof has.
func (t Tally[M]) present() Tally[M] {
	m := t.open()
	if m.Proof == nil {
		return t
	}
	some := *m
	some.Entries = lo.Filter(m.Entries, func(e counts.Entry, _ int) bool { return m.Has(&e) })
	return tallyOf[M](&some)
}

// named is t without the vague entries, which only a proof has. It reports whether none of those has a copy.
func (t Tally[M]) named() (_ Tally[M], all bool) {
	named, rest := *t.open(), *t.open()
	rest.Entries, named.Entries = lo.FilterReject(named.Entries, func(e counts.Entry, _ int) bool { return e.Vague })
	return tallyOf[M](&named), !tallyOf[M](&rest).Len().Any()
}

func (t Tally[M]) where(f func(M) bool) Count {
	m := t.scan()
	var sum counts.Form
	for i := range m.Entries {
		if e := &m.Entries[i]; look(m, e, f) {
			sum, _ = sum.Plus(1, e.Copies)
		}
	}
	return t.count(sum)
}

// All yields each distinct message, in the order of [Set.All].
func (t Tally[M]) All() iter.Seq[M] {
	return func(yield func(M) bool) {
		m := t.open()
		if vague(m) {
			refuse(m.Judge, "this lists values with old rounds, of which a proof for every size would have any number; "+
				"ask with Where, Of, Winner or Latest; of two with the same round, Latest takes the longer of two logs if one extends the other")
			return
		}
		t.show(value.PeersListed)
		for _, e := range m.Entries {
			if m.Has(&e) && !yield(e.Value.(M)) {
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
	t.order(value.PeersShown)
	m := t.pick()
	if m.Proof != nil && m.Proof.Guess != nil && lo.CountBy(m.Entries, func(e counts.Entry) bool { return !e.Vague }) > fewEntries {
		return t.anyWinner(enough)
	}
	for _, e := range m.Entries {
		if c := t.count(e.Copies); !e.Vague && m.Has(&e) && enough(c) && c.AtLeast(most) {
			if winner.IsSome() {
				t.show(value.PeersListed) // a tie goes by order
			}
			m.See(e.Bit)
			winner, most = Some(e.Value.(M)), c
		}
	}
	return winner
}

// fewEntries is the most for which a proof compares each count with the others at once.
const fewEntries = 3

// anyWinner is Winner in a proof that lets any message win whose count is enough. That allows no less, and takes one call for each
// entry, where comparing them takes one for each subset.
func (t Tally[M]) anyWinner(enough func(Count) bool) Option[M] {
	m := t.open()
	exact := lo.Reject(m.Entries, func(e counts.Entry, _ int) bool { return e.Vague })
	wins := func(e counts.Entry) bool { return enough(t.count(e.Copies)) }
	for _, e := range exact {
		if m.Proof.Guess() {
			m.Proof.Void = m.Proof.Void || !m.Has(&e) || !wins(e)
			return Some(e.Value.(M))
		}
	}
	// An entry with no copy does not win, so it says nothing if 0 is enough.
	m.Proof.Void = m.Proof.Void || !wins(counts.Entry{}) && slices.ContainsFunc(exact, wins)
	return None[M]()
}

// Latest is the message with the latest round, or None if there is no message. Of two with the same round
// it is the later in the order of [Set.All].
func (t Tally[M]) Latest(round func(M) Round) (latest Option[M]) {
	t.show(value.PeersListed)
	m := t.pick()
	if m.Proof != nil {
		return t.latestPresent(round)
	}
	var best Round
	for _, e := range m.Entries {
		if r := round(e.Value.(M)); !r.Before(best) {
			latest, best = Some(e.Value.(M)), r
		}
	}
	return latest
}

// latestPresent is Latest in a proof, which asks of each entry in turn whether it has a copy.
func (t Tally[M]) latestPresent(round func(M) Round) Option[M] {
	m := t.open()
	rounds := lo.Times(len(m.Entries), func(i int) Round { return look(m, &m.Entries[i], round) })
	order := lo.Range(len(rounds))
	slices.SortStableFunc(order, func(a, b int) int {
		switch {
		case rounds[a].Before(rounds[b]):
			return -1
		case rounds[a] == rounds[b]:
			return 0
		}
		return 1
	})
	for _, i := range slices.Backward(order) {
		if e := &m.Entries[i]; m.Has(e) {
			m.Proof.Void = m.Proof.Void || e.Vague
			return Some(e.Value.(M))
		}
	}
	return None[M]()
}

// Format prints no count, so that none can be read back.
func (Tally[M]) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "Tally") }

// Somes is the tally of the values in the messages that have one.
func Somes[M comparable](t Tally[Option[M]]) Tally[M] {
	all := t.open()
	somes := *all
	somes.Entries = make([]counts.Entry, 0, len(all.Entries))
	for _, e := range all.Entries {
		if v, ok := e.Value.(Option[M]).Get(); ok {
			e.Value = v
			somes.Entries = append(somes.Entries, e)
		}
	}
	return tallyOf[M](&somes)
}

package oracle

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/sync"
)

// A Keeping is how the first role makes its log of the old one and of what it has just decided.
type Keeping int

// The keepings. With those before Shared, the logs that nodes ever have are just those that they decide.
const (
	Anew     Keeping = iota
	Derived          // the same, but agreement works it out from the node's value
	Sticky           // the old one, unless there is a new one
	Longest          // the longer, or else the new one
	Shared           // as Longest, but that the old one is cut to one value if a tally says that most have begun theirs
	Folded           // the same if a fold hears of one that has
	Counting         // an old one that is not empty is replaced by one with the node's value: so it is no passenger
	Keepings
)

// decided is the log that a node with some value decides: a prefix of the zero value and that one.
func decided[V comparable](r row, v V) []V {
	var zero V
	if r.alarms() {
		return []V{zero, v}
	}
	return []V{zero}[:r.round%2]
}

// Disagrees is the first iteration after which two logs that have been decided differ, or −1.
func (m *Meaning) Disagrees(k int) int {
	byLog := map[lo.Tuple2[Value, bool]]States{{}: m.After(0)} // its second value, if it has one
	for it := 0; it <= k; it++ {
		next := map[lo.Tuple2[Value, bool]]States{}
		for known, states := range byLog {
			if it > 0 {
				states = m.Next(states, it)
			}
			for s := range states {
				longest := known
				for _, v := range s.X[0][:m.Sizes[0].Good()] {
					if len(decided(m.row(m.Watch, v, v), v)) < 2 {
						continue
					}
					if longest.B && longest.A != v {
						return it
					}
					longest = lo.T2(v, true)
				}
				next[longest] = lo.ValueOr(next, longest, States{})
				next[longest].add(s, 0)
			}
		}
		byLog = next
	}
	return -1
}

// NeverEnds reports whether p can have a log, which is worked out after its body.
func NeverEnds(p *Program) bool {
	return !p.Has(func(s Statement) bool { return slices.ContainsFunc(s.Arms, func(a Arm) bool { return a.Ends }) })
}

type logged[K holder] struct {
	X   record[K]
	Log sync.At[A, sync.List[K]]
}

// withLog is a protocol with a log at the first role, and the properties "agreement" and "starts", which its inputs reach.
func withLog[K holder](p *Program, inner sync.Protocol[record[K]], how Keeping) sync.Protocol[logged[K]] {
	type log = sync.List[K]
	decide := func(v K) log { return sync.ListOf(decided(p.typedRow(p.Watch, v.whole(), v.whole()), v)...) }
	longer := func(old, other log) log { return sync.SomeIf(other.Len() >= old.Len(), other).Or(old) }
	first := sync.ListOf(lo.Empty[K]())
	body := func(s *sync.Scope, x logged[K]) sync.Prog[logged[K]] {
		y := sync.Let(s, sync.Call(inner.Body, x.X))
		next := sync.Map(y.A, decide)
		began := sync.Map(next, func(l log) bool { return l.Len() > 0 })
		switch how {
		case Sticky:
			next = sync.Map2(x.Log, next, func(old, l log) log { return sync.SomeIf(l.Len() > 0, l).Or(old) })
		case Longest:
			next = sync.Map2(x.Log, next, longer)
		case Shared:
			gathered := sync.GatherWith("began", began, x.Log, func(old log, t sync.Tally[bool]) log { return sync.SomeIf(t.Majority(t.Of(true)), first).Or(old) })
			next = sync.Map2(sync.Let(s, gathered), next, longer)
		case Folded:
			folded := sync.Comm("began", began, x.Log, func(old log, began bool) log { return sync.SomeIf(began, first).Or(old) })
			next = sync.Map2(sync.Let(s, folded), next, longer)
		case Counting:
			next = sync.Map3(x.Log, next, y.A, func(old, l log, v K) log { return sync.SomeIf(old.Len() > 0, old.Prefix(1).Append(v)).Or(l) })
		}
		return sync.Ret(logged[K]{y, next})
	}
	return sync.Protocol[logged[K]]{
		Name: inner.Name, Roles: inner.Roles, Body: body,
		Init: func(s *sync.Scope) logged[K] {
			x := inner.Init(s)
			return logged[K]{x, sync.Map(x.A, decide)}
		},
		Properties: func(_ *sync.Scope, x logged[K]) []sync.Property {
			if how == Derived {
				x.Log = sync.Map(x.X.A, decide)
			}
			return []sync.Property{sync.PrefixAgreement[K](x.Log), sync.Reachable("starts", func(w sync.World) bool { return x.Log.In(w).Len() > 0 })}
		},
	}
}

package oracle

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
)

// ByHand is the nodes of each role in the Async monad, or nil if some branch has several sessions. p must be of the Mix Branches alone.
func (p *Program) ByHand() []async.Replacement {
	if p.Has(func(s Statement) bool { return s.Form == Branch && p.Sizes[s.From].N > 1 }) {
		return nil
	}
	type (
		a struct{ A bare }
		b struct{ B bare }
		c struct{ C bare }
	)
	start := func(role int, x bare) async.Node[bare] { return hand{p, role, x}.follow(x, [][]Statement{p.Body}) }
	return []async.Replacement{
		async.Handwritten[A](func(_ int, x a) async.Node[a] {
			return async.Bind(start(0, x.A), func(v bare) async.Node[a] { return async.Return(a{v}) })
		}),
		async.Handwritten[B](func(_ int, x b) async.Node[b] {
			return async.Bind(start(1, x.B), func(v bare) async.Node[b] { return async.Return(b{v}) })
		}),
		async.Handwritten[C](func(_ int, x c) async.Node[c] {
			return async.Bind(start(2, x.C), func(v bare) async.Node[c] { return async.Return(c{v}) })
		}),
	}
}

// A hand is one node in one iteration.
type hand struct {
	*Program
	role  int
	start bare
}

// next skips what the node has no part in, and gives each way in which the program may go on.
func (h hand) next(rest []Statement) [][]Statement {
	for ; len(rest) > 0; rest = rest[1:] {
		switch st := rest[0]; {
		case st.From == h.role && st.Form != Choose, st.To == h.role && st.Form != Branch, slices.Contains(st.Told, h.role):
			return [][]Statement{rest}
		case st.Form == Branch:
			return lo.FlatMap(st.Arms, func(arm Arm, _ int) [][]Statement { return h.next(slices.Concat(arm.Body, rest[1:])) })
		}
	}
	return [][]Statement{nil}
}

// follow is a node that knows only that the program goes on in one of some ways.
func (h hand) follow(x bare, ways [][]Statement) async.Node[bare] {
	ways = lo.FlatMap(ways, func(rest []Statement, _ int) [][]Statement { return h.next(rest) })
	if ways[0] == nil {
		return async.Return(x)
	}
	st, operands := ways[0][0], [...]bare{Latest: x, Start: h.start, Here: {}}
	msg, own, f := operands[st.Msg], operands[st.Own], function[bare](h.Program, st.Table)
	after := func(x bare) async.Node[bare] {
		return h.follow(x, lo.Map(ways, func(rest []Statement, _ int) []Statement { return rest[1:] }))
	}
	enter := func(label int) async.Node[bare] {
		return h.follow(x, lo.FilterMap(ways, func(rest []Statement, _ int) ([]Statement, bool) {
			arm, ok := lo.Find(rest[0].Arms, func(arm Arm) bool { return arm.Label == label })
			return slices.Concat(arm.Body, rest[1:]), ok
		}))
	}
	receive := async.RcvThen(st.Name, func(heard []bare) async.Node[bare] {
		return after(lo.Reduce(heard, func(acc, m bare, _ int) bare { return f(acc, m) }, own))
	})
	switch {
	case st.Form == Choose:
		return async.ChooseThen(st.Name, lo.Uniq([]bare{own, f(msg, own)}), after)
	case st.Form == Branch && st.From != h.role:
		return async.RcvThen(st.Name, func(labels []int) async.Node[bare] { return enter(labels[0]) })
	case st.Form == Branch:
		label := st.Arms[h.typedRow(st.Table, x.whole(), h.start.whole()).arm%len(st.Arms)].Label
		return async.SendThen(st.Name, label, enter(label))
	case st.From != h.role:
		return receive
	case st.To == h.role:
		return async.SendThen(st.Name, msg, receive)
	}
	return async.SendThen(st.Name, msg, after(x))
}

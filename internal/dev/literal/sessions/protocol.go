package sessions

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/sync"
)

type (
	// A is the first role.
	A struct{}
	// B is the second.
	B struct{}
	// C is the third.
	C struct{}
)

// Record is the state.
type Record struct {
	A sync.At[A, int]
	B sync.At[B, int]
	C sync.At[C, int]
}

// Vectors is an output as the literal meaning has it.
func (x Record) Vectors() (v Vectors) {
	for r, values := range [][]int{x.A.Values(), x.B.Values(), x.C.Values()} {
		copy(v[r][:], values)
	}
	return v
}

// Protocol writes p with the public API. Its property "low" says that no node of role B has the value 2, and
// "moves" that one soon has a value other than 0.
func (p *Program) Protocol() sync.Protocol[Record] {
	f := func(role int) func(int) int { return func(int) int { return p.Sizes[role].F } }
	return sync.Protocol[Record]{
		Name:  "sessions",
		Roles: []sync.AnyRole{sync.Role[A]{N: p.Sizes[0].N, F: f(0)}, sync.Role[B]{N: p.Sizes[1].N, F: f(1)}, sync.Role[C]{N: p.Sizes[2].N, F: f(2)}},
		Init:  func(*sync.Scope) Record { return Record{A: sync.Input[A]("x", 0, 1)} },
		Body:  func(s *sync.Scope, x Record) sync.Prog[Record] { return sync.Ret(write(s, p.Body, x)) },
		Properties: func(_ *sync.Scope, x Record) []sync.Property {
			return []sync.Property{
				sync.Always("low", func(w sync.World) bool { return x.B.In(w).Count(2) == 0 }),
				sync.Progress("moves", 2, func(w sync.World) bool { return x.B.In(w).Count(0) == 0 }).OnRequest(),
			}
		},
	}
}

func field[R any](x *Record) *sync.At[R, int] {
	at, _ := lo.Find([]any{&x.A, &x.B, &x.C}, func(f any) bool { _, ok := f.(*sync.At[R, int]); return ok })
	return at.(*sync.At[R, int])
}

func write(s *sync.Scope, body []Statement, x Record) Record {
	for _, st := range body {
		to := st.To
		if st.Form == "branch" {
			to = st.Told[0]
		}
		x = [Roles][Roles]func(*sync.Scope, Statement, Record) Record{
			{statement[A, A], statement[A, B], statement[A, C]},
			{statement[B, A], statement[B, B], statement[B, C]},
			{statement[C, A], statement[C, B], statement[C, C]},
		}[st.From][to](s, st, x)
	}
	return x
}

func statement[S, R any](s *sync.Scope, st Statement, x Record) Record {
	from, to := *field[S](&x), field[R](&x)
	switch st.Form {
	case "choose":
		*to = sync.Let(s, sync.ChooseFrom(st.Name, sync.Map(*to, func(v int) sync.Set[int] { return sync.SetOf(st.Fold[v][:2]...) })))
		return x
	case "comm":
		comm := sync.Comm(st.Name, sync.Map(from, func(v int) int { return st.Say[v][0] }), *to, func(acc, m int) int { return st.Fold[acc][m] })
		if st.Link != "" {
			comm = sync.Over(lo.Ternary(st.Link == "weak", sync.Weak, sync.Lossy), comm)
		}
		*to = sync.Let(s, comm)
		return x
	}
	arms := lo.Map(st.Arms, func(arm Arm, i int) sync.Arm[int, Record] {
		return lo.Ternary(st.Weak && i == len(st.Arms)-1, sync.OnCrash[int, Record], sync.Case[int, Record])(arm.Label, func(s *sync.Scope) sync.Prog[Record] {
			return lo.Ternary(arm.Ends, sync.End[Record], sync.Ret[Record])(write(s, arm.Body, x))
		})
	})
	branch := sync.Branch[R](st.Name, sync.Map(from, func(v int) int { return st.Arms[v%len(st.Arms)].Label }), arms...)
	for _, role := range st.Told[1:] {
		branch = []func(sync.Prog[Record]) sync.Prog[Record]{sync.Inform[A, Record], sync.Inform[B, Record], sync.Inform[C, Record]}[role](branch)
	}
	return sync.Let(s, branch)
}

// ByHand is the nodes of each role in the Async monad, or nil if some branch has several sessions.
func (p *Program) ByHand() []async.Replacement {
	if p.sessions(p.Body) {
		return nil
	}
	type (
		a struct{ A int }
		b struct{ B int }
		c struct{ C int }
	)
	start := func(role, x int) async.Node[int] { return follow(role, x, [][]Statement{p.Body}) }
	return []async.Replacement{
		async.Handwritten[A](func(_ int, x a) async.Node[a] {
			return async.Bind(start(0, x.A), func(v int) async.Node[a] { return async.Return(a{v}) })
		}),
		async.Handwritten[B](func(_ int, x b) async.Node[b] {
			return async.Bind(start(1, x.B), func(v int) async.Node[b] { return async.Return(b{v}) })
		}),
		async.Handwritten[C](func(_ int, x c) async.Node[c] {
			return async.Bind(start(2, x.C), func(v int) async.Node[c] { return async.Return(c{v}) })
		}),
	}
}

func (p *Program) sessions(body []Statement) bool {
	return slices.ContainsFunc(body, func(s Statement) bool {
		return slices.ContainsFunc(s.Arms, func(a Arm) bool { return p.Sizes[s.From].N > 1 || p.sessions(a.Body) })
	})
}

// next skips what a role has no part in, and gives each way in which the program may go on.
func next(role int, rest []Statement) [][]Statement {
	for ; len(rest) > 0; rest = rest[1:] {
		switch st := rest[0]; {
		case st.From == role && st.Form != "choose", st.To == role && st.Form != "branch", slices.Contains(st.Told, role):
			return [][]Statement{rest}
		case st.Form == "branch":
			return lo.FlatMap(st.Arms, func(arm Arm, _ int) [][]Statement { return next(role, slices.Concat(arm.Body, rest[1:])) })
		}
	}
	return [][]Statement{nil}
}

// follow is a node that knows only that the program goes on in one of some ways.
func follow(role, x int, ways [][]Statement) async.Node[int] {
	if ways = lo.FlatMap(ways, func(rest []Statement, _ int) [][]Statement { return next(role, rest) }); ways[0] == nil {
		return async.Return(x)
	}
	st := ways[0][0]
	after := func(x int) async.Node[int] {
		return follow(role, x, lo.Map(ways, func(rest []Statement, _ int) []Statement { return rest[1:] }))
	}
	enter := func(label int) async.Node[int] {
		return follow(role, x, lo.FilterMap(ways, func(rest []Statement, _ int) ([]Statement, bool) {
			arm, ok := lo.Find(rest[0].Arms, func(arm Arm) bool { return arm.Label == label })
			return slices.Concat(arm.Body, rest[1:]), ok
		}))
	}
	receive := async.RcvThen(st.Name, func(heard []int) async.Node[int] {
		if st.Form == "branch" {
			return enter(heard[0])
		}
		return after(lo.Reduce(heard, func(acc, m, _ int) int { return st.Fold[acc][m] }, x))
	})
	switch {
	case st.Form == "choose":
		return async.ChooseThen(st.Name, lo.Uniq(st.Fold[x][:2]), after)
	case st.From != role:
		return receive
	case st.Form == "branch":
		label := st.Arms[x%len(st.Arms)].Label
		return async.SendThen(st.Name, label, enter(label))
	case st.To == role:
		return async.SendThen(st.Name, st.Say[x][0], receive)
	}
	return async.SendThen(st.Name, st.Say[x][0], after(x))
}

package oracle

import (
	"context"
	"fmt"
	"slices"

	"github.com/lockstep/lockstep/internal/core"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

// Model is a program as the product has built it.
type Model struct {
	sync.AnyModel
	Protocol sync.AnyProtocol
	Settings []sync.Setting
	Eval     func(ctx context.Context, k int) ([]Vectors, error)
	WithLog  func(Keeping) (sync.AnyModel, error) // for a program that [NeverEnds]
}

type record[V holder] struct {
	A sync.At[A, V]
	B sync.At[B, V]
	C sync.At[C, V]
}

// Build writes p with the public API. Its settings include its faults.
func (p *Program) Build(settings ...sync.Setting) (Model, error) {
	type (
		rounds = typed[sync.Round, none, none]
		peers  = typed[none, peer, none]
		names  = typed[sync.Round, peer, none]
		proofs = typed[none, none, certs]
	)
	if p.Cut {
		settings = append(settings, sync.WithFaults("cut:a0-a1"))
	}
	if p.Faults.Omission {
		settings = append(settings, sync.WithFaults("omission"))
	}
	if f := p.Faults; f != (Faults{Omission: f.Omission}) {
		settings = append(settings, sync.WithFaults(fmt.Sprintf("lossy=%d,late=%d,duplicate=%d,amnesia=%d", lo.Count([]bool{f.Lossy}, true), f.Late, f.Duplicate, f.Amnesia)))
	}
	switch p.Holds {
	case Parts{}:
		return build[bare, bare](p, settings, nil)
	case Parts{Round: true}:
		return build[rounds, rounds](p, settings, nil)
	case Parts{Certs: true}:
		return build[proofs, proofs](p, settings, nil)
	case Parts{Peer: true}:
		return build[peers](p, settings, byName[peers])
	case Parts{true, true, true}:
		return build[whole](p, settings, byName[whole])
	case p.Keeps:
		return build[names](p, settings, byName[names])
	}
	return build[rounds](p, settings, byName[names])
}

func role[R any](size netwk.Size) sync.AnyRole {
	return sync.Role[R]{N: size.N, F: func(n int) int { return min(size.F, n) }, Byzantine: size.B > 0}
}

// build has fields of type K, and variables of type V. Only those with peers get byName, which is slow to compile for each type.
func build[K, V holder](p *Program, settings []sync.Setting, byName func(channel[A, A, V]) sync.At[A, V]) (Model, error) {
	protocol := sync.Protocol[record[K]]{
		Name: "random", Roles: []sync.AnyRole{role[A](p.Sizes[0]), role[B](p.Sizes[1]), role[C](p.Sizes[2])},
		Init: func(*sync.Scope) record[K] {
			return record[K]{A: sync.Input[A]("x", as[K](bare{}), as[K](bare{Bit: true}))}
		},
		Body: func(s *sync.Scope, x record[K]) sync.Prog[record[K]] {
			start := recast[V](x)
			return sync.Ret(recast[K](writer[V]{p, start, byName}.body(s, p.Body, start)))
		},
		Properties: func(s *sync.Scope, x record[K]) []sync.Property {
			return append(properties(p, x), liveness(p, s, x)...)
		},
	}
	if p.Finite {
		protocol.For = func(_, _ sync.Count) sync.Count { return sync.Number(2) }
	}
	if p.Weights != nil {
		settings = append(settings, sync.WithWeights("", p.Weights...))
	}
	settings = slices.Insert(settings, 0, sync.WithSize(p.Sizes[0].N, p.Sizes[0].F, p.Sums(0).B))
	m, err := buildLiterally(protocol, settings)
	eval := func(ctx context.Context, k int) (all []Vectors, _ error) {
		set, err := m.Eval(ctx, sync.Options{Iterations: k})
		if err != nil {
			return nil, err
		}
		for x := range set.All() {
			var out Vectors
			for r, vector := range [][]K{x.A.Values(), x.B.Values(), x.C.Values()} {
				copy(out[r][:], lo.Map(vector, func(v K, _ int) Value { return plain(v.whole()) }))
			}
			all = append(all, out)
		}
		return all, nil
	}
	logging := func(how Keeping) (sync.AnyModel, error) { return buildLiterally(withLog(p, protocol, how), settings) }
	return Model{m, protocol, settings, eval, logging}, err
}

// buildLiterally is Build with one set of liars, as the literal meaning has.
func buildLiterally[S any](protocol sync.Protocol[S], settings []sync.Setting) (*sync.Model[S], error) {
	m, err := protocol.Build(settings...)
	if err == nil {
		core.Open(m).Placements = nil
	}
	return m, err
}

func recast[H, V holder](x record[V]) record[H] {
	if same, ok := any(x).(record[H]); ok {
		return same
	}
	return record[H]{sync.Map(x.A, as[H, V]), sync.Map(x.B, as[H, V]), sync.Map(x.C, as[H, V])}
}

func field[R any, V holder](x *record[V]) *sync.At[R, V] {
	return lo.FilterMap([]any{&x.A, &x.B, &x.C}, func(f any, _ int) (*sync.At[R, V], bool) {
		at, ok := f.(*sync.At[R, V])
		return at, ok
	})[0]
}

// A writer writes one iteration.
type writer[V holder] struct {
	*Program
	start  record[V]
	byName func(channel[A, A, V]) sync.At[A, V]
}

func (w writer[V]) body(s *sync.Scope, body []Statement, x record[V]) record[V] {
	for _, st := range body {
		if st.Form == Branch {
			st.To = st.Told[0]
		}
		x = [Roles][Roles]func(writer[V], *sync.Scope, Statement, record[V]) record[V]{
			{statement[A, A, V], statement[A, B, V], statement[A, C, V]},
			{statement[B, A, V], statement[B, B, V], statement[B, C, V]},
			{statement[C, A, V], statement[C, B, V], statement[C, C, V]},
		}[st.From][st.To](w, s, st, x)
	}
	return x
}

func operand[R any, V holder](w writer[V], which Operand, x record[V]) sync.At[R, V] {
	switch which {
	case Latest:
		return *field[R](&x)
	case Start:
		return *field[R](&w.start)
	}
	here := sync.Const[R](as[V](bare{}))
	if w.Holds.Round {
		here = sync.Map(sync.Now[R](), func(now sync.Round) V { return as[V](whole{Round: now}) })
	}
	if self, ok := any(sync.Self[R]()).(sync.At[R, peer]); ok && w.Holds.Peer {
		here = sync.Map2(here, self, func(v V, me peer) V { return as[V](whole{Round: v.whole().Round, Peer: me}) })
	}
	if w.Finite {
		return sync.Map2(here, sync.Last[R](), func(v V, last bool) V {
			all := v.whole()
			all.Bit = last
			return as[V](all)
		})
	}
	return here
}

func statement[S, R any, V holder](w writer[V], s *sync.Scope, st Statement, x record[V]) record[V] {
	f, to := function[V](w.Program, st.Table), field[R](&x)
	at := func(which Operand) sync.At[R, V] { return operand[R](w, which, x) }
	switch c := (channel[S, R, V]{w.Program, st, s, operand[S](w, st.Msg, x), at(st.Own)}); {
	case st.Form == Branch:
		return branch[S, R](w, s, st, x)
	case st.Form == Compute:
		*to = sync.Map2(sync.Map2(at(Here), at(Start), function[V](w.Program, st.Table+1)), *to, f)
	case st.Coin != 0:
		toss := sync.Toss[R, int]
		if st.Coin == Common {
			toss = sync.TossCommon[R, int]
		}
		*to = sync.Map3(sync.Let(s, toss(st.Name, 0, 1, 2)), at(st.Msg), c.own, func(side int, a, own V) V { return [...]V{own, own, f(a, own)}[side] })
	case st.Form == Choose:
		*to = sync.Let(s, sync.ChooseFrom(st.Name, sync.Map2(at(st.Msg), c.own, func(a, own V) sync.Set[V] { return sync.SetOf(own, f(a, own)) })))
	case st.certifies():
		*to = sync.Map2(c.certify(), c.own, f)
	case st.Signed || st.Addressed:
		x.A = w.byName(any(c).(channel[A, A, V]))
	case st.Bare:
		*to = send[bare](c)
	default:
		*to = send[V](c)
	}
	return x
}

func branch[S, R any, V holder](w writer[V], s *sync.Scope, st Statement, x record[V]) record[V] {
	arms := lo.Map(st.Arms, func(arm Arm, i int) sync.Arm[int, record[V]] {
		body := func(s *sync.Scope) sync.Prog[record[V]] {
			if arm.Ends {
				return sync.End(w.body(s, arm.Body, x))
			}
			return sync.Ret(w.body(s, arm.Body, x))
		}
		if st.Weak && i == len(st.Arms)-1 {
			return sync.OnCrash(arm.Label, body)
		}
		return sync.Case(arm.Label, body)
	})
	label := sync.Map2(*field[S](&x), *field[S](&w.start), func(v, start V) int {
		return st.Arms[w.typedRow(st.Table, v.whole(), start.whole()).arm%len(st.Arms)].Label
	})
	branch := sync.Branch[R](st.Name, label, arms...)
	for _, role := range st.Told[1:] {
		branch = [...]func(sync.Prog[record[V]]) sync.Prog[record[V]]{sync.Inform[A, record[V]], sync.Inform[B, record[V]], sync.Inform[C, record[V]]}[role](branch)
	}
	return sync.Let(s, branch)
}

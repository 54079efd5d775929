package forms

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

// Node is the one role.
type Node struct{}

type (
	peer = sync.Peer[Node]
	none = struct{}
)

// typed is Value in the product's types. R is sync.Round or none, and P is a peer or none.
type typed[R, P comparable] struct {
	Round R
	Peer  P
	Bit   bool
}

type whole = typed[sync.Round, peer]

func convert[R, P, S, Q comparable](v typed[S, Q]) typed[R, P] {
	round, _ := any(v.Round).(R)
	p, _ := any(v.Peer).(P)
	return typed[R, P]{round, p, v.Bit}
}

func (p *Program) relateTyped(a, b whole) relation {
	order := lo.Ternary(a.Round.Before(b.Round), 0, lo.Ternary(a.Round.After(b.Round), 2, 1))
	return relation{order, p.Follows && a.Round.Follows(b.Round), a.Peer == b.Peer, a.Peer == peer{}, a.Bit, b.Bit}
}

func (p *Program) function(t *Table) func(a, b whole) whole {
	return func(a, b whole) whole {
		row := t[p.relateTyped(a, b).index()]
		return whole{[]sync.Round{a.Round, b.Round, {}}[row.round], []peer{a.Peer, b.Peer, {}}[row.peer], row.bit}
	}
}

// Model is a program as the product has built it. Its properties are watch, which is Breaks; nothing, which is
// true; and calm and led, which ask for the bit at some live node within two iterations.
type Model struct {
	sync.AnyModel
	Protocol sync.AnyProtocol
	Eval     func(ctx context.Context, k int) ([]Vector, error)
}

// Model writes p with the public API, and builds it.
func (p *Program) Model(settings ...sync.Setting) (Model, error) {
	switch p.Keeps {
	case Parts{true, true}:
		return build[sync.Round, peer](p, settings)
	case Parts{true, false}:
		return build[sync.Round, none](p, settings)
	}
	return build[none, peer](p, settings)
}

func build[R, P comparable](p *Program, settings []sync.Setting) (Model, error) {
	type state = sync.At[Node, typed[R, P]]
	protocol := sync.Protocol[state]{
		Name: "forms", Roles: []sync.AnyRole{sync.Role[Node]{}},
		Init: func(*sync.Scope) state { return sync.Input[Node]("x", typed[R, P]{}, typed[R, P]{Bit: true}) },
		Body: func(s *sync.Scope, x state) sync.Prog[state] {
			return sync.Ret(sync.Map(p.body(s, sync.Map(x, convert[sync.Round, peer])), convert[R, P]))
		},
		Properties: func(_ *sync.Scope, x state) []sync.Property {
			return p.properties(sync.Map(x, convert[sync.Round, peer]))
		},
	}
	m, err := protocol.Build(append(settings, sync.WithRoles(netwk.Config{"node": p.Size}))...)
	return Model{m, protocol, func(ctx context.Context, k int) (all []Vector, _ error) {
		set, err := m.Eval(ctx, sync.Options{Iterations: k})
		if err != nil {
			return nil, err
		}
		for x := range set.All() {
			var vector Vector
			for node, v := range x.Values() {
				w := convert[sync.Round, peer](v)
				vector[node] = Value{value.Parts(w.Round)[0].(int), value.Parts(w.Peer)[0].(int), w.Bit}
			}
			all = append(all, vector)
		}
		return all, nil
	}}, err
}

type variable = sync.At[Node, whole]

func (p *Program) body(s *sync.Scope, x variable) variable {
	vars := []variable{x, sync.Map2(sync.Now[Node](), sync.Self[Node](), func(r sync.Round, self peer) whole { return whole{r, self, false} })}
	for i := range p.Steps {
		step := map[Parts]func(*Program, *sync.Scope, int, []variable) variable{
			{true, true}: step[sync.Round, peer], {true, false}: step[sync.Round, none], {false, true}: step[none, peer],
		}[p.Sends]
		vars = append(vars, step(p, s, i, vars))
	}
	return sync.Map2(sync.Map2(vars[1], x, p.function(&p.Out[0])), vars[len(vars)-1], p.function(&p.Out[1]))
}

func step[R, P comparable](p *Program, s *sync.Scope, i int, vars []variable) variable {
	st, name := &p.Steps[i], fmt.Sprint("c", i)
	a, own, f := vars[st.A], vars[st.B], p.function(&st.Table)
	msg, read := sync.Map(a, convert[R, P]), convert[sync.Round, peer, R, P]
	switch st.Form {
	case "choose":
		return sync.Let(s, sync.ChooseFrom(name, sync.Map2(a, own, func(a, b whole) sync.Set[whole] { return sync.SetOf(b, f(a, b)) })))
	case "tell", "lead":
		leads := sync.Map(a, func(v whole) bool { return v.Bit })
		if st.Form == "lead" {
			leads = sync.Let(s, sync.Lead[Node](name+"-view"))
		}
		return sync.Map2(sync.Let(s, sync.Tell[Node](name, leads, msg)), own, func(told sync.Option[typed[R, P]], own whole) whole {
			return sync.MapOption(told, func(m typed[R, P]) whole { return f(read(m), own) }).Or(own)
		})
	}
	if !st.Signed {
		return address(p, s, i, vars, msg, read)
	}
	return address(p, s, i, vars, sync.WithSender(msg), func(m sync.Sent[Node, typed[R, P]]) whole { return whole{read(m.Value).Round, m.From, m.Value.Bit} })
}

func address[M comparable](p *Program, s *sync.Scope, i int, vars []variable, msg sync.At[Node, M], read func(M) whole) variable {
	if st := &p.Steps[i]; st.Addressed {
		to := sync.Map(vars[st.A], func(v whole) peer { return v.Peer })
		return comm(p, s, i, vars[st.B], sync.To(to, msg), func(m sync.Option[M]) sync.Option[whole] { return sync.MapOption(m, read) })
	}
	return comm(p, s, i, vars[p.Steps[i].B], msg, func(m M) sync.Option[whole] { return sync.Some(read(m)) })
}

func comm[M comparable](p *Program, s *sync.Scope, i int, own variable, msg sync.At[Node, M], read func(M) sync.Option[whole]) variable {
	st, name := &p.Steps[i], fmt.Sprint("c", i)
	f := p.function(&st.Table)
	if st.Form == "fold" {
		return sync.Let(s, sync.Comm(name, msg, own, func(acc whole, m M) whole {
			return sync.MapOption(read(m), func(v whole) whole { return f(acc, v) }).Or(acc)
		}))
	}
	return sync.Let(s, sync.GatherWith(name, msg, own, func(own whole, t sync.Tally[M]) (out whole) {
		where := func(holds func(whole) bool) sync.Count {
			return t.Where(func(m M) bool { return read(m).Filter(holds).IsSome() })
		}
		round := func(m M) sync.Round { return read(m).Or(whole{}).Round }
		out.Round = sync.MapOption(t.Latest(round), round).Or(sync.Round{})
		var winners sync.Set[sync.Peer[Node]] // faults can give two a majority
		for m := range t.All() {
			if v, ok := read(m).Get(); ok && t.Majority(where(func(other whole) bool { return other.Peer == v.Peer })) {
				winners = winners.With(v.Peer)
			}
		}
		if winners.Len() == 1 {
			out.Peer = slices.Collect(winners.All())[0]
		}
		ayes, heard := where(func(v whole) bool { return f(v, own).Bit }), where(func(whole) bool { return true })
		out.Bit = []bool{t.Majority(ayes), t.Quorum(ayes), ayes.Over(heard.Minus(ayes)), ayes.Times(3).AtLeast(t.Len().Plus(t.F()).Plus(sync.Number(1)))}[st.Threshold]
		return out
	}))
}

func (p *Program) properties(x variable) []sync.Property {
	watch := sync.Monitor("watch", nil, func(before sync.Set[whole], w sync.World) (next sync.Set[whole], _ error) {
		for b := range x.In(w).All() {
			for a := range before.All() {
				if row := p.Watch[p.relateTyped(a, b).index()]; row.bit && row.round == 2 {
					return next, errors.New("bad")
				}
			}
			if b.Bit {
				next = next.With(b)
			}
		}
		return next, nil
	})
	goal := func(w sync.World) bool { return x.In(w).Any(func(v whole) bool { return v.Bit }) }
	return []sync.Property{
		watch, sync.Always("nothing", func(sync.World) bool { return true }).OnRequest(),
		sync.Progress("calm", 2, goal).OnRequest(), sync.Progress("led", 2, goal, sync.GoodLeader()).OnRequest(),
	}
}

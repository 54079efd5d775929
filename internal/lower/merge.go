package lower

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
)

// A role that is not told of a branch does the same in each arm. Its receives there become one step, whose sender
// says what its own arm has it say. Its sends stay apart, for receivers that may fold them differently.

// A partition is sets of steps. Each step leads to the least of its set.
type partition []int

func (p partition) find(i int) int {
	for p[i] != i {
		i = p[i]
	}
	return i
}

func (p partition) unite(a, b int) {
	a, b = p.find(a), p.find(b)
	p[max(a, b)] = min(a, b)
}

// merge projects the session onto each role, and joins the steps that are one to their receivers.
func (b *Builder) merge() {
	p := b.Program
	same, twins := partition(lo.Range(len(p.Steps))), partition(lo.Range(len(p.Steps)))
	project := func(unify func(a, b int, receive bool)) {
		p.Locals = lo.Times(len(p.Roles), func(r int) []core.LocalTerm {
			if !slices.ContainsFunc(p.Steps, func(s core.Step) bool { return s.Sends(r) || s.To == r }) {
				return nil
			}
			return projector{p, r, unify}.project(p.Session)
		})
	}
	project(func(x, y int, receive bool) {
		if receive {
			same.unite(x, y)
		} else {
			twins.unite(x, y)
		}
	})
	if b.twins == 0 {
		return
	}
	order := b.order(same, twins)
	b.pair(same, twins)
	place := make([]int, len(p.Steps))
	steps := lo.Map(order, func(class []int, i int) core.Step {
		for _, step := range class {
			place[step] = i
		}
		return b.join(class, same)
	})
	unique := names{taken: map[string]bool{}, copies: map[string]int{}}
	for i := range steps {
		s := &steps[i]
		s.Result.Index, s.Name = i, unique.number(s.Label)
		if s.Leader > 0 {
			s.Leader = place[s.Leader-1] + 1
		}
	}
	p.Steps = steps
	renumber(p.Session, place)
	core.Walk(b.placed, func(e *core.Expr) {
		e.Ready = 0
		if e.Op == core.Result {
			e.Ready = e.Index + 1
		}
		for _, arg := range e.Args {
			e.Ready = max(e.Ready, arg.Ready)
		}
	})
	project(func(int, int, bool) {})
}

func renumber(terms []core.Term, place []int) {
	for _, t := range terms {
		for i, step := range t.Steps {
			t.Steps[i] = place[step]
		}
		for _, arm := range t.Arms {
			renumber(arm.Body, place)
		}
	}
}

// order lists the sets of steps that are one, so that each comes after all that any arm has before it.
func (b *Builder) order(same, twins partition) (order [][]int) {
	p := b.Program
	before, members := make([][]int, len(p.Steps)), make([][]int, len(p.Steps))
	var link func(terms []core.Term, last []int) []int
	link = func(terms []core.Term, last []int) []int {
		for _, t := range terms {
			for _, step := range t.Steps {
				class := same.find(step)
				before[class], members[class], last = append(before[class], last...), append(members[class], step), []int{class}
				for earlier := twins.find(step); earlier < step; earlier++ {
					if twins.find(earlier) == twins.find(step) && same.find(earlier) != class {
						before[class] = append(before[class], same.find(earlier))
					}
				}
			}
			if t.Arms != nil {
				last = lo.Uniq(lo.FlatMap(t.Arms, func(a core.Arm, _ int) []int { return link(a.Body, last) }))
			}
		}
		return last
	}
	link(p.Session, nil)
	begun, done := make([]bool, len(p.Steps)), make([]bool, len(p.Steps))
	var visit func(class int)
	visit = func(class int) {
		if done[class] {
			return
		}
		if begun[class] {
			core.Failf(p.Steps[class].Pos, "%q is in several arms for a role that is not told of them, and they have it in different orders with other such steps; "+
				"use one order", p.Steps[class].Label)
		}
		begun[class] = true
		for _, earlier := range before[class] {
			visit(earlier)
		}
		done[class], order = true, append(order, members[class])
	}
	for step := range p.Steps {
		visit(same.find(step))
	}
	return order
}

// pair marks the sends that are one to their sender, and has it send one value in all of them.
func (b *Builder) pair(same, twins partition) {
	p, firstOf, said := b.Program, map[int]int{}, map[int]*core.Expr{}
	for i := range p.Steps {
		s, first := &p.Steps[i], twins.find(i)
		if first == i {
			said[i] = s.Msg
			continue
		}
		said[first] = b.either(s.Pos, "its message on "+s.Label, s.Msg, said[first])
		s.Msg = b.guard(cmp.Or(s.Due, s.Speaks), said[first])
	}
	for i, s := range p.Steps {
		twins.unite(i, same.find(i))
		if s.Twin != 0 {
			firstOf[s.Twin] = lo.ValueOr(firstOf, s.Twin, i)
			twins.unite(i, firstOf[s.Twin])
		}
	}
	for i := range p.Steps {
		p.Steps[i].Twin = twins.find(i) + 1
	}
}

// join is the one step for several that their receivers cannot tell apart.
func (b *Builder) join(class []int, same partition) core.Step {
	all := lo.Map(class, func(step, _ int) core.Step { return b.Program.Steps[step] })
	s := all[0]
	if len(all) == 1 {
		return s
	}
	role := b.Program.Roles[s.To].Name
	for _, t := range all[1:] {
		if s.Leader > 0 && t.Leader > 0 && same.find(s.Leader-1) != same.find(t.Leader-1) {
			core.Failf(t.Pos, "role %s is not told which arm is taken, so it cannot know which Lead picks the speaker on %q; put one Lead before the branch", role, s.Label)
		}
		if !sameForm(&s, &t) {
			core.Failf(t.Pos, "role %s is not told which arm is taken, but %q has other types, values or forms here than at %v", role, s.Label, s.Pos)
		}
		s.Dropped |= t.Dropped
		if s.Labels != nil {
			s.Labels, s.Selects = lo.Union(s.Labels, t.Labels), slices.Concat(s.Selects, t.Selects)
		}
		if s.Kind == core.Comm {
			s.Fold = both(s.Fold, t.Fold, func(x, y any) any { return agree(t.Pos, role, "what it makes of "+t.Label, x, y) })
		}
	}
	for _, part := range []func(*core.Step) **core.Expr{
		func(s *core.Step) **core.Expr { return &s.Msg }, func(s *core.Step) **core.Expr { return &s.Own }, func(s *core.Step) **core.Expr { return &s.Init },
		func(s *core.Step) **core.Expr { return &s.Speaks }, func(s *core.Step) **core.Expr { return &s.Hears }, func(s *core.Step) **core.Expr { return &s.Due },
	} {
		if *part(&s) != nil {
			*part(&s) = b.either(s.Pos, "what it brings to "+s.Label, lo.Map(all, func(t core.Step, _ int) *core.Expr { return *part(&t) })...)
		}
	}
	s.Result = b.Place(&core.Expr{Op: core.Result, RoleType: s.Result.RoleType, Type: s.Result.Type, Pos: s.Pos})
	for _, t := range all {
		e := t.Result
		token := t.Own
		if t.Labels == nil {
			token = t.Hears
		}
		e.Op, e.Func, e.Args = core.Apply, &core.Func{Pos: e.Pos, Word: core.WordWhen, Apply: when}, []*core.Expr{token, s.Result}
	}
	return s
}

func sameForm(s, t *core.Step) bool {
	typeOf := func(e *core.Expr) reflect.Type { return lo.FromPtr(e).Type }
	return s.Result.Type == t.Result.Type && typeOf(s.Own) == typeOf(t.Own) && typeOf(s.Init) == typeOf(t.Init) && lo.ElementsMatch(s.Domain, t.Domain) &&
		s.Content == t.Content && s.Longest == t.Longest && s.ForgesRounds == t.ForgesRounds && slices.Equal(s.Shows, t.Shows) &&
		(s.Tells == nil) == (t.Tells == nil) && s.Certifies() == t.Certifies() && (s.Leader > 0) == (t.Leader > 0) && (s.Stamp == nil) == (t.Stamp == nil) && (s.Address == nil) == (t.Address == nil)
}

// both is the fold that calls two, which must agree.
func both(f, g *core.Func, agree func(x, y any) any) *core.Func {
	h := *f
	if f.Gather != nil {
		h.Gather = func(own any, heard *counts.Multiset) any { return agree(f.Gather(own, heard), g.Gather(own, heard)) }
		return &h
	}
	h.Apply = func(args [core.MaxArgs]any) any { return agree(f.Apply(args), g.Apply(args)) }
	h.Reduce = func(own, acc any, messages []any) any {
		for _, m := range messages {
			acc = h.Apply([core.MaxArgs]any{own, acc, m})
		}
		return acc
	}
	return &h
}

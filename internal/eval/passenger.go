package eval

import (
	"errors"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// Agreement remembers the greatest decision so far, and to it a lesser one is no news. Mostly a decision is a passenger: nothing is made
// of it but the next decision. Then which nodes have decided what does not matter, in two ways.
//
// Between iterations every node is given the memory as its decision. Each call that takes a passenger x is also made with each lesser
// one, and must give the same result, or else one that is less than the result for x, which is no more than x. So wherever a value
// differs from the true one, both are at most the memory, and the property makes the same of them.
//
// That also shows that a greater passenger gives no lesser result, so it breaks the property no later. Of two options of a node that
// differ only so, the lesser is dropped.

// ErrNoPassenger ends a search in which a function makes more of an old decision than that.
var ErrNoPassenger = errors.New("a function tells old decisions apart")

// Passengers is the values that a property joins, and all that is made of them.
type Passengers struct {
	*core.Property
	exprs map[*core.Expr]bool
	args  map[*core.Func][]int // the places at which a function is given one
}

// PassengersOf is nil unless those are fields, and all that is made of them has their type and goes nowhere else. A restart would
// be spent on a decision that the node never had.
func PassengersOf(p *core.Program, property *core.Property) *Passengers {
	if property.Joined == nil || p.Faults.Amnesia > 0 || !lo.EveryBy(property.Joined, func(e *core.Expr) bool { return p.IsField(e) && p.Fields[e.Index].Output != nil }) {
		return nil
	}
	ps := &Passengers{property, map[*core.Expr]bool{}, map[*core.Func][]int{}}
	var roots, elsewhere []*core.Expr
	for _, s := range p.Steps {
		uses := []*core.Expr{s.Msg, s.Presence, p.Leads(&s), s.Faulty, s.Turn}
		if s.Kind != core.Comm || s.Enough != nil {
			uses = append(uses, s.Own, s.Init)
		}
		roots, elsewhere = append(append(roots, s.Own, s.Init), uses...), append(elsewhere, uses...)
	}
	for _, f := range p.Fields {
		roots = append(roots, f.Output)
		if slices.Contains(property.Joined, f.Read) {
			ps.exprs[f.Read], ps.exprs[f.Output] = true, true
		} else {
			elsewhere = append(elsewhere, f.Output)
		}
	}
	core.Walk(roots, func(e *core.Expr) { ps.follow(p, e) })
	for e := range ps.exprs {
		if e.Type != property.Joined[0].Type || slices.Contains(elsewhere, e) {
			return nil
		}
	}
	return ps
}

// follow takes in e if it is made of a passenger. A fold's accumulator is then one too.
func (ps *Passengers) follow(p *core.Program, e *core.Expr) {
	f, args := e.Func, e.Args
	if e.Op == core.Result {
		s := &p.Steps[e.Index]
		f, args = s.Fold, []*core.Expr{s.Own, s.Init}
	}
	for i, arg := range args {
		if ps.exprs[arg] {
			ps.exprs[e], ps.args[f] = true, append(ps.args[f], i)
		}
	}
	if e.Op == core.Result && ps.args[f] != nil && args[1] != nil {
		ps.args[f] = lo.Union(ps.args[f], []int{1})
	}
}

func (ps *Passengers) has(e *core.Expr) bool { return ps != nil && ps.exprs[e] }

func (ps *Passengers) atMost(a, b any) bool {
	for b != nil && b != a {
		b = ps.Lesser(b)
	}
	return b != nil
}

// tryLesser makes a call again with its passenger one less. call must do the same in turn. With two passengers that would take too many calls.
func (w *Worker) tryLesser(u *usage, args [core.MaxArgs]any, result any, call func([core.MaxArgs]any) any) {
	ps, tried := w.Passengers, false
	for _, i := range u.passengers {
		less := args
		if less[i] = ps.Lesser(args[i]); less[i] == nil {
			continue
		}
		if other := call(less); tried || other != result && (!ps.atMost(other, result) || !ps.atMost(result, args[i])) {
			panic(intern.Stopped{Err: ErrNoPassenger})
		}
		tried = true
	}
}

// Informed is a carried world in which each passenger is the one memory of a tuple. It lasts until the next call.
func (w *Worker) Informed(world []intern.Word, memories intern.Word) []intern.Word {
	if w.Passengers == nil || w.State(memories).Values[0] == nil {
		return world
	}
	w.base = w.base[:0]
	for _, class := range world {
		w.base = append(w.base, class&w.Mask|w.informed.Of([]word{w.Ref(class), memories}, func() word { return w.inform(class, memories) }))
	}
	return w.Sorted(w.base)
}

func (w *Worker) inform(class, memories word) word {
	s := w.State(class)
	if s.Kind != intern.OfNode {
		return w.Ref(class)
	}
	values := slices.Clone(s.Values)
	for i, read := range w.plan.carried[s.Role] {
		if slices.Contains(w.Passengers.Joined, read) {
			values[i] = w.State(memories).Values[0]
		}
	}
	return w.StateRef(s.Header, values)
}

// maxCompared is the most options that greatest compares pair by pair.
const maxCompared = 64

// greatest is some options after the stage, without each that another has but for greater passengers.
func (c *stageCache) greatest(options word) word {
	decides := func(e *core.Expr) bool { return c.Passengers.has(e) && e.Ready > int(c.place) }
	if options&intern.SetFlag == 0 || !slices.ContainsFunc(c.after[c.To], decides) || len(c.OptionsOf(options)) > maxCompared {
		return options
	}
	all := c.OptionsOf(options)
	c.Tick(len(all) * len(all))
	for _, o := range all {
		if !slices.ContainsFunc(all, func(other intern.Option) bool { return other != o && c.covers(c.State(other.State), c.State(o.State)) }) {
			c.Offer(o.State, o.Cost)
		}
	}
	return c.TakeOptions()
}

func (c *stageCache) covers(greater, s *intern.State) bool {
	for i, e := range c.after[s.Role] {
		if v := s.Values[i]; v != greater.Values[i] && (!c.Passengers.has(e) || !c.Passengers.atMost(v, greater.Values[i])) {
			return false
		}
	}
	return greater.Header == s.Header
}

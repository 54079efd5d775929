package core

import (
	"errors"
	"reflect"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/value"
)

// Kind is the sort of question that a property asks.
type Kind uint8

// The kinds of property.
const (
	Safety Kind = iota
	Reachability
	Progress
)

func (k Kind) String() string { return [...]string{"safety", "reachability", "progress"}[k] }

// ErrFalse is the violation of a claim that gives no reason.
var ErrFalse = errors.New("it is false in this state")

// Property is an untyped sync.Property.
type Property struct {
	Name      string
	Pos       Pos
	Kind      Kind
	OnRequest bool

	// A safety property is a monitor. Start sees the input, and Step each iteration's output.
	Start func(World) (any, error)
	Step  func(memory any, w World) (any, error)
	Each  *Each // nil unless it can be followed one monitor at a time
	// Explain, if not nil, words a violation better, given the record after each iteration.
	Explain func(p *Program, history []Record) string

	// Joined is set if the memory is the greatest value that these have had, and the violation is a value that is neither more nor less.
	Joined []*Expr
	Lesser func(v any) any // the value just below one of those, or nil if there is none

	// Goal is what a reachability or progress property asks for.
	Goal       func(World) bool
	Within     int  // iterations, unless it is Eventual
	Eventual   bool // whether any number will do
	ForGood    bool // whether the goal must then stay true
	Network    Network
	Up         []reflect.Type // roles whose nodes do not crash
	Trusted    reflect.Type   // the role with a live node that is always heard, under OneHeard
	GoodLeader bool           // whether each leader is a live good node
	Rotation   bool           // whether the leaders of each Lead take turns
	Choices    []Settled
}

// Each is a safety property as many monitors, of which any world may begin one. It is violated if one of them is, so it is enough
// to follow one, and to try each world as its beginning.
type Each struct {
	None any // the memory while no monitor is followed
	// Step shows a world to the monitor that is followed, or else to the one that it begins. It gives None if that has ended.
	Step func(memory any, w World) (any, error)
	// Grows is whether the property's own memory may grow without end, so that a search must follow it this way too.
	Grows bool
}

// One is the first monitor of p.Each to begin, and the first after each that ends. Whoever follows it must also let it wait.
func (p *Property) One() *Property {
	one := *p
	one.Start, one.Step = func(w World) (any, error) { return p.Each.Step(p.Each.None, w) }, p.Each.Step
	return &one
}

// Advance runs the monitor on w: Start if initial is set, and else Step. The error is the violation.
func (p *Property) Advance(initial bool, memory any, w World) (any, error) {
	defer p.blame()
	if initial {
		return p.Start(w)
	}
	return p.Step(memory, w)
}

// Reached reports whether w satisfies the goal.
func (p *Property) Reached(w World) bool {
	defer p.blame()
	return p.Goal(w)
}

func (p *Property) blame() {
	if r := recover(); r != nil {
		fault := AsError(r, "property "+p.Name)
		if fault.Pos.File == "" {
			fault = new(*fault)
			fault.Pos, fault.Message = p.Pos, "property "+p.Name+": "+fault.Message
		}
		panic(fault)
	}
}

// Unstable reports that two evaluations of the property on one world differed.
func (p *Property) Unstable() {
	panic(Unstable(p.Pos, "property %s is not deterministic: it gave two answers for one world", p.Name))
}

// World is the state of the live good nodes between two iterations, as a property may see it.
type World interface {
	Program() *Program
	// Census lists the values of e with how many nodes hold each, in the order of value.Compare.
	Census(e *Expr) []Tally
}

// Unknowns is a World in a proof.
type Unknowns interface {
	World
	Proof() *counts.Proof
	// Multiset is Census with counts that may be unknown. It leaves the Judge to the caller.
	Multiset(e *Expr) counts.Multiset
}

// Tally is one entry of a multiset.
type Tally struct {
	Value  any
	Count  int // of nodes
	Weight int
}

// Observable checks that a property may read e, and returns its role.
func (p *Program) Observable(e *Expr) int {
	if p.IsField(e) {
		return e.Role
	}
	role := p.MustRole(e.RoleType)
	if err := value.Validate(e.Type); err != nil {
		Failf(e.Pos, "%v", err)
	}
	Walk([]*Expr{e}, func(e *Expr) {
		switch {
		case e.Op == Now && !p.Rounds:
			Failf(Here(), "a property can read Now only if the protocol has a Round")
		case e.Op == Const || e.Op == Apply || e.Op == Now:
		case e.Op == ID || e.Op == Vec:
			Failf(Here(), "a property cannot read ID or Vec, because it sees nodes without their order; keep the value in a field")
		case e.Op == Last || e.Op == Peers:
			Failf(Here(), "a property cannot read Last or Peers; keep the value in a field")
		case e.Op == Self:
			Failf(Here(), "a property cannot read Self, because it sees nodes without their order; keep the value in a field")
		case !p.IsField(e):
			Failf(Here(), "a property can read only the fields of the record that it was given")
		}
	})
	return role
}

// Observe is what a property reads at one node, in the record after the given number of iterations.
func (p *Program) Observe(e *Expr, r Record, node, after int) any {
	return e.Eval(node, func(leaf *Expr) any {
		if leaf.Op == Now {
			return leaf.Make(after, nil)
		}
		return p.Present(leaf.Index, lo.NthOrEmpty(r[leaf.Index], node))
	})
}

// IsField reports whether e reads one of p's own fields.
func (p *Program) IsField(e *Expr) bool {
	return e.Op == Read && e.Index < len(p.Fields) && p.Fields[e.Index].Read == e
}

// Present fails if v, a field's value in some output, was left out.
func (p *Program) Present(field int, v any) any {
	if v == nil {
		Failf(Here(), "field %s is not in the protocol's output, so a property can read it only in the input", p.Fields[field].Name)
	}
	return v
}

// Select finds the named properties, or with no names those that are not OnRequest.
func (p *Program) Select(names []string) ([]*Property, error) {
	if len(names) == 0 {
		return lo.Reject(p.Properties, func(property *Property, _ int) bool { return property.OnRequest }), nil
	}
	return lo.MapErr(lo.Uniq(names), func(name string, _ int) (*Property, error) {
		return Named("property", name, p.Properties, func(property *Property) string { return property.Name })
	})
}

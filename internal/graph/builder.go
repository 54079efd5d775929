package graph

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// Builder turns the author's expressions into a Program, and makes the checks of section 2.2 that
// Go's types cannot.
type Builder struct {
	Program  *Program
	Domains  map[string][]any // by channel: what to forge, whatever the author says
	Link     Link             // for the next comm
	resolved map[*Expr]*Expr
	placed   []*Expr
	inBody   bool
	names
	branching
}

type names struct {
	taken    map[string]bool // the names of the steps
	copies   map[string]int  // by the name that the author gave: the last number that it got
	channels map[string]Pos  // those of the innermost body, by the name that the author gave
}

func (n names) clone() names {
	return names{maps.Clone(n.taken), maps.Clone(n.copies), maps.Clone(n.channels)}
}

// add takes in the names that one arm of a branch has used.
func (n names) add(arm names) {
	maps.Copy(n.taken, arm.taken)
	maps.Copy(n.channels, arm.channels)
}

// claim is the name for a step that its author calls written.
func (n names) claim(written string, pos Pos) string {
	if written == "" {
		Failf(pos, "a channel or choice needs a name")
	}
	if first, taken := n.channels[written]; taken {
		Failf(pos, "the name %q is already used at %v; each channel is used once", written, first)
	}
	n.channels[written] = pos
	return n.number(written)
}

// number is name, with a number if that is taken.
func (n names) number(name string) string {
	for base := name; n.taken[name]; {
		n.copies[base]++
		name = fmt.Sprint(base, "#", n.copies[base]+1)
	}
	n.taken[name] = true
	return name
}

// NewBuilder starts on p, whose roles are set.
func NewBuilder(p *Program) *Builder {
	return &Builder{Program: p, resolved: map[*Expr]*Expr{}, names: names{map[string]bool{}, map[string]int{}, map[string]Pos{}}}
}

// EndInit ends the fields' initial values. The body shares no expression with them, so it cannot reach an Input.
// foreseen is what an earlier build of the same body has found that it needs.
func (b *Builder) EndInit(foreseen Status) {
	b.inBody = true
	maps.DeleteFunc(b.resolved, func(e, _ *Expr) bool { return e.Op != Read })
	b.begin(foreseen)
}

// Role finds the role that is the Go type t.
func (b *Builder) Role(t reflect.Type, pos Pos) int {
	return b.Program.roleAt(t, func() Pos { return pos })
}

// Place gives e its role and a slot in that role's environment.
func (b *Builder) Place(e *Expr) *Expr {
	if err := value.Validate(e.Type); err != nil {
		Failf(e.Pos, "%v", err)
	}
	for _, role := range value.Holds(e.Type) {
		if b.Program.Rounds = b.Program.Rounds || role == nil; role != nil {
			b.Role(role, e.Pos)
		}
	}
	b.nameless(e.Pos, "a constant", e.Values)
	e.Role = b.Role(e.RoleType, e.Pos)
	e.Slot = b.Program.Roles[e.Role].Slots
	b.Program.Roles[e.Role].Slots++
	b.resolved[e], b.placed = e, append(b.placed, e)
	return e
}

func (b *Builder) nameless(pos Pos, what string, values []any) {
	if err := Nameless(what, values); err != nil {
		Failf(pos, "%v", err)
	}
}

// Use returns the program's own copy of e, which the author uses at pos.
func (b *Builder) Use(e *Expr, pos Pos) *Expr {
	if e == nil {
		Failf(pos, "a located value is used before it is set")
	}
	b.checkScopes(e, pos, map[*Expr]bool{})
	return b.resolve(e, pos)
}

// checkScopes stops at an Alias, because the let that made it has already checked what is below.
func (b *Builder) checkScopes(e *Expr, pos Pos, seen map[*Expr]bool) {
	switch {
	case seen[e]:
	case e.Op == Apply:
		seen[e] = true
		for _, arg := range e.Args {
			b.checkScopes(arg, pos, seen)
		}
	case e.Scope != nil && e.Scope.Closed:
		Failf(pos, "the variable bound at %v is used outside its scope; return it from its program with Ret", e.Pos)
	}
}

func (b *Builder) resolve(e *Expr, pos Pos) *Expr {
	if own, ok := b.resolved[e]; ok {
		return own
	}
	switch e.Op {
	case Alias:
		if e.Volatile {
			Failf(e.Pos, "Volatile belongs in the protocol's Init, around the whole first value of a field")
		}
		return b.resolve(e.Args[0], pos)
	case Read, Result:
		Failf(pos, "the variable bound at %v belongs to another program", e.Pos)
	case Mail:
		Failf(e.Pos, "an addressed message can only be given to Comm or Gather as it is; address it last")
	}
	own := *e
	if e.Op == Now && !b.inBody {
		own.Op, own.Values = Const, []any{e.Make(0, nil)}
	}
	own.Args = nil
	for _, arg := range e.Args {
		arg = b.resolve(arg, pos)
		own.Args = append(own.Args, arg)
		own.Ready = max(own.Ready, arg.Ready)
	}
	if e.Op == Apply && b.inBody {
		b.confine(&own)
	}
	b.resolved[e] = b.Place(&own)
	role := b.Program.Roles[own.Role]
	if e.Op == Vec && len(e.Values) != role.Good() {
		Failf(e.Pos, "Vec has %d values, but role %s has %d good nodes (%v)", len(e.Values), role.Name, role.Good(), role.Size)
	}
	if e.Op == Input {
		b.declare(&own)
	}
	return &own
}

func (b *Builder) declare(e *Expr) {
	p := b.Program
	if b.inBody {
		Failf(e.Pos, "Input belongs in the protocol's Init; in its body, use Choose")
	}
	d := *e.Declared
	d.Role = e.Role
	if d.Name == "" || slices.ContainsFunc(p.Inputs, func(other *Declared) bool { return other.Name == d.Name }) {
		Failf(e.Pos, "input name %q is empty or already taken", d.Name)
	}
	for node := range p.Roles[d.Role].Good() {
		if len(d.Values(node)) == 0 {
			Failf(e.Pos, "input %q has no values", d.Name)
		}
		if len(value.Holds(d.Type)) > 0 {
			b.nameless(e.Pos, "input "+d.Name, d.Values(node))
		}
	}
	e.Index = len(p.Inputs)
	p.Inputs = append(p.Inputs, &d)
}

// AddStep appends s, whose expressions are still the author's, and returns the variable it binds.
func (b *Builder) AddStep(s Step, result *Expr) *Expr {
	p, written := b.Program, s.Name
	s.Name = b.claim(written, s.Pos)
	s.To = b.Role(result.RoleType, s.Pos)
	s.From = s.To
	s.Domain = lo.Uniq(s.Domain)
	b.nameless(s.Pos, "choice "+s.Name, s.Domain)
	if s.Fold != nil && s.Fold.Certifies {
		s.Now = s.Own.Make
	}
	for _, e := range []**Expr{&s.Own, &s.Init} {
		if *e != nil {
			*e = b.Use(*e, s.Pos)
		}
	}
	switch s.Kind {
	case Choice:
		if s.Own == nil && len(s.Domain) == 0 {
			Failf(s.Pos, "choice %q has no values", s.Name)
		}
	case Lead:
		s.Domain = value.Box(lo.Range(p.Roles[s.To].N))
	case Comm:
		s.Msg = b.Use(s.Msg, s.Pos)
		s.From, s.Size = s.Msg.Role, p.Roles[s.Msg.Role].Size
		s.Delivery.Senders = s.Size
		b.settleDomain(&s, written)
		s.Link, b.Link = b.Link, Unreliable
		b.connect(&s)
	}
	b.confineStep(&s, result)
	b.extend(Term{Steps: []int{b.push(s, result)}}, s.Pos)
	return result
}

// push appends a step whose expressions are the program's own, and returns its place.
func (b *Builder) push(s Step, result *Expr) int {
	p := b.Program
	result.Op, result.Index, result.Ready = Result, len(p.Steps), len(p.Steps)+1
	s.Label, s.Result = s.Name, b.Place(result)
	p.Steps = append(p.Steps, s)
	return result.Index
}

// settleDomain decides what is forged on s. A domain for the name that its author wrote covers each copy.
func (b *Builder) settleDomain(s *Step, written string) {
	if given, ok := b.Domains[lo.Ternary(lo.HasKey(b.Domains, s.Name), s.Name, written)]; ok {
		if len(given) == 0 {
			Failf(s.Pos, "channel %q is given an empty domain", s.Name)
		}
		s.Listed = given
	}
	for _, v := range s.Listed {
		if reflect.TypeOf(v) != s.Content {
			Failf(s.Pos, "channel %q needs a domain of values of type %s, but is given the %T %v", s.Name, value.TypeName(s.Content), v, v)
		}
	}
	b.nameless(s.Pos, "the domain of "+s.Name, s.Listed)
	sender := b.Program.Roles[s.From]
	if s.Listed = lo.Uniq(s.Listed); sender.B == 0 {
		s.Listed = nil
		return
	}
	universe, rounds := b.Program.universe(nil, nil, value.MaxDomain), value.BareRounds(s.Content)
	whole, finite := universe.Domain(s.Content)
	switch {
	case len(value.CertTypes(s.Content)) > 0 && (len(s.Listed) > 0 || !finite):
		Failf(s.Pos, "channel %q has Byzantine senders, and its message type %s holds a Cert, so no list of whole messages can say what they show; "+
			"use neither Forgeable nor a List, and give each other part that has no small finite domain a type with a method Values() []T",
			s.Name, value.TypeName(s.Content))
	case len(s.Listed) > 0:
		s.Declared, whole = !finite || slices.Contains(value.Holds(s.Content), nil) || universe.Listed > 0 || len(s.Listed) < len(whole), s.Listed
	case finite:
		s.Declared, s.ForgesRounds, s.Shows, s.lists = universe.Listed > 0, rounds, value.CertTypes(s.Content), universe.Listed
	default:
		Failf(s.Pos, "channel %q has Byzantine senders (role %s, b = %d), but its message type %s has no small finite domain; "+
			"give the type a method Values() []T, or list the values to forge with Forgeable, on the very message that is sent",
			s.Name, sender.Name, sender.B, value.TypeName(s.Content))
	}
	s.Contents, s.Domain = whole, s.wrap(b.Program, whole)
}

// Fresh runs body with channel names of its own (the ν of section 3.1).
func (b *Builder) Fresh(body func()) {
	outer := b.channels
	b.channels = map[string]Pos{}
	body()
	b.channels = outer
}

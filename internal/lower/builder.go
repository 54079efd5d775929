// Package lower builds a core.Program from what an author writes. It makes the checks that Go's types cannot, and lowers branches
// and links to comms and choices: branch.go builds the arms, idle.go keeps other nodes out of them, failure.go adds crashes,
// project.go projects, and merge.go joins the steps that a role cannot tell apart.
package lower

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Builder turns the author's expressions into a Program, and makes the checks of section 2.2 that
// Go's types cannot.
type Builder struct {
	Program     *core.Program
	Domains     map[string][]any          // by channel: what to forge, whatever the author says
	Link        core.Link                 // for the next comm
	Synchronous bool                      // whether that is the link of a comm that has none
	Untimed     func(channel string) bool // whether a fault takes a channel's synchrony away
	timing      []timing                  // by role
	resolved    map[*core.Expr]*core.Expr
	placed      []*core.Expr
	inBody      bool
	names
	branching
}

type names struct {
	taken    map[string]bool     // the names of the steps
	copies   map[string]int      // by the name that the author gave: the last number that it got
	channels map[string]core.Pos // those of the innermost body, by the name that the author gave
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
func (n names) claim(written string, pos core.Pos) string {
	if written == "" {
		core.Failf(pos, "a channel or choice needs a name")
	}
	if first, taken := n.channels[written]; taken {
		core.Failf(pos, "the name %q is already used at %v; each channel is used once", written, first)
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
func NewBuilder(p *core.Program) *Builder {
	return &Builder{Program: p, resolved: map[*core.Expr]*core.Expr{}, names: names{map[string]bool{}, map[string]int{}, map[string]core.Pos{}}}
}

// EndInit ends the fields' initial values. The body shares no expression with them, so it cannot reach an Input.
// foreseen is what an earlier build of the same body has found that it needs.
func (b *Builder) EndInit(foreseen Status) {
	b.inBody = true
	maps.DeleteFunc(b.resolved, func(e, _ *core.Expr) bool { return e.Op != core.Read })
	b.begin(foreseen)
}

// Role finds the role that is the Go type t.
func (b *Builder) Role(t reflect.Type, pos core.Pos) int {
	return b.Program.RoleAt(t, func() core.Pos { return pos })
}

// Place gives e its role and a slot in that role's environment.
func (b *Builder) Place(e *core.Expr) *core.Expr {
	if err := value.Validate(e.Type); err != nil {
		core.Failf(e.Pos, "%v", err)
	}
	for _, role := range value.Holds(e.Type) {
		b.Program.Rounds = b.Program.Rounds || role == nil
		if role != nil {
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

func (b *Builder) nameless(pos core.Pos, what string, values []any) {
	if err := core.Nameless(what, values); err != nil {
		core.Failf(pos, "%v", err)
	}
}

// Use returns the program's own copy of e, which the author uses at pos.
func (b *Builder) Use(e *core.Expr, pos core.Pos) *core.Expr {
	if e == nil {
		core.Failf(pos, "a located value is used before it is set")
	}
	b.checkScopes(e, pos, map[*core.Expr]bool{})
	return b.resolve(e, pos)
}

// checkScopes stops at an Alias, because the let that made it has already checked what is below.
func (b *Builder) checkScopes(e *core.Expr, pos core.Pos, seen map[*core.Expr]bool) {
	switch {
	case seen[e]:
	case e.Op == core.Apply:
		seen[e] = true
		for _, arg := range e.Args {
			b.checkScopes(arg, pos, seen)
		}
	case e.Scope != nil && e.Scope.Closed:
		core.Failf(pos, "the variable bound at %v is used outside its scope; return it from its program with Ret", e.Pos)
	}
}

func (b *Builder) resolve(e *core.Expr, pos core.Pos) *core.Expr {
	if own, ok := b.resolved[e]; ok {
		return own
	}
	switch e.Op {
	case core.Alias:
		if e.Volatile {
			core.Failf(e.Pos, "Volatile belongs in the protocol's Init, around the whole first value of a field")
		}
		return b.resolve(e.Args[0], pos)
	case core.Read, core.Result:
		core.Failf(pos, "the variable bound at %v belongs to another program", e.Pos)
	case core.Last:
		return b.last(e)
	case core.Peers:
		return b.peers(e)
	case core.Mail:
		core.Failf(e.Pos, "an addressed message can only be given to Comm or Gather as it is; address it last")
	}
	own := *e
	if e.Op == core.Now && !b.inBody {
		own.Op, own.Values = core.Const, []any{e.Make(0, nil)}
	}
	own.Args = nil
	for _, arg := range e.Args {
		arg = b.resolve(arg, pos)
		own.Args = append(own.Args, arg)
		own.Ready = max(own.Ready, arg.Ready)
	}
	if e.Op == core.Apply && b.inBody {
		b.confine(&own)
	}
	b.resolved[e] = b.Place(&own)
	role := b.Program.Roles[own.Role]
	if e.Op == core.Vec && len(e.Values) != role.Good() {
		core.Failf(e.Pos, "Vec has %d values, but role %s has %d good nodes (%v)", len(e.Values), role.Name, role.Good(), role.Size)
	}
	if e.Op == core.Input {
		b.declare(&own)
	}
	return &own
}

func (b *Builder) declare(e *core.Expr) {
	p := b.Program
	if b.inBody {
		core.Failf(e.Pos, "Input belongs in the protocol's Init; in its body, use Choose")
	}
	d := *e.Declared
	d.Role = e.Role
	if d.Name == "" || slices.ContainsFunc(p.Inputs, func(other *core.Declared) bool { return other.Name == d.Name }) {
		core.Failf(e.Pos, "input name %q is empty or already taken", d.Name)
	}
	for node := range p.Roles[d.Role].Good() {
		if len(d.Values(node)) == 0 {
			core.Failf(e.Pos, "input %q has no values", d.Name)
		}
		if len(value.Holds(d.Type)) > 0 {
			b.nameless(e.Pos, "input "+d.Name, d.Values(node))
		}
	}
	e.Index = len(p.Inputs)
	p.Inputs = append(p.Inputs, &d)
}

// AddStep appends s, whose expressions are still the author's, and returns the variable it binds.
func (b *Builder) AddStep(s core.Step, result *core.Expr) *core.Expr {
	p, written := b.Program, s.Name
	s.Name = b.claim(written, s.Pos)
	s.To = b.Role(result.RoleType, s.Pos)
	s.From = s.To
	b.checkCoin(&s)
	s.Domain = lo.Uniq(s.Domain)
	b.nameless(s.Pos, "choice "+s.Name, s.Domain)
	if s.Certifies() {
		s.Round = s.Own.Make
	}
	for _, e := range []**core.Expr{&s.Own, &s.Init} {
		if *e != nil {
			*e = b.Use(*e, s.Pos)
		}
	}
	switch s.Kind {
	case core.Choice:
		if s.Own == nil && len(s.Domain) == 0 {
			core.Failf(s.Pos, "choice %q has no values", s.Name)
		}
	case core.Lead:
		s.Domain = value.Box(lo.Range(p.Roles[s.To].N))
	case core.Comm:
		s.Msg = b.Use(s.Msg, s.Pos)
		s.From, s.Size = s.Msg.Role, p.Roles[s.Msg.Role].Size
		s.Delivery.Senders, s.Stake = s.Size, p.Roles[s.From].Stake
		b.settleDomain(&s, written)
		s.Link, b.Link = b.Link, core.Unreliable
		if s.Link == core.Unreliable && b.Synchronous {
			s.Link = core.Synchronous
		}
		b.connect(&s)
	}
	b.confineStep(&s, result)
	b.extend(core.Term{Steps: []int{b.push(s, result)}}, s.Pos)
	if s.Waits {
		b.mayStick(&s, result)
	}
	return result
}

func (b *Builder) checkCoin(s *core.Step) {
	if twice := lo.FindDuplicates(s.Domain); s.Coin != core.NoCoin && len(twice) > 0 {
		core.Failf(s.Pos, "coin %q has the side %s twice; for other odds, toss distinct values and Map them", s.Name, value.Format(twice[0]))
	}
	if s.Coin == core.CommonCoin && b.depth > 0 {
		core.Failf(s.Pos, "TossCommon %q cannot be in an arm of a Branch; put it before or after", s.Name)
	}
}

// peers is the set of all peers of a role. No renaming changes it, so it can be a constant.
func (b *Builder) peers(e *core.Expr) *core.Expr {
	own := b.Place(&core.Expr{Op: core.Const, RoleType: e.RoleType, Type: e.Type, Pos: e.Pos})
	own.Values = []any{e.Make(b.Program.Roles[b.Role(value.Holds(e.Type)[0], e.Pos)].N, nil)}
	return own
}

// push appends a step whose expressions are the program's own, and returns its place.
func (b *Builder) push(s core.Step, result *core.Expr) int {
	p := b.Program
	result.Op, result.Index, result.Ready = core.Result, len(p.Steps), len(p.Steps)+1
	s.Label, s.Result = s.Name, b.Place(result)
	p.Steps = append(p.Steps, s)
	return result.Index
}

// settleDomain decides what is forged on s. A domain for the name that its author wrote covers each copy.
func (b *Builder) settleDomain(s *core.Step, written string) {
	given, ok := b.Domains[s.Name]
	if !ok {
		given, ok = b.Domains[written]
	}
	if ok {
		if len(given) == 0 {
			core.Failf(s.Pos, "channel %q is given an empty domain", s.Name)
		}
		s.Listed = given
	}
	for _, v := range s.Listed {
		if reflect.TypeOf(v) != s.Content {
			core.Failf(s.Pos, "channel %q needs a domain of values of type %s, but is given the %T %v", s.Name, value.TypeName(s.Content), v, v)
		}
	}
	b.nameless(s.Pos, "the domain of "+s.Name, s.Listed)
	sender := b.Program.Roles[s.From]
	s.Listed = lo.Uniq(s.Listed)
	if sender.B == 0 {
		s.Listed = nil
		return
	}
	universe, rounds := adversary.Universe(b.Program, nil, nil, value.MaxDomain), value.BareRounds(s.Content)
	universe.Longest = s.Longest
	whole, finite := universe.Domain(s.Content)
	switch {
	case len(value.CertTypes(s.Content)) > 0 && (len(s.Listed) > 0 || !finite):
		core.Failf(s.Pos, "channel %q has Byzantine senders, and its message type %s holds a Cert, so no list of whole messages can say what they show; "+
			"use no Forgeable, bound each List with UpTo, and give each other part that has no small finite domain a type with a method Values() []T",
			s.Name, value.TypeName(s.Content))
	case len(s.Listed) > 0:
		s.Declared, whole = !finite || slices.Contains(value.Holds(s.Content), nil) || universe.Listed > 0 || len(s.Listed) < len(whole), s.Listed
	case finite:
		s.Declared, s.ForgesRounds, s.Shows, s.OwnLists = universe.Listed > 0 || s.Longest > 0, rounds, value.CertTypes(s.Content), universe.Listed
	case s.Longest > 0:
		core.Failf(s.Pos, "channel %q has Byzantine senders, and with UpTo(%d) its message type %s has over %d values; give a smaller bound, "+
			"or give its parts a method Values() []T", s.Name, s.Longest, value.TypeName(s.Content), value.MaxDomain)
	default:
		core.Failf(s.Pos, "channel %q has Byzantine senders (role %s, b = %d), but its message type %s has no small finite domain; "+
			"give the type a method Values() []T, or list the values to forge with Forgeable, on the very message that is sent",
			s.Name, sender.Name, sender.B, value.TypeName(s.Content))
	}
	s.Contents, s.Domain = whole, s.Wrapped(b.Program, whole)
}

// Fresh runs body with channel names of its own (the ν of section 3.1).
func (b *Builder) Fresh(body func()) {
	outer := b.channels
	b.channels = map[string]core.Pos{}
	body()
	b.channels = outer
}

// copies reports whether two steps are one channel of a body that is called twice.
func copies(a, b *core.Step) bool {
	name := func(s *core.Step) string { return lo.FirstOrEmpty(strings.Split(s.Label, "#")) }
	return a.Pos == b.Pos && name(a) == name(b) && a.Label != b.Label
}

// settleCerts refuses certificates that could not be told apart or listed, and notes those that liars can show.
func settleCerts(p *core.Program) {
	for i, s := range p.Steps {
		p.Shown = lo.Union(p.Shown, s.Shows)
		if !s.Certifies() {
			continue
		}
		_, attested := value.KindOf(s.Result.Type)
		switch first, claim := p.Certifier(s.Result.Type), value.PartTypes(attested)[1]; {
		case first != i && !copies(&p.Steps[first], &s):
			core.Failf(s.Pos, "channel %q gives a %s, and so does %q at %v; a liar could pass one off as the other, so give each claim a type of its own",
				s.Name, value.TypeName(s.Result.Type), p.Steps[first].Name, p.Steps[first].Pos)
		case s.Address != nil:
			core.Failf(s.Pos, "channel %q certifies addressed messages, which only their addressee could check; send them to all", s.Name)
		case s.ForgesRounds && value.BareRounds(claim):
			core.Failf(s.Pos, "a liar can put any Round on channel %q, so there is no end to its claims; send the Cert that has the round, or leave it out", s.Name)
		}
	}
}

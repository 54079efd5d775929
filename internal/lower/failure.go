package lower

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Elsewhere a crash is no state, since no receiver could tell it from a slow sender. A weakly reliable channel
// can. So a role that sends on one chooses whether to crash: before each such send, and as an iteration begins.
// A node that has crashed is idle for good, and its idle message is the failure detector's word that it is gone.

// Status says which roles need a hidden field. It is known only once the body has been built.
type Status struct{ Crashes, Ends, Fails, Sticks []int }

// with is s and what another build has found. It reports whether that is more.
func (s Status) with(found Status) (Status, bool) {
	both := Status{lo.Union(s.Crashes, found.Crashes), lo.Union(s.Ends, found.Ends), lo.Union(s.Fails, found.Fails), lo.Union(s.Sticks, found.Sticks)}
	return both, !reflect.DeepEqual(both, Status{lo.Union(s.Crashes), lo.Union(s.Ends), lo.Union(s.Fails), lo.Union(s.Sticks)})
}

// hide adds a field that is not the author's, and returns what reads it. story is what it means to turn true.
func (b *Builder) hide(role int, name, story string, first any) *core.Expr {
	p, of := b.Program, reflect.TypeOf(first)
	read := b.Place(&core.Expr{Op: core.Read, RoleType: p.Roles[role].Type, Type: of, Index: len(p.Fields)})
	p.Fields = append(p.Fields, core.Field{Name: p.Roles[role].Name + ":" + name, Role: role, Type: of, Init: b.constant(role, first), Read: read, Hidden: story})
	return read
}

// begin gives the roles their hidden fields, and starts the body.
func (b *Builder) begin(s Status) {
	p := b.Program
	b.at = make([]standing, len(p.Roles))
	for _, r := range s.Ends {
		p.Roles[r].Ended = b.hide(r, "ended", "ends", false)
		b.stand(r, b.compute("goes-on", boolType, p.Pos, func(args [core.MaxArgs]any) any { return tokenIf(args[0] == false) }, p.Roles[r].Ended), nil)
	}
	for _, r := range s.Crashes {
		p.Roles[r].Crashed, p.Roles[r].Uneven = b.hide(r, "crashed", "crashes", false), true
		b.stand(r, cmp.Or(b.at[r].here, b.constant(r, true)), p.Roles[r].Crashed)
		b.mayCrash(r, p.Roles[r].Name, p.Pos)
	}
	b.beginTiming(s)
}

// mayCrash lets the nodes of a role crash at this point.
func (b *Builder) mayCrash(role int, name string, pos core.Pos) {
	at := b.at[role]
	if b.Program.Roles[role].F > 0 && !slices.Contains(b.status.Crashes, role) && at.down == nil {
		b.status.Crashes = append(b.status.Crashes, role)
	}
	if at.down == nil {
		return
	}
	result := &core.Expr{RoleType: at.down.RoleType, Type: boolType, Pos: pos}
	b.extend(core.Term{Steps: []int{b.push(core.Step{
		Kind: core.Choice, Name: b.number(name + ":crash"), Pos: pos, From: role, To: role, Domain: []any{false, true}, Own: at.alive, Flow: core.Flow{Hears: at.alive, Crash: true},
	}, result)}}, pos)
	b.stand(role, at.here, b.anyOf(at.down, result))
}

// anyOf is whether one of the flags is true.
func (b *Builder) anyOf(flags ...*core.Expr) *core.Expr {
	return b.reduce(flags, func(x, y any) any { return x == true || y == true })
}

// connect gives a channel the delivery that its Link says. It refuses one that breaks Condition 1 of Torres.
func (b *Builder) connect(s *core.Step) {
	from, to := b.Program.Roles[s.From], b.Program.Roles[s.To]
	refuse := func(clause int, format string, args ...any) {
		core.Failf(s.Pos, "%q breaks Condition 1.%d on failure patterns: %s", s.Name, clause, fmt.Sprintf(format, args...))
	}
	instead := "give the branch an OnCrash arm"
	if s.Labels == nil {
		instead = "make the channel Weak"
	}
	switch {
	case s.Link == core.Reliable && from.F > 0:
		refuse(4, "it is strongly reliable, so nobody could give up on a %s, and that role may fail (%v); %s", from.Name, from.Size, instead)
	case s.Link == core.Reliable && to.F > 0:
		refuse(1, "it is strongly reliable, so neither end may fail, and role %s may (%v); %s", to.Name, to.Size, instead)
	case s.Link == core.Weak && from.B > 0:
		refuse(6, "it is weakly reliable, so only a crashed sender is missed, and a Byzantine %s can be silent without a crash (%v)", from.Name, from.Size)
	case s.Link == core.Weak:
		b.uneven(s.From, s.Pos)
		b.mayCrash(s.From, s.Name, s.Pos)
		s.Delivery.Senders.F = 0
	case s.Link == core.Lossy:
		s.Delivery.Lossy = true
	}
	b.time(s)
}

// uneven refuses a role whose nodes cannot drop out one by one. Its receivers count an idle message toward n − f,
// which is right only if they may miss all of the others, or none.
func (b *Builder) uneven(role int, pos core.Pos) {
	if r := b.Program.Roles[role]; r.B > 0 || r.F != 0 && r.F != r.N {
		core.Failf(pos, "each node of role %s (%v) drops out by itself here, so the role needs b = 0, and f = 0 or f = n", r.Name, r.Size)
	}
	b.timing[role].uneven = pos
}

// finish settles the hidden fields, and keeps the others as they were at a node that has crashed or ended.
func (b *Builder) finish() {
	p := b.Program
	for i := range p.Fields {
		f := &p.Fields[i]
		switch at, role := b.at[f.Role], p.Roles[f.Role]; {
		case f.Hidden != "" && f.Output != nil:
		case f.Read == role.Crashed:
			f.Output = at.down
		case f.Read == role.Ended:
			f.Output = b.compute("ends", boolType, p.Pos, func(args [core.MaxArgs]any) any { return value.IsIdle(args[0]) }, cmp.Or(at.goesOn, at.here))
		case at.alive != nil && f.Output != nil && f.Output != f.Read:
			kept := b.compute(core.WordUnless, f.Type, p.Pos, func(args [core.MaxArgs]any) any {
				if value.IsIdle(args[0]) {
					return args[1]
				}
				return idle
			}, at.alive, f.Read)
			f.Output = b.first(b.guard(at.alive, f.Output), kept)
		}
	}
}

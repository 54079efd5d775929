package lower

import (
	"cmp"
	"maps"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A branch lowers to a comm of its label to each role that is told, and then all the steps of all its arms.

// A standing is where the nodes of a role are, at the point that is being built. All of it is nil while they all take part.
type standing struct {
	here   *core.Expr // a token: the node is in this arm, and has not ended
	down   *core.Expr // whether it has crashed
	alive  *core.Expr // a token: it is here, and not down
	goesOn *core.Expr // a token, if some arm has ended: it takes the next iteration
}

type branching struct {
	at       []standing  // by role
	terms    []core.Term // of the innermost arm
	depth    int
	status   Status // what the body needs and does not have
	ends     bool
	twins    int
	branched core.Pos // of some branch
}

func (b *Builder) stand(role int, here, down *core.Expr) {
	at := &b.at[role]
	at.here, at.down, at.alive = here, down, here
	if down != nil {
		at.alive = b.compute("alive", boolType, here.Pos, func(args [core.MaxArgs]any) any { return tokenIf(args[0] == true && args[1] == false) }, here, down)
	}
}

func (b *Builder) extend(t core.Term, pos core.Pos) {
	if last, ok := lo.Last(b.terms); ok && last.MayEnd() {
		core.Failf(pos, "this comes after an End, which must be the last thing in the body; move it into the arms that go on")
	}
	b.terms = append(b.terms, t)
}

// End makes this iteration the last, for the nodes that come here.
func (b *Builder) End(pos core.Pos) {
	b.extend(core.Term{}, pos)
	b.ends = !b.Program.Once
	for r := range b.at {
		b.at[r].goesOn = b.constant(r, idle)
	}
}

// Note names a value for stories, at the nodes that come here.
func (b *Builder) Note(name string, e *core.Expr, pos core.Pos) {
	e = b.Use(e, pos)
	b.Program.Notes = append(b.Program.Notes, core.Note{Name: name, Value: b.guard(b.at[e.Role].alive, e)})
}

// Fork is a branch as its author wrote it.
type Fork struct {
	Name    string
	Pos     core.Pos
	Label   *core.Expr
	Told    []reflect.Type
	Labels  []any // by arm
	Default any
	// Fold adds a label to the Set that a receiver has heard, which starts as Empty.
	Fold  *core.Func
	Empty any
	// Arm builds one, and returns the fields of its result, with nil for one that it leaves out.
	Arm func(i int) []*core.Expr
}

// Branch builds a fork, and returns the fields of its result.
func (b *Builder) Branch(f Fork) []*core.Expr {
	p := b.Program
	b.nameless(f.Pos, "a label of "+f.Name, f.Labels)
	label := b.Use(f.Label, f.Pos)
	b.branched = f.Pos
	term, knows := b.tell(f, label)
	sessions := p.Roles[label.Role].N > 1
	if sessions {
		b.uneven(label.Role, f.Pos)
		p.Roles[label.Role].Uneven = true
	}
	before, outer, resolved, used := b.at, b.terms, b.resolved, b.names
	start := used.clone()
	var results [][]*core.Expr
	var after [][]standing
	b.depth++
	for i, l := range f.Labels {
		b.at, b.terms, b.resolved, b.names = slices.Clone(before), nil, maps.Clone(resolved), start.clone()
		for r, at := range before {
			here := cmp.Or(at.here, b.constant(r, true))
			if knows[r] != nil {
				here = b.compute("takes", boolType, f.Pos, func(args [core.MaxArgs]any) any {
					return tokenIf(args[0] == true && (args[1] == l || r != label.Role && slices.Contains(value.Parts(args[1]), l)))
				}, here, knows[r])
			}
			b.stand(r, here, at.down)
		}
		results, after = append(results, f.Arm(i)), append(after, b.at)
		term.Arms = append(term.Arms, core.Arm{Label: l, Body: b.terms})
		used.add(b.names)
	}
	b.depth--
	b.at, b.terms, b.resolved, b.names = before, outer, resolved, used
	b.extend(term, f.Pos)
	b.rejoin(after, knows)
	return lo.Times(len(results[0]), func(field int) *core.Expr {
		e := b.outcome(f, lo.Map(results, func(fields []*core.Expr, _ int) *core.Expr { return fields[field] }), after, knows)
		b.resolved[e] = e
		return e
	})
}

// tell adds the steps that carry a label. It returns them, and by role what it knows: the selector its label,
// and a role that is told the set of labels that were selected.
func (b *Builder) tell(f Fork, label *core.Expr) (term core.Term, knows []*core.Expr) {
	p, from, name := b.Program, label.Role, b.claim(f.Name, f.Pos)
	knows = make([]*core.Expr, len(p.Roles))
	b.twins++
	steps := lo.Map(lo.Uniq(f.Told), func(role reflect.Type, _ int) core.Step {
		link := core.Weak
		if f.Default == nil {
			link = core.Reliable
		}
		s := core.Step{
			Kind: core.Comm, Name: name, Pos: f.Pos, From: from, To: b.Role(role, f.Pos), Size: p.Roles[from].Size, Stake: p.Roles[from].Stake, Fold: skipping(f.Fold),
			Link: link, Post: core.Post{Content: label.Type}, Flow: core.Flow{Twin: b.twins, Labels: f.Labels, Default: f.Default},
		}
		s.Delivery.Senders = s.Size
		if s.To == from {
			core.Failf(f.Pos, "branch %q tells the role that selects it; name another role, or follow a leader's word with Lead and Tell", name)
		}
		return s
	})
	for i := range steps {
		steps[i].Delivery = steps[0].Delivery
		if i == 0 || f.Default == nil { // the label reaches all of the roles or none
			b.connect(&steps[i])
		}
	}
	at := b.at[from]
	due := cmp.Or(at.here, b.constant(from, true))
	knows[from] = b.compute(core.WordSelects, label.Type, f.Pos, func(args [core.MaxArgs]any) any {
		switch {
		case value.IsIdle(args[0]):
			return idle
		case args[1] == true:
			return f.Default
		case !value.IsIdle(args[2]) && !slices.Contains(f.Labels, args[2]):
			core.Failf(f.Pos, "branch %q has no arm for the label %s", name, value.Format(args[2]))
		}
		return args[2]
	}, due, cmp.Or(at.down, b.constant(from, false)), label)
	for _, s := range steps {
		s.Msg, s.Speaks, s.Due, s.Selects = knows[from], cmp.Or(at.alive, due), due, []core.Selection{{Due: due, Label: knows[from], Labels: f.Labels}}
		s.Own = cmp.Or(b.at[s.To].here, b.constant(s.To, true))
		s.Init, s.Hears = b.guard(s.Own, b.constant(s.To, f.Empty)), cmp.Or(b.at[s.To].alive, s.Own)
		knows[s.To] = &core.Expr{RoleType: p.Roles[s.To].Type, Type: reflect.TypeOf(f.Empty), Pos: f.Pos}
		term.Steps = append(term.Steps, b.push(s, knows[s.To]))
	}
	return term, knows
}

// rejoin works out where each role stands after a branch, from where it stood after each arm.
func (b *Builder) rejoin(after [][]standing, knows []*core.Expr) {
	for r, at := range b.at {
		each := func(part func(standing) *core.Expr) []*core.Expr {
			return lo.Map(after, func(arm []standing, _ int) *core.Expr { return part(arm[r]) })
		}
		// In an arm of a branch that it is not told of, a role may hear a label that belongs to another.
		if heres := each(func(s standing) *core.Expr { return s.here }); b.depth > 0 && (knows[r] != nil || len(lo.Uniq(heres)) > 1) {
			at.here = b.first(heres...)
		}
		if at.down != nil {
			at.down = b.anyOf(each(func(s standing) *core.Expr { return s.down })...)
		}
		b.stand(r, at.here, at.down)
		if slices.ContainsFunc(after, func(arm []standing) bool { return arm[r].goesOn != nil }) {
			b.at[r].goesOn = b.first(each(func(s standing) *core.Expr { return cmp.Or(s.goesOn, s.here) })...)
		}
	}
}

// outcome is one field of a branch's result, given that of each arm.
func (b *Builder) outcome(f Fork, arms []*core.Expr, after [][]standing, knows []*core.Expr) *core.Expr {
	if len(lo.Uniq(arms)) == 1 && b.resolved[arms[0]] == arms[0] {
		return arms[0]
	}
	if slices.Contains(arms, nil) {
		core.Failf(f.Pos, "one arm of branch %q leaves out a field that another returns", f.Name)
	}
	role := arms[0].Role
	for i, e := range arms {
		arms[i] = b.guard(after[i][role].alive, e)
	}
	if knows[role] != nil {
		return b.first(arms...)
	}
	return b.either(f.Pos, "its result", arms...)
}

// EndBody completes the program. If it reports false, the body must be built again with the status that it gives.
func (b *Builder) EndBody(foreseen Status) (Status, bool) {
	p := b.Program
	for r := range p.Roles {
		if b.ends && slices.ContainsFunc(p.Steps, func(s core.Step) bool { return s.Sends(r) || s.To == r }) {
			b.status.Ends = append(b.status.Ends, r)
		}
	}
	b.checkTiming()
	if all, more := foreseen.with(b.status); more {
		return all, false
	}
	p.Session = b.terms
	b.finish()
	b.merge()
	settleCerts(p)
	return foreseen, true
}

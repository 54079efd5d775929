package prove

import (
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Admit refuses a program that counts cannot stand for, with all that its text has in the way, and says what to write instead.
func Admit(p *core.Program) error {
	main := p.Roles[0]
	var refusals []error
	note := func(check func()) {
		var err error
		func() {
			defer core.Catch(&err)
			check()
		}()
		refusals = append(refusals, err)
	}
	refuse := func(pos core.Pos, format string, args ...any) {
		note(func() { core.Failf(pos, "no proof for every size can follow this: "+format, args...) })
	}
	note(func() { checkSizeUnread(p) })
	if f := p.Faults; f.Late+f.Duplicate+f.Amnesia+f.MayCut+len(f.Cuts) > 0 {
		refuse(core.Pos{}, "of the faults it takes only lossy, and this is under %s; check that at each size", strings.Join(p.FaultWords(), " and "))
	}
	if p.Finite || p.Weights() != nil {
		refuse(p.Pos, "it has For or stake; check it at each size")
	}
	roots := lo.Map(p.Fields, func(f core.Field, _ int) *core.Expr { return f.Init })
	for role := range p.Roles {
		roots = append(roots, p.Needs(role, 0)...)
	}
	for _, s := range p.Steps {
		roots = append(roots, s.Result)
		switch {
		case s.BySender() || s.Link == core.Synchronous || s.Turn != nil || s.Certifies() && s.Leader > 0:
			refuse(s.Pos, "%q is synchronous, or comes from Await, Rotate or Announce; check it at each size", s.Name)
		case s.Certifies() && p.Certifier(s.Result.Type) != s.Result.Index, s.Longest > 0:
			refuse(s.Pos, "channel %q certifies more than once in an iteration, or sends a List that liars forge; check it at each size", s.Name)
		case s.Sends(0) && (s.Labels != nil || s.Link == core.Weak || s.Link == core.Reliable), s.To == 0 && s.Link == core.Reliable:
			refuse(s.Pos, "%q is reliable only at some sizes of role %s, or has a session for each of its nodes; let a role of a fixed size select, weakly reliably", s.Name, main.Name)
		case s.Sends(0) && s.Fold.Gather == nil && s.Tells == nil:
			refuse(s.Pos, "channel %q folds the messages of role %s one by one; count them with Gather, or take a leader's with Tell", s.Name, main.Name)
		case s.From != 0 && len(s.Shows) > 0:
			refuse(s.Pos, "Byzantine nodes of role %s, whose size is fixed, can show certificates on channel %q; pick a leader among role %s with Lead", p.Roles[s.From].Name, s.Name, main.Name)
		case s.ForgesRounds:
			refuse(s.Pos, "Byzantine nodes can forge a Round on channel %q; leave it out of the message, as each receiver has Now", s.Name)
		}
	}
	admitted := map[reflect.Type]bool{}
	core.Walk(roots, func(e *core.Expr) {
		switch {
		case e.Role == 0 && (e.Op == core.ID || e.Op == core.Vec), slices.Contains(value.Holds(e.Type), main.Type):
			refuse(e.Pos, "it tells the nodes of role %s apart, by ID, Vec or Peer; count them with Gather, and pick one with Lead", main.Name)
		case e.Role == 0 && e.Op == core.Input && (p.Inputs[e.Index].ByNode || p.Inputs[e.Index].Pinned != nil):
			refuse(e.Pos, "input %q gives each node of role %s a value of its own; let each have any value, with Input", p.Inputs[e.Index].Name, main.Name)
		}
		note(func() { admitType(e.Type, e.Pos, admitted) })
	})
	// One cause shows in many expressions, so each is told at its first place.
	return errors.Join(lo.UniqBy(lo.Compact(refusals), func(err error) string { return lo.Must(errors.AsType[*core.Error](err)).Message })...)
}

// admitType refuses a set of rounds, whose size their eras would not keep.
func admitType(t reflect.Type, pos core.Pos, seen map[reflect.Type]bool) {
	if seen[t] || !slices.Contains(value.Holds(t), nil) {
		return
	}
	seen[t] = true
	switch kind, elem := value.KindOf(t); {
	case kind == value.SetKind:
		core.Failf(pos, "no proof for every size can follow this: %s is a set of values with rounds; keep the latest of them", value.TypeName(t))
	case elem != nil:
		admitType(elem, pos, seen)
	default:
		for _, part := range value.PartTypes(t) {
			admitType(part, pos, seen)
		}
	}
}

func checkSizeUnread(p *core.Program) {
	if p.ForAll == nil {
		return
	}
	if fault := p.ForAll.SizeRead.Load(); fault != nil {
		panic(fault)
	}
}

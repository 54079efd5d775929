package lower

import (
	"fmt"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A projector is the projection of Torres section 2.2.1 onto one role.
type projector struct {
	*core.Program
	role int
	// unify is told of two steps in different arms that the role cannot tell apart.
	unify func(a, b int, receive bool)
}

func (p projector) project(terms []core.Term) (local []core.LocalTerm) {
	for _, t := range terms {
		if t.Steps == nil {
			if !p.Once { // all of a one-shot protocol ends anyway
				local = append(local, core.LocalTerm{End: true})
			}
			continue
		}
		s := &p.Steps[t.Steps[0]]
		var arms []core.LocalArm
		for _, a := range t.Arms {
			arms = append(arms, core.LocalArm{Label: a.Label, Body: p.project(a.Body)})
		}
		told := lo.Map(t.Steps, func(step, _ int) int { return p.Steps[step].To })
		if s.Sends(p.role) {
			local = append(local, core.LocalTerm{Action: core.Action{Step: t.Steps[0], Receive: false}, Told: told, Arms: arms})
		}
		if i := slices.Index(told, p.role); i >= 0 {
			local = append(local, core.LocalTerm{Action: core.Action{Step: t.Steps[i], Receive: true}, Arms: arms})
		} else if len(arms) > 0 && s.From != p.role {
			local = append(local, p.uninformed(s, arms)...)
		}
	}
	return local
}

// uninformed is what a role does in a branch that it is not told of.
func (p projector) uninformed(branch *core.Step, arms []core.LocalArm) []core.LocalTerm {
	role, from := p.Roles[p.role].Name, p.Roles[branch.From]
	merged := arms[0].Body
	for _, arm := range arms {
		if from.N > 1 && len(arm.Body) > 0 && !arm.Body[0].End {
			core.Failf(branch.Pos, "branch %q cannot be projected: each %s selects for a session of its own, and role %s has %s in arm %s without being told; tell it with Inform",
				branch.Label, from.Name, role, p.head(arm.Body), value.Format(arm.Label))
		}
	}
	for _, arm := range arms[1:] {
		merged = p.merge(merged, arm.Body, func(a, b []core.LocalTerm) {
			core.Failf(branch.Pos, "branch %q cannot be projected: role %s is not told its label, but has %s in arm %s where an earlier arm has %s; "+
				"tell it, with Inform or a Branch in each arm", branch.Label, role, p.head(b), value.Format(arm.Label), p.head(a))
		})
	}
	return merged
}

func (p projector) head(local []core.LocalTerm) string {
	switch {
	case len(local) == 0:
		return "nothing more"
	case local[0].End:
		return "end"
	}
	return fmt.Sprintf("%s (%v)", p.Prefix(local[0].Action), p.Steps[local[0].Step].Pos)
}

// merge is ⊔. Two types merge if they are the same but for the labels that they offer.
func (p projector) merge(a, b []core.LocalTerm, fail func(a, b []core.LocalTerm)) (merged []core.LocalTerm) {
	for ; len(a)+len(b) > 0; a, b = a[1:], b[1:] {
		if len(a) == 0 || len(b) == 0 || !p.alike(a[0], b[0]) {
			fail(a, b)
		}
		x, y := a[0], b[0]
		if !x.End {
			p.unify(x.Step, y.Step, x.Receive)
		}
		if x.Arms == nil {
			merged = append(merged, x)
			continue
		}
		// What follows in one arm need not follow in the other, once a label has told them apart.
		x.Arms = lo.Map(x.Arms, func(arm core.LocalArm, _ int) core.LocalArm {
			return core.LocalArm{Label: arm.Label, Body: slices.Concat(arm.Body, a[1:])}
		})
		for _, arm := range y.Arms {
			arm.Body = slices.Concat(arm.Body, b[1:])
			if i := slices.IndexFunc(x.Arms, func(other core.LocalArm) bool { return other.Label == arm.Label }); i >= 0 {
				x.Arms[i].Body = p.merge(x.Arms[i].Body, arm.Body, fail)
			} else {
				x.Arms = append(x.Arms, arm)
			}
		}
		return append(merged, x)
	}
	return merged
}

func (p projector) alike(x, y core.LocalTerm) bool {
	if x.End || y.End {
		return x.End == y.End
	}
	s, t := &p.Steps[x.Step], &p.Steps[y.Step]
	if x.Receive != y.Receive || s.Kind != t.Kind || s.Coin != t.Coin || s.Label != t.Label || s.From != t.From || s.To != t.To || s.Payload() != t.Payload() ||
		s.Link != t.Link || s.Default != t.Default || (x.Arms == nil) != (y.Arms == nil) {
		return false
	}
	return x.Receive || lo.ElementsMatch(x.Told, y.Told) && lo.ElementsMatch(s.Labels, t.Labels)
}

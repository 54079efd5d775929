package core

import (
	"slices"

	"github.com/samber/lo"
)

// Carried lists the fields that a role reads in an iteration. The others do not matter to the next.
func (p *Program) Carried(role int) (reads []*Expr) {
	Walk(p.Needs(role, 0), func(e *Expr) {
		if e.Op == Read {
			reads = append(reads, e)
		}
	})
	return reads
}

// Live lists the values that a node needs once done steps have run. After its role's last step they are its
// outputs, with nil for one that is left out.
func (p *Program) Live(role, done int) []*Expr {
	if slices.ContainsFunc(p.Steps[done:], func(s Step) bool { return s.From == role || s.To == role }) {
		return Frontier(p.Needs(role, done), done)
	}
	return lo.Map(p.FieldsOf(role), func(f, _ int) *Expr { return p.Fields[f].Output })
}

// Frontier lists the largest parts of the roots that can be computed once done steps have run.
// Keeping these, and not their inputs, is what lets a fold's many results collapse into few states.
func Frontier(roots []*Expr, done int) []*Expr {
	var parts []*Expr
	seen := map[*Expr]bool{}
	var walk func(e *Expr)
	walk = func(e *Expr) {
		switch {
		case seen[e] || e.Op == Const || e.Op == Vec || e.Op == ID || e.Op == Self || e.Op == Now || e.Op == Last:
		case e.Ready <= done:
			parts = append(parts, e)
		default:
			for _, arg := range e.Args {
				walk(arg)
			}
		}
		seen[e] = true
	}
	for _, e := range roots {
		walk(e)
	}
	slices.SortFunc(parts, func(a, b *Expr) int { return a.Slot - b.Slot })
	return parts
}

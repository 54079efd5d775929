package graph

import (
	"fmt"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// String prints the program in the paper's notation, in let-comm normal form. An expression that is
// used twice gets a let of its own.
func (p *Program) String() string {
	pr := printer{Program: p, uses: map[*Expr]int{}, names: map[*Expr]string{}}
	var roots []*Expr
	for role := range p.Roles {
		roots = append(roots, p.Needs(role, 0)...)
	}
	for _, e := range roots {
		pr.uses[e]++
	}
	Walk(roots, func(e *Expr) {
		for _, arg := range e.Args {
			pr.uses[arg]++
		}
	})

	var inputs, outputs []string
	for _, f := range p.Fields {
		if pr.uses[f.Read] > 0 {
			inputs = append(inputs, fmt.Sprintf("%s : %s@%s", f.Name, value.TypeName(f.Type), p.Roles[f.Role].Name))
		}
	}
	pr.lines = []string{fmt.Sprintf("%s (%s) :=", p.Name, strings.Join(inputs, ", "))}
	for _, s := range p.Steps {
		to := p.Roles[s.To].Name
		switch {
		case s.Kind == Lead:
			pr.let(s.Name, "lead_"+to)
		case s.Kind == Choice && s.Own != nil:
			pr.let(s.Name, "choose "+pr.expr(s.Own, true))
		case s.Kind == Choice:
			pr.let(s.Name, fmt.Sprintf("choose {%s}_%s", value.Abridge(s.Domain), to))
		}
		if s.Kind != Comm {
			continue
		}
		fold := fmt.Sprintf("[%s]_%s", s.Fold.label(), to)
		if s.Own != nil {
			fold = "(" + fold + " " + pr.expr(s.Own, true) + ")"
		}
		if s.Init == nil {
			pr.let(s.Name, fmt.Sprintf("gather %s %s %s", s.Name, pr.expr(s.Msg, true), fold))
		} else {
			pr.let(s.Name, fmt.Sprintf("comm %s %s %s %s", s.Name, pr.expr(s.Msg, true), pr.expr(s.Init, true), fold))
		}
	}
	for _, f := range p.Fields {
		if f.Output != nil {
			outputs = append(outputs, f.Name+" ↦ "+pr.expr(f.Output, false))
		}
	}
	return strings.Join(pr.lines, "\n") + "\n  ret {" + strings.Join(outputs, ",\n       ") + "}"
}

type printer struct {
	*Program
	uses  map[*Expr]int
	names map[*Expr]string
	lines []string
}

func (pr *printer) let(name, program string) {
	pr.lines = append(pr.lines, fmt.Sprintf("  let %s := %s in", name, program))
}

func (pr *printer) expr(e *Expr, nested bool) string {
	role := pr.Roles[e.Role].Name
	switch e.Op {
	case Const, Vec:
		return "[" + value.Join(e.Values) + "]_" + role
	case ID:
		return "id_" + role
	case Self:
		return "self_" + role
	case Now:
		return "now_" + role
	case Read:
		return pr.Fields[e.Index].Name + "_" + role
	case Result:
		return pr.Steps[e.Index].Name + "_" + role
	}
	if name, ok := pr.names[e]; ok {
		return name + "_" + role
	}
	text := "[" + e.Func.label() + "]_" + role
	for _, arg := range e.Args {
		text += " " + pr.expr(arg, true)
	}
	if pr.uses[e] > 1 {
		pr.names[e] = fmt.Sprint("x", len(pr.names)+1)
		pr.let(pr.names[e], fmt.Sprintf("ret {%s ↦ %s}", role, text))
		return pr.expr(e, nested)
	}
	if nested {
		return "(" + text + ")"
	}
	return text
}

// Domains words each Byzantine domain that is the author's, and so limits a verdict.
func (p *Program) Domains() (domains []string) {
	return append(domains, lo.FilterMap(p.Steps, func(s Step, _ int) (string, bool) {
		return fmt.Sprintf("%s ∈ {%s}", s.Name, value.Abridge(s.Contents)), s.Declared
	})...)
}

// PinnedInputs words each input that is fixed to one vector.
func (p *Program) PinnedInputs() []string {
	return lo.FilterMap(p.Inputs, func(input *Declared, _ int) (string, bool) {
		return fmt.Sprintf("%s = [%s]", input.Name, value.Join(input.Pinned)), input.Pinned != nil
	})
}

// Sizes words the roles' sizes and the parameters.
func (p *Program) Sizes() string {
	params := lo.MapToSlice(p.Params, func(name string, v int) string { return fmt.Sprint(name, "=", v) })
	slices.Sort(params)
	return strings.Join(append(lo.Map(p.Roles, func(role Role, _ int) string { return fmt.Sprint(role.Name, " ", role.Size) }), params...), ", ")
}

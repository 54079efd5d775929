package core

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
		if pr.uses[f.Read] > 0 && f.Hidden == "" {
			inputs = append(inputs, fmt.Sprintf("%s : %s@%s", f.Name, value.TypeName(f.Type), p.Roles[f.Role].Name))
		}
	}
	pr.lines = []string{fmt.Sprintf("%s (%s) :=", p.Name, strings.Join(inputs, ", "))}
	pr.terms(p.Session)
	for _, f := range p.Fields {
		if f.Output != nil && f.Hidden == "" {
			outputs = append(outputs, f.Name+" ↦ "+pr.expr(f.Output, false))
		}
	}
	return strings.Join(pr.lines, "\n") + "\n  ret {" + strings.Join(outputs, ",\n       ") + "}"
}

type printer struct {
	*Program
	uses   map[*Expr]int
	names  map[*Expr]string
	lines  []string
	indent string
}

func (pr *printer) terms(terms []Term) {
	for _, t := range terms {
		if t.Steps == nil {
			pr.lines = append(pr.lines, pr.indent+"  end")
		} else if s := &pr.Steps[t.Steps[0]]; t.Arms != nil {
			pr.branch(s, t.Arms)
		} else if !s.Crash {
			pr.let(s.Name, pr.step(s))
		}
	}
}

func (pr *printer) branch(s *Step, arms []Arm) {
	line, outer := "  branch "+s.Name+" "+pr.expr(s.Msg, true), pr.indent
	pr.lines = append(pr.lines, outer+line)
	for _, arm := range arms {
		pr.lines, pr.indent = append(pr.lines, outer+"  | "+value.Format(arm.Label)), outer+"  "
		pr.terms(arm.Body)
	}
	pr.indent = outer
}

func (pr *printer) step(s *Step) string {
	to, owns := pr.Roles[s.To].Name, s.Own != nil && s.Own != s.Hears && !s.Certifies()
	switch {
	case s.Turn != nil:
		return "rotate_" + to
	case s.Kind == Lead:
		return "lead_" + to
	case s.Kind == Choice && len(s.Domain) == 0:
		return "choose " + pr.expr(s.Own, true)
	case s.Kind == Choice:
		return fmt.Sprintf("%s {%s}_%s", [...]string{"choose", "toss", "toss-common"}[s.Coin], value.Abridge(s.Domain), to)
	}
	fold := fmt.Sprintf("[%s]_%s", s.Fold.label(), to)
	if owns {
		fold = "(" + fold + " " + pr.expr(s.Own, true) + ")"
	}
	if s.Init == nil {
		form := "certify"
		if s.Awaits {
			form = "await"
		} else if !s.Certifies() {
			form = "gather"
		}
		return fmt.Sprintf("%s %s %s %s", form, s.Name, pr.expr(s.Msg, true), fold)
	}
	return fmt.Sprintf("comm %s %s %s %s", s.Name, pr.expr(s.Msg, true), pr.expr(s.Init, true), fold)
}

func (pr *printer) let(name, program string) {
	pr.lines = append(pr.lines, fmt.Sprintf("%s  let %s := %s in", pr.indent, name, program))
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
	switch e.Func.Word { // who is idle shows from the arms
	case WordLast:
		return "last_" + role
	case WordWhen, WordSelects:
		return pr.expr(e.Args[len(e.Args)-1], nested)
	case WordEither:
		x := pr.expr(e.Args[0], true)
		if y := e.Args[1]; (y.Op != Apply || y.Func.Word != WordUnless) && pr.expr(y, true) != x {
			return "(" + x + " | " + pr.expr(y, true) + ")"
		}
		return x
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
		certs := ""
		if len(s.Shows) > 0 {
			certs = " with any certificates for ⟨⟩"
		}
		if s.Longest > 0 && s.OwnLists == 0 && s.Listed == nil {
			return fmt.Sprintf("%s with lists of up to %d", s.Name, s.Longest), s.Declared
		}
		return fmt.Sprintf("%s ∈ {%s}", s.Name, value.Abridge(s.Contents)) + certs, s.Declared
	})...)
}

// PinnedInputs words each input that is fixed to one vector.
func (p *Program) PinnedInputs() []string {
	return lo.FilterMap(p.Inputs, func(input *Declared, _ int) (string, bool) {
		return fmt.Sprintf("%s = [%s]", input.Name, value.Join(input.Pinned)), input.Pinned != nil
	})
}

// Sizes words the roles' sizes, the parameters and the faults.
func (p *Program) Sizes() string {
	params := lo.MapToSlice(p.Params, func(name string, v int) string { return fmt.Sprint(name, "=", v) })
	slices.Sort(params)
	if faults := p.FaultWords(); len(faults) > 0 {
		params = append(params, "under "+strings.Join(faults, " and "))
	}
	return strings.Join(append(lo.Map(p.Roles, func(role Role, _ int) string { return role.String() }), params...), ", ")
}

// The names of the functions that a printed program treats apart.
const (
	WordWhen    = "when"
	WordEither  = "either"
	WordUnless  = "unless"
	WordSelects = "selects"
	WordLast    = "(last)"
)

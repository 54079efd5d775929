package core

import (
	"fmt"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// Session types are printed as in chapters 2 and 4 of Torres, "Analyzing Paxos with Fault-Tolerant Multiparty
// Session Types". Where the arms of a branch go on alike, what follows is printed once, after its closing brace.

// GlobalType prints the interactions of all roles.
func (p *Program) GlobalType() string { return p.loop(p.global(p.Session)) }

// A phrase is a printed term.
type phrase struct {
	text   string // empty for end
	arms   []string
	bodies [][]phrase
}

func (p *Program) global(terms []Term) []phrase {
	return lo.FilterMap(terms, func(t Term, _ int) (out phrase, shown bool) {
		if t.Steps == nil {
			return out, true
		}
		s := &p.Steps[t.Steps[0]]
		if s.Kind != Comm {
			return out, false
		}
		out.text = fmt.Sprintf("%s →%s %s : %s", p.Roles[s.From].Name, p.Mark(s), p.names(lo.Map(t.Steps, func(i, _ int) int { return p.Steps[i].To })), label(s))
		for _, arm := range t.Arms {
			out.add(s, arm.Label, p.global(arm.Body))
		}
		return out, true
	})
}

func (f *phrase) add(s *Step, label any, body []phrase) {
	arm := value.Format(label)
	if label == s.Default {
		arm += " (default)"
	}
	f.arms, f.bodies = append(f.arms, arm), append(f.bodies, body)
}

func (p *Program) names(roles []int) string {
	return strings.Join(lo.Map(roles, func(r, _ int) string { return p.Roles[r].Name }), ", ")
}

// LocalType prints a role's projection of the global type.
func (p *Program) LocalType(role int) string { return p.loop(p.local(p.Locals[role])) }

func (p *Program) local(terms []LocalTerm) []phrase {
	return lo.FilterMap(terms, func(t LocalTerm, _ int) (out phrase, shown bool) {
		if t.End {
			return out, true
		}
		s := &p.Steps[t.Step]
		out.text = p.Prefix(t.Action)
		if len(t.Told) > 1 {
			out.text = fmt.Sprintf("[%s]!%s %s", p.names(t.Told), p.Mark(s), label(s))
		}
		for _, arm := range t.Arms {
			out.add(s, arm.Label, p.local(arm.Body))
		}
		return out, s.Kind == Comm
	})
}

// Prefix prints a as [peer]!u label⟨Type⟩ or [peer]?u label⟨Type⟩.
func (p *Program) Prefix(a Action) string {
	switch s := &p.Steps[a.Step]; {
	case s.Kind != Comm:
		return "the choice " + s.Label
	case a.Receive:
		return fmt.Sprintf("[%s]?%s %s", p.Roles[s.From].Name, p.Mark(s), label(s))
	default:
		return fmt.Sprintf("[%s]!%s %s", p.Roles[s.To].Name, p.Mark(s), label(s))
	}
}

// Mark is r if s is strongly reliable, which needs both ends never to fail; w if it is weakly reliable; and else u.
func (p *Program) Mark(s *Step) string {
	switch {
	case s.Delivery.Lossy:
	case s.Link == Weak, s.Delivery.Synchronous:
		return "w"
	case p.Roles[s.From].F == 0 && p.Roles[s.To].F == 0:
		return "r"
	}
	return "u"
}

func label(s *Step) string {
	if s.Labels != nil {
		return s.Label
	}
	return s.Label + "⟨" + value.TypeName(s.Msg.Type) + "⟩"
}

func (p *Program) loop(body []phrase) string {
	if len(body) == 0 || p.Once {
		return spell(body, "end")
	}
	return "μt.\n" + spell(body, "t")
}

// spell prints phrases that are followed by tail, which is empty if the text around them goes on.
func spell(body []phrase, tail string) string {
	var parts []string
	for i, f := range body {
		if f.text == "" {
			tail = "end"
			break
		}
		if f.arms != nil {
			inner := ""
			if i == len(body)-1 {
				inner, tail = tail, ""
			}
			f.text += " {"
			for j, arm := range f.arms {
				rest := spell(f.bodies[j], inner)
				if strings.Contains(rest, "\n") {
					rest = " ." + strings.ReplaceAll("\n"+rest, "\n", "\n    ")
				} else if rest != "" {
					rest = " . " + rest
				}
				bullet := "⊕ "
				if j == 0 {
					bullet = "  "
				}
				f.text += "\n" + bullet + arm + rest
			}
			f.text += "\n}"
		}
		parts = append(parts, f.text)
	}
	return strings.Join(lo.Compact(append(parts, tail)), " .\n")
}

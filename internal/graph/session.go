package graph

import (
	"fmt"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// Session types follow chapters 2 and 4 of Torres, "Analyzing Paxos with Fault-Tolerant Multiparty
// Session Types". An interaction is reliable (r) if its sender role has f = 0, and else unreliable (u).

// GlobalType prints the interactions of all roles in order.
func (p *Program) GlobalType() string {
	return p.loop(lo.Map(p.Channels(), func(s Step, _ int) string {
		return fmt.Sprintf("%s →%s %s : %s", p.Roles[s.From].Name, p.mark(&s), p.Roles[s.To].Name, label(&s))
	}))
}

// Action is one prefix of a local type.
type Action struct {
	Step    int
	Receive bool
}

// Local projects the global type onto a role. A role that talks to itself sends, then receives.
func (p *Program) Local(role int) []Action {
	var actions []Action
	for i, s := range p.Steps {
		if s.Sends(role) {
			actions = append(actions, Action{i, false})
		}
		if s.Carries(s.From, role) {
			actions = append(actions, Action{i, true})
		}
	}
	return actions
}

// LocalType prints Local(role).
func (p *Program) LocalType(role int) string {
	return p.loop(lo.Map(p.Local(role), func(a Action, _ int) string { return p.Prefix(a) }))
}

// Prefix prints a as [peer]!u label⟨Type⟩ or [peer]?u label⟨Type⟩.
func (p *Program) Prefix(a Action) string {
	s := &p.Steps[a.Step]
	if a.Receive {
		return fmt.Sprintf("[%s]?%s %s", p.Roles[s.From].Name, p.mark(s), label(s))
	}
	return fmt.Sprintf("[%s]!%s %s", p.Roles[s.To].Name, p.mark(s), label(s))
}

func (p *Program) mark(s *Step) string {
	if p.Roles[s.From].F == 0 {
		return "r"
	}
	return "u"
}

func label(s *Step) string { return s.Name + "⟨" + value.TypeName(s.Msg.Type) + "⟩" }

func (p *Program) loop(prefixes []string) string {
	if len(prefixes) == 0 || p.Once {
		return strings.Join(append(prefixes, "end"), " .\n")
	}
	return "μt.\n" + strings.Join(append(prefixes, "t"), " .\n")
}

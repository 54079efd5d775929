package core

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// Network is what a progress property assumes of the messages of live good nodes.
type Network uint8

// The networks.
const (
	Calm       Network = iota // each is heard
	OneHeard                  // those of one node of the Trusted role are
	Responsive                // they are heard by a receiver that Listens and has no result yet. Any other may go on after n − f
	Unsettled                 // nothing
)

// Listens reports whether a receiver can tell on s that it has no result yet.
func (s *Step) Listens() bool { return s.Tells != nil || s.Certifies() || s.Waits }

// Unanswered reports whether a result of s is that of a receiver that Listens, and has nothing.
func (s *Step) Unanswered(result any) bool {
	return s.Waits && value.IsIdle(result) || (s.Tells != nil || s.Certifies()) && reflect.ValueOf(result).IsZero()
}

// Rotates reports whether p assumes that a step's leaders take turns, where the program does not.
func (p *Property) Rotates(s *Step) bool {
	return p != nil && p.Rotation && s.Kind == Lead && s.Turn == nil
}

// Ahead is how many turns the leader of a Lead is ahead of the first that its role has in the iteration, as on a cluster.
func (p *Program) Ahead(step int) int {
	role := p.Steps[step].To
	return lo.CountBy(p.Steps[:step], func(s Step) bool { return s.Kind == Lead && s.To == role }) % p.Roles[role].N
}

// ByChance reports whether p is about the odds of a program's coins.
func (p *Property) ByChance(prog *Program) bool {
	return p.Eventual && slices.ContainsFunc(prog.Steps, func(s Step) bool { return s.Coin != NoCoin })
}

// Settled is what a progress property assumes of a choice.
type Settled struct {
	Name   string
	Values []any // all that a node gets
	// One says instead that one live node, whose session has not ended, gets the one value, and that no other node does.
	One bool
}

// Covers reports whether c is about a step, which may be a copy of the choice that it names.
func (c Settled) Covers(s *Step) bool {
	return s.Kind == Choice && (s.Label == c.Name || strings.HasPrefix(s.Label, c.Name+"#"))
}

// Electorate is the role of which p assumes that one node is elected, or −1.
func (p *Property) Electorate(prog *Program) int {
	for _, c := range p.Choices {
		if s, ok := lo.Find(prog.Steps, func(s Step) bool { return c.One && c.Covers(&s) }); ok {
			return s.To
		}
	}
	return -1
}

// Allows reports whether a node may get v in a choice, once p's assumption holds.
func (p *Property) Allows(prog *Program, s *Step, v any, crashed, elected bool) bool {
	switch {
	case value.IsIdle(v):
		return true
	case s.Crash:
		return v == crashed || crashed && prog.Once
	}
	return lo.EveryBy(p.Choices, func(c Settled) bool { return !c.Covers(s) || slices.Contains(c.Values, v) == (elected || !c.One) })
}

// Settles words what p assumes of choices, each after a separator.
func (p *Property) Settles(separator string) (text string) {
	for _, c := range p.Choices {
		where := "every node"
		if c.One {
			where = "one live node alone"
		}
		text += fmt.Sprintf("%swith %s = %s at %s", separator, c.Name, strings.ReplaceAll(value.Join(c.Values), ", ", " or "), where)
	}
	return text
}

// Assumption words what a progress property assumes of the network.
func (p *Property) Assumption(prog *Program) string {
	text := "once the network is calm"
	switch p.Network {
	case OneHeard:
		text = fmt.Sprintf("once one live %s is always heard", prog.Roles[prog.RoleOf(p.Trusted)].Name)
	case Responsive:
		text = "once messages arrive and no node waits for time"
	case Unsettled:
		text = "after the last crash, with no calm"
	}
	for _, role := range p.Up {
		text += fmt.Sprintf(", with no %s down", prog.Roles[prog.RoleOf(role)].Name)
	}
	if p.GoodLeader {
		text += ", under a good live leader"
	}
	if p.Rotation {
		text += ", with leaders in turn"
	}
	text += p.Settles(", ")
	if electorate := p.Electorate(prog); electorate >= 0 {
		if role := prog.Roles[electorate]; role.Ended != nil {
			text += "; this leaves out worlds in which every " + role.Name + " has ended or is down"
		} else if !p.KeepsOne(role) {
			text += "; this leaves out worlds in which every " + role.Name + " is down"
		}
	}
	return text
}

// MayCrash is the weight of the good nodes of a role that may be down under a progress property.
func (p *Property) MayCrash(role Role) int {
	if slices.Contains(p.Up, role.Type) {
		return 0
	}
	return role.Spare()
}

// KeepsOne reports whether some good node of a role is always live under a progress property.
func (p *Property) KeepsOne(role Role) bool {
	return role.Weigh(lo.Range(role.Good())) > p.MayCrash(role)
}

// Hasty is Least for a receiver that has no timeout.
func (s *Step) Hasty() int {
	patient := *s
	patient.Delivery.Lossy = false
	return patient.Least()
}

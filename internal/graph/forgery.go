package graph

import (
	"fmt"
	"reflect"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// Vouch is what a receiver takes a message for, knowing who sent it and who leads.
func (s *Step) Vouch(message any, from, leader int) any {
	switch {
	case value.IsIdle(message):
	case s.Leader > 0 && from != leader:
		return s.Nothing()
	case s.Stamp != nil:
		return s.Stamp(message, from)
	}
	return message
}

// Forbids says why a Byzantine node cannot send a message on s, or is "". It need not be in the Domain.
// knows says which certificates it can show.
func (p *Program) Forbids(s *Step, message any, from, leader int, knows func(cert any) bool) string {
	switch {
	case reflect.TypeOf(message) != s.Msg.Type:
		return "the value is not of type " + value.TypeName(s.Msg.Type)
	case !p.Exist(message):
		return "the value names a peer that does not exist"
	case !lo.EveryBy(value.Certs(message), knows):
		return "the value has a certificate that no earlier messages have made"
	case s.Vouch(message, from, leader) != message:
		return lo.Ternary(s.Leader > 0, "the sender does not lead", "the value names another sender")
	}
	return ""
}

// Exist reports whether each peer that v names is a node.
func (p *Program) Exist(v any) bool {
	return lo.EveryBy(value.Names(v), func(n value.Name) bool { return n.Role == nil || n.Number <= p.Roles[p.RoleOf(n.Role)].N })
}

// maxForged is the most forgeries of a message type that holds rounds or certificates.
const maxForged = 1 << 18

// Forgeries is the Domain of s, with the given rounds and certificates in it if it is derived. It reports false if that is too large.
func (p *Program) Forgeries(s *Step, rounds []int, certs []any) ([]any, bool) {
	if !s.ForgesRounds && (len(s.Shows) == 0 || len(certs) == 0) {
		return s.Domain, true
	}
	universe := p.universe(rounds, certs, maxForged)
	contents, ok := universe.Domain(s.Content)
	return s.wrap(p, contents), ok && universe.Listed == s.lists // a list must not stand in for what has grown too large
}

// RoundsAhead is how far a forged round may lie past the last iteration, wherever rounds keep their numbers.
const RoundsAhead = 2

// ForgeriesIn is Forgeries for a run of k iterations.
func (p *Program) ForgeriesIn(s *Step, k int, certs []any) []any {
	forged, ok := p.Forgeries(s, lo.RangeFrom(1, lo.Ternary(s.ForgesRounds, k+RoundsAhead, 0)), certs)
	if !ok {
		panic(&Fault{Pos: s.Pos, TooLarge: true, Message: fmt.Sprintf(
			"channel %q has over %d forgeries with the rounds and certificates of this run; give a smaller bound, or send fewer of them", s.Name, maxForged)})
	}
	return forged
}

func (p *Program) universe(rounds []int, certs []any, limit int) *value.Universe {
	return &value.Universe{Rounds: rounds, Certs: certs, Limit: limit, Peers: func(role reflect.Type) int { return p.Roles[p.MustRole(role)].N }}
}

func (s *Step) wrap(p *Program, contents []any) []any {
	if s.Wrap == nil {
		return contents
	}
	return s.Wrap(p, contents)
}

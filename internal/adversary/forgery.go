// Package adversary says what Byzantine nodes can send (forgery.go), and which certificates they can come to know (certs.go).
package adversary

import (
	"fmt"
	"reflect"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Forbids says why a Byzantine node cannot send a message on s, or is "". It need not be in the Domain.
// knows says which certificates it can show.
func Forbids(p *core.Program, s *core.Step, message any, from, leader int, knows func(cert any) bool) string {
	switch {
	case reflect.TypeOf(message) != s.Msg.Type:
		return "the value is not of type " + value.TypeName(s.Msg.Type)
	case !p.Exist(message):
		return "the value names a peer that does not exist"
	case !lo.EveryBy(value.Certs(message), knows):
		return "the value has a certificate that no earlier messages have made"
	case s.Vouch(message, from, leader) != message:
		if s.Leader > 0 {
			return "the sender does not lead"
		}
		return "the value names another sender"
	}
	return ""
}

// maxForged is the most forgeries of a message type that holds rounds or certificates.
const maxForged = 1 << 18

// Forgeries is the Domain of s, with the given rounds and certificates in it if it is derived. It reports false if that is too large.
func Forgeries(p *core.Program, s *core.Step, rounds []int, certs []any) ([]any, bool) {
	if !s.ForgesRounds && (len(s.Shows) == 0 || len(certs) == 0) {
		return s.Domain, true
	}
	universe := Universe(p, rounds, certs, maxForged)
	universe.Longest = s.Longest
	contents, ok := universe.Domain(s.Content)
	return s.Wrapped(p, contents), ok && universe.Listed == s.OwnLists // a list must not stand in for what has grown too large
}

// RoundsAhead is how far a forged round may lie past the last iteration, wherever rounds keep their numbers.
const RoundsAhead = 2

// ForgeriesIn is Forgeries for a run of k iterations.
func ForgeriesIn(p *core.Program, s *core.Step, k int, certs []any) []any {
	var rounds []int
	if s.ForgesRounds {
		rounds = lo.RangeFrom(1, k+RoundsAhead)
	}
	forged, ok := Forgeries(p, s, rounds, certs)
	if !ok {
		panic(&core.Error{Pos: s.Pos, TooLarge: true, Message: fmt.Sprintf(
			"channel %q has over %d forgeries with the rounds and certificates of this run; give a smaller bound, or send fewer of them", s.Name, maxForged)})
	}
	return forged
}

// Universe derives the values that can be made of some rounds and certificates, up to a limit.
func Universe(p *core.Program, rounds []int, certs []any, limit int) *value.Universe {
	return &value.Universe{Rounds: rounds, Certs: certs, Limit: limit, Peers: func(role reflect.Type) int { return p.Roles[p.MustRole(role)].N }}
}

// ForgedRounds is the most rounds that Byzantine nodes can make up in one iteration.
func ForgedRounds(p *core.Program) int {
	var places func(t reflect.Type, longest int) int
	places = func(t reflect.Type, longest int) int {
		switch kind, elem := value.KindOf(t); {
		case kind == value.RoundKind:
			return 1
		case !value.BareRounds(t) || kind == value.SetKind: // that is never derived
			return 0
		case kind == value.ListKind:
			return longest * places(elem, longest)
		case kind == value.OptionKind:
			return places(elem, longest)
		}
		return lo.SumBy(value.PartTypes(t), func(part reflect.Type) int { return places(part, longest) })
	}
	return lo.SumBy(p.Steps, func(s core.Step) int {
		if !s.ForgesRounds {
			return 0
		}
		listeners, speakers := p.Roles[s.To].Good(), s.Delivery.Senders.B
		if Leaks(p, &s) {
			listeners++ // liars assemble a list of their own
		}
		if s.Leader > 0 {
			speakers = 1
		}
		return places(s.Content, s.Longest) * listeners * speakers
	})
}

package graph

import (
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// settleCerts refuses certificates that could not be told apart or listed, and notes those that liars can show.
func (p *Program) settleCerts() {
	for i, s := range p.Steps {
		if p.Shown = lo.Union(p.Shown, s.Shows); s.Now == nil {
			continue
		}
		_, attested := value.KindOf(s.Result.Type)
		switch first, claim := p.Certifier(s.Result.Type), value.PartTypes(attested)[1]; {
		case first != i:
			Failf(s.Pos, "channel %q gives a %s, and so does %q at %v; a liar could pass one off as the other, so give each claim a type of its own",
				s.Name, value.TypeName(s.Result.Type), p.Steps[first].Name, p.Steps[first].Pos)
		case s.Address != nil:
			Failf(s.Pos, "channel %q certifies addressed messages, which only their addressee could check; send them to all", s.Name)
		case s.ForgesRounds && value.BareRounds(claim):
			Failf(s.Pos, "a liar can put any Round on channel %q, so there is no end to its claims; send the Cert that has the round, or leave it out", s.Name)
		}
	}
}

// Certifier is the step that gives the certificates of a type, or −1.
func (p *Program) Certifier(cert reflect.Type) int {
	return slices.IndexFunc(p.Steps, func(s Step) bool { return s.Now != nil && s.Result.Type == cert })
}

// Certifies reports whether any step gives certificates.
func (p *Program) Certifies() bool {
	return slices.ContainsFunc(p.Steps, func(s Step) bool { return s.Now != nil })
}

// Leaks reports whether it matters which certificates of s Byzantine nodes know.
func (p *Program) Leaks(s *Step) bool { return s.Now != nil && slices.Contains(p.Shown, s.Result.Type) }

// Issued is the position of a certificate with a true round: its iteration, from 0, times the steps, plus its step.
// It can be shown only at later ones.
func (p *Program) Issued(cert any) int {
	return (value.RoundOf(cert)-1)*len(p.Steps) + p.Certifier(reflect.TypeOf(cert))
}

// Vouches reports whether a good sender's message on s can be part of a certificate. An idle one is only where
// a receiver that is not idle would count it.
func (p *Program) Vouches(s *Step, message any) bool {
	return message != nil && (!value.IsIdle(message) || p.Roles[s.From].Uneven)
}

// Certify is the certificate that some messages make on s, or nil if they make none. Iterations count from 1.
func (s *Step) Certify(iteration int, messages []any) any {
	return lo.FirstOrEmpty(value.Certs(s.Hear(s.Now(iteration, nil), nil, messages, 0)))
}

// Assemblies lists each certificate that can be made on s, with a list that makes it. sent is by good sender, with nil
// for one that has not sent, and each of the liars may add one of the forgeries. tick is called for each list.
func (p *Program) Assemblies(s *Step, iteration int, sent []any, liars []int, forgeries []any, tick func()) (certs []any, lists [][]Envelope) {
	var good []Envelope
	for from, v := range sent {
		if p.Vouches(s, v) {
			good = append(good, Envelope{From: from, Iteration: iteration, Value: v})
		}
	}
	classes := lo.PartitionBy(good, func(m Envelope) any { return m.Value })
	var pick func(list []Envelope, classes [][]Envelope, spare int)
	pick = func(list []Envelope, classes [][]Envelope, spare int) {
		if len(classes) == 0 {
			if tick(); spare >= 0 {
				if c := s.Certify(iteration, lo.Map(list, func(m Envelope, _ int) any { return m.Value })); c != nil && !slices.Contains(certs, c) {
					certs, lists = append(certs, c), append(lists, slices.SortedFunc(slices.Values(list), func(a, b Envelope) int { return a.From - b.From }))
				}
			}
			return
		}
		for missed := range min(spare, len(classes[0])) + 1 {
			pick(append(list, classes[0][missed:]...), classes[1:], spare-missed)
		}
	}
	var forge func(list []Envelope, liars []int, forgeries []any)
	forge = func(list []Envelope, liars []int, forgeries []any) {
		pick(list, classes, len(list)+len(good)-s.Delivery.Least())
		for i := 0; i < len(liars) && (i == 0 || s.Stamp != nil); i++ { // without a stamp it does not matter who says what
			for j, v := range forgeries {
				forge(append(slices.Clip(list), Envelope{From: liars[i], Iteration: iteration, Value: s.Vouch(v, liars[i], -1)}), liars[i+1:], forgeries[lo.Ternary(s.Stamp == nil, j, 0):])
			}
		}
	}
	forge(nil, liars, forgeries)
	return certs, lists
}

// Liars lists the Byzantine senders of s.
func (s *Step) Liars() []int { return lo.RangeFrom(s.Size.Good(), s.Size.B) }

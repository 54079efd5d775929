package adversary

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Leaks reports whether it matters which certificates of s Byzantine nodes know.
func Leaks(p *core.Program, s *core.Step) bool {
	return s.Certifies() && slices.Contains(p.Shown, s.Result.Type)
}

// Issued is the first position that could give a certificate with a true round: its iteration, from 0, times the steps, plus the
// first step of its type. It can be shown only at later ones.
func Issued(p *core.Program, cert any) int {
	return (value.RoundOf(cert)-1)*len(p.Steps) + p.Certifier(reflect.TypeOf(cert))
}

// Vouches reports whether a good sender's message on s can be part of a certificate. An idle one is only where
// a receiver that is not idle would count it.
func Vouches(p *core.Program, s *core.Step, message any) bool {
	return message != nil && (!value.IsIdle(message) || p.Roles[s.From].Uneven)
}

// Assemblies lists each certificate that can be made on s, with a list that makes it. sent is by good sender, with nil
// for one that has not sent, and each of the liars may add one of the forgeries, as far as the leader allows. tick is called for each list.
func Assemblies(p *core.Program, s *core.Step, iteration, leader int, sent []any, liars []int, forgeries []any, tick func()) (certs []any, lists [][]core.Envelope) {
	var good []core.Envelope
	for from, v := range sent {
		if Vouches(p, s, v) {
			good = append(good, core.Envelope{From: from, Iteration: iteration, Value: v})
		}
	}
	classes := lo.PartitionBy(good, func(m core.Envelope) [2]any { return [2]any{m.Value, s.Weight(m.From)} })
	var pick func(list []core.Envelope, classes [][]core.Envelope, spare int)
	pick = func(list []core.Envelope, classes [][]core.Envelope, spare int) {
		if len(classes) == 0 {
			tick()
			if spare >= 0 {
				if c := s.Certify(iteration, s.Delivered(list)); c != nil && !slices.Contains(certs, c) {
					certs, lists = append(certs, c), append(lists, slices.SortedFunc(slices.Values(list), func(a, b core.Envelope) int { return a.From - b.From }))
				}
			}
			return
		}
		weight := s.Weight(classes[0][0].From)
		for missed := 0; missed <= len(classes[0]) && missed*weight <= spare; missed++ {
			pick(append(list, classes[0][missed:]...), classes[1:], spare-missed*weight)
		}
	}
	alike := s.Stamp == nil && s.Leader == 0 && s.Weights == nil // whether it does not matter who says what
	var forge func(list []core.Envelope, liars []int, forgeries []any)
	forge = func(list []core.Envelope, liars []int, forgeries []any) {
		pick(list, classes, len(s.Delivered(list))+len(s.Delivered(good))-s.LeastAt(s.Loneliest()))
		for i := 0; i < len(liars) && (i == 0 || !alike); i++ {
			for j, v := range forgeries {
				untried := 0
				if alike {
					untried = j
				}
				forge(append(slices.Clip(list), core.Envelope{From: liars[i], Iteration: iteration, Value: s.Vouch(v, liars[i], leader)}), liars[i+1:], forgeries[untried:])
			}
		}
	}
	forge(nil, liars, forgeries)
	return certs, lists
}

func order(p *core.Program) func(a, b any) int {
	return func(a, b any) int {
		return cmp.Or(p.Certifier(reflect.TypeOf(a))-p.Certifier(reflect.TypeOf(b)), value.Compare(a, b))
	}
}

// Sorted is some certificates in a fixed order, each once. It reuses their memory.
func Sorted(p *core.Program, certs []any) []any {
	slices.SortFunc(certs, order(p))
	return slices.Compact(certs)
}

// With is some sorted certificates with one more.
func With(p *core.Program, sorted []any, cert any) []any {
	at, known := slices.BinarySearchFunc(sorted, cert, order(p))
	if known {
		return sorted
	}
	return slices.Insert(slices.Clip(sorted), at, cert)
}

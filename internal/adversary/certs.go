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

// Issued is the position of a certificate with a true round: its iteration, from 0, times the steps, plus its step.
// It can be shown only at later ones.
func Issued(p *core.Program, cert any) int {
	return (value.RoundOf(cert)-1)*len(p.Steps) + p.Certifier(reflect.TypeOf(cert))
}

// Vouches reports whether a good sender's message on s can be part of a certificate. An idle one is only where
// a receiver that is not idle would count it.
func Vouches(p *core.Program, s *core.Step, message any) bool {
	return message != nil && (!value.IsIdle(message) || p.Roles[s.From].Uneven)
}

// Assemblies lists each certificate that can be made on s, with a list that makes it. sent is by good sender, with nil
// for one that has not sent, and each of the liars may add one of the forgeries. tick is called for each list.
func Assemblies(p *core.Program, s *core.Step, iteration int, sent []any, liars []int, forgeries []any, tick func()) (certs []any, lists [][]core.Envelope) {
	var good []core.Envelope
	for from, v := range sent {
		if Vouches(p, s, v) {
			good = append(good, core.Envelope{From: from, Iteration: iteration, Value: v})
		}
	}
	classes := lo.PartitionBy(good, func(m core.Envelope) any { return m.Value })
	var pick func(list []core.Envelope, classes [][]core.Envelope, spare int)
	pick = func(list []core.Envelope, classes [][]core.Envelope, spare int) {
		if len(classes) == 0 {
			tick()
			if spare >= 0 {
				if c := s.Certify(iteration, lo.Map(list, func(m core.Envelope, _ int) any { return m.Value })); c != nil && !slices.Contains(certs, c) {
					certs, lists = append(certs, c), append(lists, slices.SortedFunc(slices.Values(list), func(a, b core.Envelope) int { return a.From - b.From }))
				}
			}
			return
		}
		for missed := range min(spare, len(classes[0])) + 1 {
			pick(append(list, classes[0][missed:]...), classes[1:], spare-missed)
		}
	}
	var forge func(list []core.Envelope, liars []int, forgeries []any)
	forge = func(list []core.Envelope, liars []int, forgeries []any) {
		pick(list, classes, len(list)+len(good)-s.Delivery.Least())
		for i := 0; i < len(liars) && (i == 0 || s.Stamp != nil); i++ { // without a stamp it does not matter who says what
			for j, v := range forgeries {
				untried := 0
				if s.Stamp == nil {
					untried = j
				}
				forge(append(slices.Clip(list), core.Envelope{From: liars[i], Iteration: iteration, Value: s.Vouch(v, liars[i], -1)}), liars[i+1:], forgeries[untried:])
			}
		}
	}
	forge(nil, liars, forgeries)
	return certs, lists
}

// Sorted is some certificates in a fixed order, each once. It reuses their memory.
func Sorted(p *core.Program, certs []any) []any {
	slices.SortFunc(certs, func(a, b any) int {
		return cmp.Or(p.Certifier(reflect.TypeOf(a))-p.Certifier(reflect.TypeOf(b)), value.Compare(a, b))
	})
	return slices.Compact(certs)
}

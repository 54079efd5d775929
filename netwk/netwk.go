package netwk

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"

	"github.com/samber/lo"
)

// Lists is a set of message lists that a receiver may hear. It is kept as a rule, so Contains and
// Sample work at sizes that All could never finish.
type Lists[T comparable] struct {
	sent   []T
	domain []T
	rule   Delivery
}

// Netwk is the relation of section 2.3.2: add up to b values of domain to what the good nodes sent,
// permute, and keep a prefix of at least n − f.
func Netwk[T comparable](size Size, sent, domain []T) (Lists[T], error) {
	if err := size.Validate(); err != nil {
		return Lists[T]{}, err
	}
	if len(sent) != size.Good() {
		return Lists[T]{}, fmt.Errorf("%d messages were sent, but %v has %d good nodes", len(sent), size, size.Good())
	}
	if size.B > 0 && len(domain) == 0 {
		return Lists[T]{}, fmt.Errorf("b = %d needs a domain of values to forge", size.B)
	}
	return Lists[T]{slices.Clone(sent), slices.Clone(domain), Delivery{Senders: size}}, nil
}

// Async is Netwk_Async of section 4.3: permute the inbox and keep a prefix of at least n − f. The
// set is empty while the inbox is shorter than that.
func Async[T comparable](size Size, inbox []T) Lists[T] {
	size.B = 0 // what is forged is in the inbox already
	return Lists[T]{sent: slices.Clone(inbox), rule: Delivery{Senders: size}}
}

// Contains reports whether heard is in the set, without enumerating it.
func (l Lists[T]) Contains(heard []T) bool {
	sent, copies, quota := lo.CountValues(l.sent), lo.CountValues(heard), l.rule.Quota(len(l.sent))
	for _, m := range lo.UniqKeys(sent, copies) {
		class, n := Class{Sent: sent[m], Forgeable: slices.Contains(l.domain, m)}, copies[m]
		if _, most := quota.Range(class, false); n > most {
			return false
		}
		quota = quota.After(class, n)
	}
	return quota.Spare >= 0
}

// All yields each distinct list once. The caller may keep the slices.
func (l Lists[T]) All() iter.Seq[[]T] {
	values, sent := lo.Union(l.sent, l.domain), lo.CountValues(l.sent)
	classes := lo.Map(values, func(m T, _ int) Class { return Class{Sent: sent[m], Forgeable: slices.Contains(l.domain, m)} })
	return func(yield func([]T) bool) {
		left := slices.Clone(classes)
		var extend func(heard []T, quota Quota) bool
		extend = func(heard []T, quota Quota) bool {
			if len(heard) >= l.rule.Least() && !yield(slices.Clone(heard)) {
				return false
			}
			for i, class := range left {
				if _, most := quota.Range(class, false); most > 0 {
					left[i].Sent = max(class.Sent-1, 0)
					more := extend(append(heard, values[i]), quota.After(class, 1))
					left[i] = class
					if !more {
						return false
					}
				}
			}
			return true
		}
		if quota := l.rule.Quota(len(l.sent)); quota.Spare >= 0 {
			extend(nil, quota)
		}
	}
}

// Sample draws a list; each one in the set has a chance. It reports false if the set is empty.
func (l Lists[T]) Sample(rng *rand.Rand) ([]T, bool) {
	quota := l.rule.Quota(len(l.sent))
	if quota.Spare < 0 {
		return nil, false
	}
	heard := slices.Clone(l.sent)
	for range rng.IntN(quota.Lies + 1) {
		heard = append(heard, l.domain[rng.IntN(len(l.domain))])
	}
	rng.Shuffle(len(heard), func(i, j int) { heard[i], heard[j] = heard[j], heard[i] })
	return heard[:l.rule.Least()+rng.IntN(len(heard)-l.rule.Least()+1)], true
}

package netwk

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
)

// Lists is a set of message lists that a receiver may hear. It is kept as a rule, so Contains and
// Sample work at sizes that All could never finish.
type Lists[T comparable] struct {
	sent   []T
	domain []T
	forged int // the most messages that may come from domain
	least  int // the shortest list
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
	return Lists[T]{slices.Clone(sent), slices.Clone(domain), size.B, size.Quorum()}, nil
}

// Async is Netwk_Async of section 4.3: permute the inbox and keep a prefix of at least n − f. The
// set is empty while the inbox is shorter than that.
func Async[T comparable](size Size, inbox []T) Lists[T] {
	return Lists[T]{sent: slices.Clone(inbox), least: size.Quorum()}
}

// Contains reports whether heard is in the set, without enumerating it.
func (l Lists[T]) Contains(heard []T) bool {
	if len(heard) < l.least {
		return false
	}
	left, forged := l.counts(), 0
	for _, m := range heard {
		switch {
		case left[m] > 0:
			left[m]--
		case forged < l.forged && slices.Contains(l.domain, m):
			forged++
		default:
			return false
		}
	}
	return true
}

// All yields each distinct list once. The caller may keep the slices.
func (l Lists[T]) All() iter.Seq[[]T] {
	return func(yield func([]T) bool) {
		var values []T
		for _, m := range slices.Concat(l.sent, l.domain) {
			if !slices.Contains(values, m) {
				values = append(values, m)
			}
		}
		left := l.counts()
		var extend func(heard []T, forged int) bool
		extend = func(heard []T, forged int) bool {
			if len(heard) >= l.least && !yield(slices.Clone(heard)) {
				return false
			}
			for _, m := range values {
				more := true
				if left[m] > 0 {
					left[m]--
					more = extend(append(heard, m), forged)
					left[m]++
				} else if forged < l.forged && slices.Contains(l.domain, m) {
					more = extend(append(heard, m), forged+1)
				}
				if !more {
					return false
				}
			}
			return true
		}
		if len(l.sent)+l.forged >= l.least {
			extend(nil, 0)
		}
	}
}

// Sample draws a list; each one in the set has a chance. It reports false if the set is empty.
func (l Lists[T]) Sample(rng *rand.Rand) ([]T, bool) {
	if len(l.sent) < l.least {
		return nil, false
	}
	heard := slices.Clone(l.sent)
	for range rng.IntN(l.forged + 1) {
		heard = append(heard, l.domain[rng.IntN(len(l.domain))])
	}
	rng.Shuffle(len(heard), func(i, j int) { heard[i], heard[j] = heard[j], heard[i] })
	return heard[:l.least+rng.IntN(len(heard)-l.least+1)], true
}

func (l Lists[T]) counts() map[T]int {
	counts := make(map[T]int, len(l.sent))
	for _, m := range l.sent {
		counts[m]++
	}
	return counts
}

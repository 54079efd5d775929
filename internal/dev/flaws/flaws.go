// Package flaws has protocols with faults from published reports. They measure the search, and are no part of the catalogue.
// Each is written plainly, with int rounds, and has a mended twin.
package flaws

import "github.com/lockstep/lockstep/sync"

// All lists the protocols, with their faults or mended.
func All(mended bool) []sync.AnyProtocol {
	return []sync.AnyProtocol{stalePromise(mended), membership(mended), gaps(mended), zyzzyva(mended)}
}

type (
	node   struct{}
	leader struct{}
)

// A vote is a value in a round. The zero vote is none.
type vote struct{ Round, Value int }

func later(a, b vote) vote {
	if b.Round > a.Round {
		return b
	}
	return a
}

func next(round int) int { return round + 1 }

func agree[R any, V comparable](decision sync.At[R, sync.Option[V]]) []sync.Property {
	return []sync.Property{sync.Agreement(decision)}
}

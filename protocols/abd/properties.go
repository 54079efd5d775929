package abd

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{
		atomic(x),
		sync.Reachable("writes", func(w sync.World) bool { return x.Wrote.In(w).Any(sync.Option[Write].IsSome) }),
		sync.Reachable("reads", func(w sync.World) bool {
			return x.Read.In(w).Any(func(read sync.Option[Write]) bool { return read.Or(Write{}).Value })
		}),
	}
}

// atomic is linearizability for one writer: a read returns a write that has begun, and no earlier one than any
// operation that returned before the read began. The reads of one iteration overlap, and follow its write.
func atomic(x State) sync.Property {
	type history struct {
		Floor Write           // the latest that an operation has returned
		Open  sync.Set[Write] // those that have begun since
	}
	return sync.Monitor("atomic", nil, func(h history, w sync.World) (history, error) {
		if began, ok := x.Began.In(w).Unanimous().Or(sync.None[Write]()).Get(); ok {
			h.Open = h.Open.With(began)
		}
		h.Floor = x.Wrote.In(w).Unanimous().Or(sync.None[Write]()).Or(h.Floor)
		next := history{Floor: h.Floor}
		for read := range sync.Somes(x.Read.In(w).Tally()).All() {
			if read != h.Floor && (!read.Round.After(h.Floor.Round) || !h.Open.Has(read)) {
				return h, fmt.Errorf("a read returns %v, but an earlier operation returned %v", read, h.Floor)
			}
			if read.Round.After(next.Floor.Round) {
				next.Floor = read
			}
		}
		// A write that no replica has can never be read again. To forget it only makes the claim stricter.
		for held := range x.Copy.In(w).Tally().All() {
			if h.Open.Has(held) && held.Round.After(next.Floor.Round) {
				next.Open = next.Open.With(held)
			}
		}
		return next, nil
	})
}

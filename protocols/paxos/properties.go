package paxos

import (
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

func properties(_ *sync.Scope, x State) []sync.Property {
	return []sync.Property{
		agreement(x),
		validity(x),
		sync.Reachable("decides", func(w sync.World) bool { return len(chosen(w, x)) > 0 }),
	}
}

// chosen lists the proposals that a majority accepted in the last iteration. A proposal is sent in
// one iteration only, so this misses none that a majority accepted at different times.
func chosen(w sync.World, x State) []Proposal {
	var proposals []Proposal
	accepted, acceptors := x.Accepted.In(w), sync.SizeOf[Acceptor](w).N
	for set := range accepted.All() {
		for p := range set.All() {
			if 2*accepted.CountFunc(func(other sync.Set[Proposal]) bool { return other.Has(p) }) > acceptors {
				proposals = append(proposals, p)
			}
		}
	}
	return proposals
}

func agreement(x State) sync.Property {
	return sync.Monitor("agreement", nil, func(first sync.Option[string], w sync.World) (sync.Option[string], error) {
		for _, p := range chosen(w, x) {
			first = first.Else(sync.Some(p.Value))
			if first != sync.Some(p.Value) {
				return first, fmt.Errorf("%s was chosen, but a majority accepts %s under number %d", first.Or(""), p.Value, p.Number)
			}
		}
		return first, nil
	})
}

func validity(x State) sync.Property {
	start := func(w sync.World) (values sync.Set[string], _ error) {
		for c := range x.Campaign.In(w).All() {
			values = values.With(c.Value)
		}
		return values, nil
	}
	return sync.Monitor("validity", start, func(values sync.Set[string], w sync.World) (sync.Set[string], error) {
		for _, p := range chosen(w, x) {
			if !values.Has(p.Value) {
				return values, fmt.Errorf("%s is chosen, but the proposers' values were %v", p.Value, values)
			}
		}
		return values, nil
	})
}

// termination is section 4.3.3. The distinguished proposer restarts until its number is the highest, which takes at
// most two passes more than have gone by. So the bound must be above that of the check.
func termination(x State, within int) sync.Property {
	return sync.Progress("termination", within, func(w sync.World) bool { return len(chosen(w, x)) > 0 }, sync.OneChooses("elected", true), sync.Up[Acceptor]())
}

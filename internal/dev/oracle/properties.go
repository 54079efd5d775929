package oracle

import (
	"errors"
	"fmt"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/sync"
)

// Breaks is the property "watch", a monitor. It remembers the first role's values that have the bit, and fails if one has a
// certain relation to a value of the next world.
func (p *Program) Breaks(before, now Vectors) bool {
	for _, a := range before[0][:p.Sizes[0].Good()] {
		for _, b := range now[0][:p.Sizes[0].Good()] {
			if a.Bit && p.row(p.Watch, a, b).alarms() {
				return true
			}
		}
	}
	return false
}

func (r row) alarms() bool { return r.bit && r.round == 2 }

// Low is the property "low", which a proof can follow: no node of the second role has the bit, and none of the first has a certain certificate.
func (p *Program) Low(x Vectors) bool {
	return !lo.SomeBy(x[1][:], func(v Value) bool { return v.Bit }) &&
		!lo.SomeBy(x[0][:], func(v Value) bool { return v.A.Round > 0 && p.row(p.Watch, v, v).bit })
}

// Living is the property "living": of the first role's nodes that lack the bit, it is not so that one is live and another is not.
func (p *Program) Living(x State) bool {
	live, all := 0, 0
	for node, v := range x.X[0][:p.Sizes[0].Good()] {
		if v.Bit {
			continue
		}
		all++
		if crashed := x.down[0][node] && !x.gone[0][node]; !crashed && !x.Faulty[0][node] {
			live++
		}
	}
	return live != 1 || all == 1
}

// properties also has nothing, which is true; and calm and led, which ask for the bit at some live node within two iterations.
func properties[K holder](p *Program, x record[K]) []sync.Property {
	watch := sync.Monitor("watch", nil, func(before sync.Set[K], w sync.World) (next sync.Set[K], _ error) {
		for b := range x.A.In(w).All() {
			for a := range before.All() {
				if p.typedRow(p.Watch, a.whole(), b.whole()).alarms() {
					return next, errors.New("bad")
				}
			}
			if b.whole().Bit {
				next = next.With(b)
			}
		}
		return next, nil
	})
	set := func(v K) bool { return v.whole().Bit }
	certified := func(v K) bool { return v.whole().Certs.A != first{} && p.typedRow(p.Watch, v.whole(), v.whole()).bit }
	goal := func(w sync.World) bool { return x.A.In(w).Any(set) }
	bit := sync.Map(x.A, set)
	living := func(w sync.World) bool { return bit.In(w.Live()).Count(false) != 1 || bit.In(w).Count(false) == 1 }
	all := []sync.Property{
		sync.Always("living", living).OnRequest(),
		watch.OnRequest(),
		sync.Always("low", func(w sync.World) bool { return !x.B.In(w).Any(set) && !x.A.In(w).Any(certified) }).OnRequest(),
		sync.Always("nothing", func(sync.World) bool { return true }),
		sync.Progress("calm", 2, goal).OnRequest(),
		sync.Progress("led", 2, goal, sync.GoodLeader()).OnRequest(),
	}
	switch {
	case p.Finite:
		return all[:4]
	case p.Has(func(s Statement) bool { return s.InTurn }):
		return all[:5]
	}
	return all
}

// Class is equal for two vectors of the first role exactly when some renaming of peers and renumbering of rounds takes one to
// the other. It tries every permutation, and leaves out certificates.
func (p *Program) Class(x Vectors, now int) (least string) {
	size, rounds := p.Sizes[0], []int8{0, int8(now + 1)}
	for _, v := range x[0] {
		rounds = append(rounds, v.Round)
	}
	rounds = slices.Compact(slices.Sorted(slices.Values(rounds)))
	number, widest := map[int8]int8{}, int8(1)
	if p.Follows {
		widest = 2
	}
	for i := 1; i < len(rounds); i++ {
		number[rounds[i]] = number[rounds[i-1]] + min(rounds[i]-rounds[i-1], widest)
	}
	var permute func(names []int)
	permute = func(names []int) {
		if at := len(names) - 1; at < size.N {
			for name := 1; name <= size.N; name++ {
				if !slices.Contains(names, name) && (at < size.Good()) == (name <= size.Good()) {
					permute(append(names, name))
				}
			}
			return
		}
		var y [3]Value
		for node, v := range x[0][:size.Good()] {
			y[names[node+1]-1] = Value{Bit: v.Bit, Round: number[v.Round], Peer: int8(names[v.Peer])}
		}
		if key := fmt.Sprint(y, number[int8(now+1)]); least == "" || key < least {
			least = key
		}
	}
	permute([]int{0})
	return least
}

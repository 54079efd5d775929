package forms

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/dev/literal"
)

// Faults is the budgets of a weaker network, on every channel and node. At most two messages wait.
type Faults struct {
	Lossy                    bool
	Late, Duplicate, Amnesia int
}

// String is f as WithFaults takes it.
func (f Faults) String() string {
	return fmt.Sprintf("lossy=%d,late=%d,duplicate=%d,amnesia=%d", lo.Ternary(f.Lossy, 1, 0), f.Late, f.Duplicate, f.Amnesia)
}

// Weak is a state between two iterations on a weaker network.
type Weak struct {
	X, first Vector
	waiting  [2]parcel
	restarts int
}

// A parcel is a missed letter that is still on its way. The zero parcel is none.
type parcel struct {
	step, to int // from 1
	letter
}

// A moment is a state within an iteration.
type moment struct {
	Weak
	env   [4]Vector
	twice int
}

// Weaker is the literal meaning under faults. Fuel is the work that is left; at 0 a result is meaningless.
type Weaker struct {
	Meaning
	Faults
	Fuel int
}

// Start is the inputs.
func (m *Weaker) Start() map[Weak]bool {
	return lo.MapEntries(m.Meaning.Start(), func(x Vector, _ int) (Weak, bool) { return Weak{X: x, first: x}, true })
}

// Next is one iteration, whose round is now, and the restarts before it.
func (m *Weaker) Next(states map[Weak]bool, now int) map[Weak]bool {
	moments := lo.MapKeys(states, func(_ bool, w Weak) moment { return moment{Weak: w} })
	for node := 0; node < m.Size.Good() && now > 1; node++ {
		for at := range maps.Clone(moments) {
			if at.X[node], at.restarts = at.first[node], at.restarts+1; at.restarts <= m.Amnesia {
				moments[at] = true
			}
		}
	}
	moments = lo.MapKeys(moments, func(_ bool, at moment) moment {
		at.env = [4]Vector{at.X, {{now, 1, false}, {now, 2, false}, {now, 3, false}}}
		return at
	})
	for i := range m.Steps {
		after := map[moment]bool{}
		for _, leader := range m.leaders(&m.Steps[i], Network{}) {
			for start := range moments {
				m.share(start, i, leader, 0, nil, after)
			}
		}
		moments = after
	}
	return lo.MapKeys(moments, func(_ bool, at moment) Weak {
		for node := range m.Size.Good() {
			at.X[node] = m.Keeps.of(m.apply(&m.Out[1], m.apply(&m.Out[0], at.env[1][node], at.env[0][node]), at.env[1+len(m.Steps)][node]))
		}
		return at.Weak
	})
}

// An ending is one way in which a step goes for one node.
type ending struct {
	result Value
	taken  [2]bool   // of the parcels that wait
	missed [2]parcel // those that it leaves waiting
	twice  int
}

// share gives each node from the given one on each of its endings, and keeps the moments that are within the budgets.
func (m *Weaker) share(at moment, step, leader, node int, missed []parcel, into map[moment]bool) {
	if m.Fuel--; m.Fuel <= 0 || at.twice > m.Duplicate || len(missed) > m.Late {
		return
	}
	if node == m.Size.Good() {
		if waiting := lo.Compact(append(at.waiting[:], missed...)); len(waiting) <= m.Late {
			slices.SortFunc(waiting, func(a, b parcel) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
			at.waiting = [2]parcel{lo.NthOrEmpty(waiting, 0), lo.NthOrEmpty(waiting, 1)}
			into[at] = true
		}
		return
	}
	for e := range m.endings(at, step, node, leader) {
		next := at
		next.env[2+step][node], next.twice = e.result, at.twice+e.twice
		for i, taken := range e.taken {
			next.waiting[i] = lo.Ternary(taken, parcel{}, at.waiting[i])
		}
		m.share(next, step, leader, node+1, slices.Concat(missed, lo.Compact(e.missed[:])), into)
	}
}

func (m *Weaker) endings(at moment, step, node, leader int) map[ending]bool {
	s, own, all := &m.Steps[step], at.env[m.Steps[step].B][node], map[ending]bool{}
	if s.Form == "choose" {
		return lo.MapEntries(m.options(s, at.env, node, leader, Network{}), func(v Value, _ int) (ending, bool) { return ending{result: v}, true })
	}
	var order func(list, rest []letter, e ending)
	order = func(list, rest []letter, e ending) {
		if m.Fuel--; len(rest) == 0 {
			e.result = m.result(s, own, list)
			all[e] = true
		}
		for i := 0; i < len(rest) && m.Fuel > 0 && (i == 0 || s.Form != "gather"); i++ {
			order(append(list, rest[i]), slices.Concat(rest[:i], rest[i+1:]), e)
		}
	}
	var pick func(heard []letter, from int, e ending)
	pick = func(heard []letter, from int, e ending) {
		heard = slices.Clip(heard)
		switch i := from - m.Size.N; {
		case m.Fuel <= 0 || e.twice > m.Duplicate:
		case i == len(at.waiting):
			if m.Lossy || len(heard) >= m.Size.Quorum() {
				order(nil, heard, e)
			}
		case i >= 0:
			if pick(heard, from+1, e); at.waiting[i].step == step+1 && at.waiting[i].to == node+1 {
				e.taken[i] = true
				pick(append(heard, at.waiting[i].letter), from+1, e)
			}
		default:
			pick(heard, from+1, e)
			for _, l := range m.letters(s, at.env, from, node, leader) {
				twice, held := e, e
				twice.twice++
				pick(append(heard, l), from+1, e)
				pick(append(heard, l, l), from+1, twice)
				if free := slices.Index(e.missed[:m.Late], parcel{}); free >= 0 {
					held.missed[free] = parcel{step + 1, node + 1, l}
					pick(heard, from+1, held)
				}
			}
		}
	}
	pick(nil, 0, ending{})
	return all
}

// RandomWeaker draws a program and faults whose meaning is quick for k iterations, and gives the states after each.
func RandomWeaker(draw literal.Draw, k int) (*Weaker, []map[Weak]bool) {
	faults := Faults{draw(5) == 0, draw(6) % 4 % 3, draw(6) / 2 * draw(2), draw(6) / 2 * draw(2)}
	for {
		m := &Weaker{Meaning{Program: Random(draw, 1, func(p *Program) bool { return !p.ForgesRounds() }), Horizon: k + 2}, faults, 150_000}
		history := []map[Weak]bool{m.Start()}
		for it := range k {
			history = append(history, m.Next(history[it], it+1))
		}
		if m.Fuel > 0 {
			m.Fuel = math.MaxInt
			return m, history
		}
	}
}

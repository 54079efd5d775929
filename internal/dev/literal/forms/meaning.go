package forms

import (
	"fmt"
	"slices"

	"github.com/samber/lo"
)

// Vector is a value at each good node.
type Vector [3]Value

// States is a set of vectors, each with the fewest missed and forged messages that lead to it.
type States = costs[Vector]

type costs[T comparable] map[T]int

func (c costs[T]) add(v T, cost int) {
	if old, ok := c[v]; !ok || cost < old {
		c[v] = cost
	}
}

// Network narrows what may happen, for a progress property. The zero Network is the paper's.
type Network struct {
	Down             []int // never heard; what they hold is meaningless
	Calm, GoodLeader bool
}

// Meaning is the literal meaning of a program.
type Meaning struct {
	*Program
	Horizon int // the last round that is forged
	fuel    int // if not 0, the work that is left before giving up
}

func (m *Meaning) spend() bool {
	if m.fuel > 0 {
		if m.fuel--; m.fuel == 0 {
			m.fuel = -1
		}
	}
	return m.fuel >= 0
}

// Start is the inputs: any bits.
func (m *Meaning) Start() States {
	return m.product(func(int) costs[Value] { return costs[Value]{{}: 0, {Bit: true}: 0} })
}

func (m *Meaning) product(options func(node int) costs[Value]) States {
	all := States{{}: 0}
	for node := range m.Size.Good() {
		longer := States{}
		for v, cost := range options(node) {
			for vector, before := range all {
				if vector[node] = v; m.spend() {
					longer.add(vector, before+cost)
				}
			}
		}
		all = longer
	}
	return all
}

// Next is one iteration, whose round is now.
func (m *Meaning) Next(states States, now int, net Network) States {
	envs := costs[[4]Vector]{}
	for x, cost := range states {
		envs[[4]Vector{x, {{now, 1, false}, {now, 2, false}, {now, 3, false}}}] = cost
	}
	for i := range m.Steps {
		after := costs[[4]Vector]{}
		for env, before := range envs {
			for _, leader := range m.leaders(&m.Steps[i], net) {
				for vector, cost := range m.product(func(node int) costs[Value] { return m.options(&m.Steps[i], env, node, leader, net) }) {
					env[2+i] = vector
					after.add(env, before+cost)
				}
			}
		}
		envs = after
	}
	next := States{}
	for env, cost := range envs {
		var x Vector
		for node := range m.Size.Good() {
			if !slices.Contains(net.Down, node) {
				x[node] = m.Keeps.of(m.apply(&m.Out[1], m.apply(&m.Out[0], env[1][node], env[0][node]), env[1+len(m.Steps)][node]))
			}
		}
		next.add(x, cost)
	}
	return next
}

func (m *Meaning) leaders(s *Step, net Network) (leaders []int) {
	if s.Form != "lead" {
		return []int{-1}
	}
	for node := range m.Size.N {
		if !net.GoodLeader || node < m.Size.Good() && !slices.Contains(net.Down, node) {
			leaders = append(leaders, node)
		}
	}
	return leaders
}

// A letter is a message as its receiver reads it.
type letter struct {
	Value
	some bool // false if it is for another node, or from one that does not lead
}

// letters lists what a node may have been sent by another.
func (m *Meaning) letters(s *Step, env [4]Vector, from, to, leader int) (all []letter) {
	tells := s.Form == "tell" || s.Form == "lead"
	var said []Value
	if from < m.Size.Good() {
		v := env[s.A][from]
		if s.Addressed && v.Peer != to+1 || s.Form == "tell" && !v.Bit || s.Form == "lead" && from != leader {
			return []letter{{}}
		}
		said = []Value{m.Sends.of(v)}
	} else {
		if s.Addressed || tells {
			all = []letter{{}}
		}
		for i := 0; i < 2*(m.Horizon+1)*(m.Size.N+1) && (s.Form != "lead" || from == leader); i++ {
			if v := (Value{i / 2 % (m.Horizon + 1), i / 2 / (m.Horizon + 1), i%2 == 1}); v == m.Sends.of(v) {
				said = append(said, v)
			}
		}
	}
	for _, v := range said {
		if s.Signed { // the program reads the sender in place of the message's own peer
			v.Peer = from + 1
		}
		all = append(all, letter{v, true})
	}
	return all
}

// options is each result that one node may get in a step.
func (m *Meaning) options(s *Step, env [4]Vector, node, leader int, net Network) costs[Value] {
	own, results := env[s.B][node], costs[Value]{}
	switch {
	case slices.Contains(net.Down, node):
		return costs[Value]{{}: 0}
	case s.Form == "choose":
		return costs[Value]{own: 0, m.apply(&s.Table, env[s.A][node], own): 0}
	}
	var extend func(list []letter, senders []int)
	extend = func(list []letter, senders []int) {
		cost, calm := 0, true
		for from := range m.Size.N {
			if heard := slices.Contains(senders, from); heard == (from >= m.Size.Good()) && !slices.Contains(net.Down, from) {
				cost, calm = cost+1, calm && heard
			}
		}
		if len(list) >= m.Size.Quorum() && (calm || !net.Calm) {
			results.add(m.result(s, own, list), cost)
		}
		for from := range m.Size.N {
			if !slices.Contains(senders, from) && !slices.Contains(net.Down, from) && m.spend() {
				for _, l := range m.letters(s, env, from, node, leader) {
					extend(append(list, l), append(senders, from))
				}
			}
		}
	}
	extend(nil, nil)
	return results
}

func (m *Meaning) result(s *Step, own Value, list []letter) Value {
	acc, ayes, heard, latest := own, 0, 0, 0
	for _, l := range list {
		switch {
		case !l.some:
			continue
		case s.Form == "fold":
			acc = m.apply(&s.Table, acc, l.Value)
		case s.Form != "gather":
			return m.apply(&s.Table, l.Value, own)
		}
		if heard, latest = heard+1, max(latest, l.Round); m.apply(&s.Table, l.Value, own).Bit {
			ayes++
		}
	}
	if s.Form != "gather" {
		return acc
	}
	var winners []int
	for _, l := range list {
		backers := slices.DeleteFunc(slices.Clone(list), func(other letter) bool { return !other.some || other.Peer != l.Peer })
		if 2*len(backers) > m.Size.N {
			winners = lo.Union(winners, []int{l.Peer})
		}
	}
	n, f := m.Size.N, m.Size.F
	return Value{latest, lo.Ternary(len(winners) == 1, lo.FirstOrEmpty(winners), 0), []bool{2*ayes > n, ayes >= n-f, ayes > heard-ayes, 3*ayes >= len(list)+f+1}[s.Threshold]}
}

// Breaks is a random monitor: it remembers the values with a bit, and fails if one has a certain relation to a
// value of the next world.
func (p *Program) Breaks(before, now Vector) bool {
	for _, a := range before[:p.Size.Good()] {
		for _, b := range now[:p.Size.Good()] {
			if row := p.Watch[p.relate(a, b).index()]; a.Bit && row.bit && row.round == 2 {
				return true
			}
		}
	}
	return false
}

// Class is equal for two states exactly when some renaming of peers and renumbering of rounds takes one to
// the other. It tries every permutation.
func (p *Program) Class(x Vector, now int) (least string) {
	rounds := []int{0, now + 1}
	for _, v := range x {
		rounds = append(rounds, v.Round)
	}
	rounds = slices.Compact(slices.Sorted(slices.Values(rounds)))
	number := map[int]int{}
	for i := 1; i < len(rounds); i++ {
		number[rounds[i]] = number[rounds[i-1]] + min(rounds[i]-rounds[i-1], lo.Ternary(p.Follows, 2, 1))
	}
	var permute func(names []int)
	permute = func(names []int) {
		if at := len(names) - 1; at < p.Size.N {
			for name := 1; name <= p.Size.N; name++ {
				if !slices.Contains(names, name) && (at < p.Size.Good()) == (name <= p.Size.Good()) {
					permute(append(names, name))
				}
			}
			return
		}
		var y Vector
		for node, v := range x[:p.Size.Good()] {
			y[names[node+1]-1] = Value{number[v.Round], names[v.Peer], v.Bit}
		}
		if key := fmt.Sprint(y, number[now+1]); least == "" || key < least {
			least = key
		}
	}
	permute([]int{0})
	return least
}

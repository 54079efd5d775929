package ledger

import (
	"maps"
	"slices"

	"github.com/samber/lo"
)

// Vector is a value at each good node.
type Vector [3]Value

type state struct {
	x      Vector
	signed [9]Vector // by position: what the good nodes have signed there
}

// Meaning is the literal meaning of a program, for up to three iterations.
type Meaning struct {
	*Program
	Fuel int // the work that is left; at 0 the result is meaningless
}

// After is the outputs of k iterations.
func (m *Meaning) After(k int) map[Vector]bool {
	states := m.product(state{}, func(int) []Value { return []Value{{}, {Bit: true}} })
	for at := range k * len(m.Steps) {
		next, step := map[state]bool{}, &m.Steps[at%len(m.Steps)]
		for s := range states {
			sent := Vector(lo.Map(s.x[:], func(v Value, _ int) Value { return step.say(v) }))
			if step.Form == "first" || step.Form == "second" {
				s.signed[at] = sent
			}
			for leader := range lo.Ternary(step.Form == "lead", m.Size.N, 1) {
				results := m.results(s, at, sent, leader)
				maps.Copy(next, m.product(s, func(node int) []Value {
					return lo.Map(results, func(r Value, _ int) Value { return step.Table.apply(s.x[node], r) })
				}))
			}
		}
		states = next
	}
	return lo.MapKeys(states, func(_ bool, s state) Vector { return s.x })
}

func (m *Meaning) product(s state, options func(node int) []Value) map[state]bool {
	all := map[state]bool{s: true}
	for node := range m.Size.Good() {
		longer := map[state]bool{}
		for _, v := range lo.Uniq(options(node)) {
			for s := range all {
				if s.x[node], m.Fuel = v, m.Fuel-1; m.Fuel > 0 {
					longer[s] = true
				}
			}
		}
		all = longer
	}
	return all
}

// say is the parts of a value that a step's message has.
func (s *Step) say(v Value) Value {
	return map[string]Value{"first": {Bit: v.Bit}, "second": {A: v.A}, "gather": {A: v.A}, "lead": v}[s.Form]
}

// lies is all that a liar can say at a position, with the certificates that it can make from the messages before that.
func (m *Meaning) lies(s state, at int) (all []Value) {
	firsts, seconds, step := []First{{}}, []Second{{}}, &m.Steps[at%len(m.Steps)]
	for before := range at {
		if form := m.Steps[before%len(m.Steps)].Form; form == "first" && step.Form != "first" || form == "second" && step.Form == "lead" {
			for _, r := range m.results(s, before, s.signed[before], 0) {
				firsts, seconds = append(firsts, r.A), append(seconds, r.B)
			}
		}
	}
	return lo.Uniq(lo.CrossJoinBy3([]bool{false, true}, firsts, seconds, func(bit bool, a First, b Second) Value { return step.say(Value{bit, a, b}) }))
}

// results is what a step gives for each set of n − f or more senders.
func (m *Meaning) results(s state, at int, sent Vector, leader int) (all []Value) {
	step, lies := &m.Steps[at%len(m.Steps)], m.lies(s, at)
	if step.Form == "lead" { // the leader is one of the f that may be missed
		return append([]Value{{}}, lo.Ternary(leader < m.Size.Good(), sent[min(leader, 2):][:1], lies)...)
	}
	var extend func(list []Value, from int)
	extend = func(list []Value, from int) {
		switch m.Fuel--; {
		case m.Fuel <= 0:
		case from < m.Size.N:
			extend(list, from+1)
			for _, v := range lo.Ternary(from < m.Size.Good(), sent[min(from, 2):][:1], lies) {
				extend(append(slices.Clip(list), v), from+1)
			}
		case len(list) >= m.Size.Quorum():
			all = append(all, m.result(step, at/len(m.Steps)+1, list))
		}
	}
	extend(nil, 0)
	return lo.Uniq(all)
}

func (m *Meaning) result(s *Step, round int, list []Value) Value {
	enough := func(count int) bool {
		return []bool{count >= m.Size.Quorum(), 2*count > m.Size.N, count > m.Size.B}[s.Threshold]
	}
	latest := lo.MaxBy(list, func(a, b Value) bool { return a.A.Round > b.A.Round || a.A.Round == b.A.Round && a.A.Bit && !b.A.Bit }).A
	switch ayes := lo.Count(list, Value{Bit: true}); {
	case s.Form == "gather":
		return Value{A: latest}
	case s.Form == "second" && enough(lo.Count(list, Value{A: latest})):
		return Value{B: Second{round, latest}}
	case s.Form == "first" && (enough(ayes) || enough(len(list)-ayes)):
		return Value{A: First{round, enough(ayes)}}
	}
	return Value{}
}

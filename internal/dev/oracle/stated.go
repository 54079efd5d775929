package oracle

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/netwk"
)

// This file has the literal meaning of what an author can state of the environment.

func (p *Program) weight(role, node int) int {
	if role != 0 || p.Weights == nil {
		return 1
	}
	return p.Weights[node]
}

// Weigh is the weight of some nodes of a role.
func (p *Program) Weigh(role int, nodes []int) int {
	return lo.SumBy(nodes, func(node int) int { return p.weight(role, node) })
}

// Sums is the size of a role in weight.
func (p *Program) Sums(role int) netwk.Size {
	size := p.Sizes[role]
	return netwk.Size{N: p.Weigh(role, lo.Range(size.N)), F: size.F, B: p.Weigh(role, lo.RangeFrom(size.Good(), size.B))}
}

// waits reports whether a receiver can be stuck in a statement.
func (p *Program) waits(st Statement) bool {
	stuck := [Roles]bool{}
	at := func(s Statement) bool {
		counts := (s.sendsValues() || s.certifies()) && !s.Synchronous && !s.Lossy && p.Sums(s.From).Quorum() > 0
		return s.Form == Await || counts && stuck[s.From]
	}
	for range Roles {
		for _, s := range p.Body {
			stuck[s.To] = stuck[s.To] || at(s)
		}
	}
	return at(st)
}

// fail lets any senders of a statement fail as they send, as far as the liars leave room in f.
func (m *Meaning) fail(states States, st Statement, here flags) States {
	if m.Calm || m.Settled || !st.Synchronous && !m.waits(st) {
		return states
	}
	return m.eachNode(states, st.From, func(s State, node int) States {
		failed := s
		failed.Faulty[st.From][node] = true
		faulty := lo.Filter(lo.Range(m.Sizes[st.From].Good()), func(node, _ int) bool { return failed.Faulty[st.From][node] })
		if size := m.Sums(st.From); !here[st.From][node] || s.gone[st.From][node] || m.Weigh(st.From, faulty)+size.B > size.F {
			return States{s: 0}
		}
		return States{s: 0, failed: 0}
	})
}

// crashing reports whether a node has crashed, or does as it sends now.
func (m *Meaning) crashing(s *State, role, node int) bool {
	return s.Faulty[role][node] && !m.Faults.Omission
}

// bury stops the nodes that have crashed in a statement.
func (m *Meaning) bury(s State) States {
	for role, node := range s.Faulty.all {
		if m.crashing(&s, role, node) {
			s.down[role][node], s.gone[role][node] = true, true
		}
	}
	return States{s: 0}
}

// turns lists who may lead next in turn: anyone who has not led, and once all have, the one whose turn is longest ago.
func (m *Meaning) turns(s *State) []int {
	n := m.Sizes[0].N
	if s.order[n-1] != 0 {
		return []int{int(s.order[0]) - 1}
	}
	return lo.Reject(lo.Range(n), func(node, _ int) bool { return slices.Contains(s.order[:], int8(node+1)) })
}

// led is s once a node has had its turn.
func (m *Meaning) led(s State, leader int) State {
	order := append(lo.Without(lo.Compact(s.order[:]), int8(leader+1)), int8(leader+1))
	s.order = [4]int8{}
	copy(s.order[:], order)
	return s
}

// weighed has each letter once for each unit of its weight.
func weighed(list []letter) []letter {
	return lo.FlatMap(list, func(l letter, _ int) []letter { return slices.Repeat([]letter{l}, int(l.weight)) })
}

// Begin is a state as an assumption begins, under which some nodes of the first role are not live, with what that makes of the network.
// It reports false if another node is faulty. Under omissions those nodes go on.
func (p *Program) Begin(s State, network Network, down []int) (State, Network, bool) {
	if !lo.EveryBy(lo.Range(3), func(node int) bool { return !s.Faulty[0][node] || slices.Contains(down, node) }) {
		return s, network, false
	}
	if !p.Faults.Omission || !p.Has(func(st Statement) bool { return st.From == 0 && (st.Synchronous || p.waits(st)) }) {
		network.Down = down
		return s, network, true
	}
	for _, node := range down {
		s.Faulty[0][node] = true
	}
	return s, network, true
}

// Done is the goal of the progress properties: some live node of the first role has the bit.
func (s State) Done() bool {
	return lo.SomeBy(lo.Range(3), func(node int) bool { return s.X[0][node].Bit && !s.Faulty[0][node] })
}

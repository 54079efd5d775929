package network

import (
	"fmt"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/netwk"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A Reception is one receiver's list on a step that goes by sender, with what became of it.
type Reception struct {
	To    int
	Heard []core.Envelope
	// Presence is that of a good sender, and false if it has not come to the step yet.
	Presence func(from int) (core.Presence, bool)
	Idle     bool // whether the receiver takes no part
	Stuck    bool // whether it does, and the list leaves it with no result
}

// Loose is the Delivery that the list of a step must fit. If the step goes by sender, Check says how long it must be.
func Loose(s *core.Step) netwk.Delivery {
	d := s.Delivery
	d.Lossy = d.Lossy || s.BySender()
	return d
}

// Check says why the receiver may not go on with a list that fits the step's Loose delivery, or is nil.
//
// Nobody hears a sender that is absent, or whose link is down. On a synchronous channel a receiver hears each sender that is sure, and so does one that is
// stuck, as it has waited for ever. Any other hears n − f, by weight.
func (r Reception) Check(s *core.Step, name func(sender int) string) error {
	heard, weight := make([]bool, s.Size.N), 0
	for _, m := range r.Heard {
		if s.Severs(m.From, r.To) {
			return fmt.Errorf("it hears %s, whose link to it is down", name(m.From))
		}
		weight += s.Weight(m.From)
		heard[m.From] = heard[m.From] || m.Late == 0
	}
	all := !r.Idle && (s.Delivery.Synchronous || r.Stuck && !s.Delivery.Lossy)
	for from := range s.Size.Good() {
		switch presence, known := r.Presence(from); {
		case heard[from] && known && presence == core.Absent:
			return fmt.Errorf("it hears %s, which has crashed or is stuck", name(from))
		case all && !heard[from] && !s.Severs(from, r.To) && (!known || presence == core.Sure):
			return fmt.Errorf("it goes on without %s, whose message it is sure to get", name(from))
		}
	}
	if weight < s.LeastAt(r.To) && !r.Stuck && !r.Idle {
		return fmt.Errorf("what it hears weighs %d, less than n − f = %d", weight, s.LeastAt(r.To))
	}
	return nil
}

// Stuck reports whether a receiver's result on s means that it is stuck, given that it takes part.
func Stuck(s *core.Step, result any) bool { return s.Waits && value.IsIdle(result) }

// MayFail says why a node cannot fail beside those that have, or is nil.
func MayFail(role core.Role, failed []int, node int) error {
	if role.Weigh(failed)+role.Weight(node) > role.Spare() {
		return fmt.Errorf("more nodes of role %s would be faulty than f = %d allows", role.Name, role.Declared().F)
	}
	return nil
}

// Turns lists the steps in which the nodes of a role lead in turn. They share one order.
func Turns(p *core.Program, role int) []int {
	return lo.Filter(lo.Range(len(p.Steps)), func(i, _ int) bool { return p.Steps[i].Turn != nil && p.Steps[i].To == role })
}

// Leaders lists the nodes that may lead in a Lead step of an iteration, from 0. known gives the leader of another, or −1 if that is
// open. In turn, two leaders are the same exactly when they are a multiple of n turns apart.
func Leaders(p *core.Program, iteration, step, iterations int, known func(iteration, step int) int) []int {
	s := &p.Steps[step]
	n := p.Roles[s.To].N
	if s.Turn == nil {
		return lo.Range(n)
	}
	steps := Turns(p, s.To)
	turn, taken := iteration*len(steps)+slices.Index(steps, step), []int(nil)
	for other := range iterations * len(steps) {
		leader := known(other/len(steps), steps[other%len(steps)])
		if leader < 0 || other == turn {
			continue
		}
		if (other-turn)%n == 0 {
			return []int{leader}
		}
		taken = append(taken, leader)
	}
	return lo.Without(lo.Range(n), taken...)
}

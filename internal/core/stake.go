package core

import (
	"fmt"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// Stake is the weights of a role's nodes. With none, each node weighs 1.
type Stake struct {
	Weights []int      // by node
	Sums    netwk.Size // n, f and b as sums of weights
}

// Weight is that of a node.
func (s Stake) Weight(node int) int {
	if s.Weights == nil {
		return 1
	}
	return s.Weights[node]
}

// Weigh is the sum over some nodes.
func (s Stake) Weigh(nodes []int) int { return lo.SumBy(nodes, s.Weight) }

// Declared is the role's size as its author sees it.
func (r Role) Declared() netwk.Size {
	if r.Weights == nil {
		return r.Size
	}
	return r.Sums
}

// Spare is the weight of the good nodes that may fail.
func (r Role) Spare() int { return r.Declared().F - r.Weigh(lo.RangeFrom(r.Good(), r.B)) }

// String words the role with its size.
func (r Role) String() string {
	if r.Weights == nil {
		return fmt.Sprint(r.Name, " ", r.Size)
	}
	return fmt.Sprintf("%s %v with weights [%s]", r.Name, r.Sums, value.Join(value.Box(r.Weights)))
}

// Weights lists those of the roles that have stake, by name.
func (p *Program) Weights() map[string][]int {
	staked := lo.Filter(p.Roles, func(r Role, _ int) bool { return r.Weights != nil })
	if len(staked) == 0 {
		return nil
	}
	return lo.SliceToMap(staked, func(r Role) (string, []int) { return r.Name, r.Weights })
}

// Least is the least weight that a receiver hears on s, unless it is stuck.
func (s *Step) Least() int {
	if s.Weights == nil || s.Delivery.Lossy || s.Delivery.Synchronous {
		return s.Delivery.Least()
	}
	return s.Sums.Quorum()
}

// Deliver adds a sender's message to the list that a fold is given: once for each unit of its weight.
func (s *Step) Deliver(list []any, from int, message any) []any {
	for range s.Weight(from) {
		list = append(list, message)
	}
	return list
}

// Delivered is the list that a fold is given for some envelopes.
func (s *Step) Delivered(heard []Envelope) (list []any) {
	for _, m := range heard {
		list = s.Deliver(list, m.From, m.Value)
	}
	return list
}

// Positional reports whether ID, Vec or an input tells the nodes of a role apart by their places.
func (p *Program) Positional(role int) (positional bool) {
	Walk(append(p.Needs(role, 0), lo.Map(p.FieldsOf(role), func(f, _ int) *Expr { return p.Fields[f].Init })...), func(e *Expr) {
		positional = positional || e.Op == ID || e.Op == Vec || e.Op == Input && (p.Inputs[e.Index].ByNode || p.Inputs[e.Index].Pinned != nil)
	})
	return positional
}

// MovesLiars reports whether it takes more than one program to try each set of nodes that may be the liars of a role.
func (p *Program) MovesLiars(role int) bool { return p.Roles[role].Sums.B > 0 && !p.Positional(role) }

// Cases lists the programs that together cover p, which m holds.
func (p *Program) Cases(m Holder[*Program]) ([]Holder[*Program], error) {
	if p.Placements == nil {
		return []Holder[*Program]{m}, nil
	}
	return p.Placements()
}

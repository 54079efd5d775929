package adequacy

import (
	"fmt"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A shape is a world with its rounds numbered by their order.
type shape struct {
	nodes  [][]string // by role and node: all that tells it from the others
	rounds []int      // those that the nodes hold, in order
	key    string     // equal for two worlds whose nodes can be matched
}

func shapeOf(p *core.Program, record core.Record, after int, a *bigstep.Assumed) (s shape) {
	carried := func(role, node int) []any {
		if node >= p.Roles[role].Good() || a != nil && a.Down(after, role, node) && !p.Omits(role) {
			return nil
		}
		return lo.Map(p.Carried(role), func(read *core.Expr, _ int) any { return record[read.Index][node] })
	}
	held := lo.Map(p.Roles, func(role core.Role, r int) [][]any {
		return lo.Times(role.N, func(node int) []any { return carried(r, node) })
	})
	for _, name := range value.Names(slices.Concat(slices.Concat(held...)...)...) {
		if name.Role == nil && name.Number > 0 {
			s.rounds = append(s.rounds, name.Number)
		}
	}
	s.rounds = slices.Compact(slices.Sorted(slices.Values(s.rounds)))
	ranked := func(name value.Name) value.Name {
		if name.Role == nil {
			name.Number = 1 + slices.Index(s.rounds, name.Number)
		}
		return name
	}
	for r, role := range p.Roles {
		s.nodes = append(s.nodes, lo.Map(held[r], func(values []any, node int) string {
			key := []byte(standing(p, a, after, r, node))
			for _, v := range values {
				key = value.AppendKey(key, value.Rename(v, ranked))
			}
			return string(key)
		}))
		s.key += fmt.Sprintf("%s %q", role.Name, slices.Sorted(slices.Values(s.nodes[r])))
	}
	return s
}

// standing is what a node is to the assumption, after so many iterations.
func standing(p *core.Program, a *bigstep.Assumed, after, role, node int) string {
	size := p.Roles[role]
	text := fmt.Sprint(node >= size.Good(), size.Weight(node))
	if p.Positional(role) || p.Severed(role, node) {
		text += fmt.Sprint(" is ", node)
	}
	if a == nil {
		return text
	}
	if a.Property.Rotation && slices.ContainsFunc(p.Steps, func(s core.Step) bool { return s.To == role && a.Property.Rotates(&s) }) {
		text += fmt.Sprint(" leads in ", (slices.Index(a.Order[role], node)+size.N-after%size.N)%size.N)
	}
	return text + fmt.Sprint(a.Down(after, role, node), size.Type == a.Property.Trusted && node == a.Trusted, role == a.Property.Electorate(p) && node == a.Elected)
}

// loopTo matches the nodes and rounds of a world, after so many iterations, with those of a later one that has its key.
func (s shape) loopTo(later shape, after int) *bigstep.Loop {
	loop := &bigstep.Loop{After: after, Rounds: map[int]int{}}
	for i, round := range s.rounds {
		if round <= after && round < later.rounds[i] {
			loop.Rounds[round] = later.rounds[i]
		}
	}
	for r, nodes := range s.nodes {
		next := lo.Range(len(nodes))
		moved := lo.Filter(next, func(node, _ int) bool { return nodes[node] != later.nodes[r][node] })
		free := slices.Clone(moved)
		for _, node := range moved {
			at := slices.IndexFunc(free, func(other int) bool { return later.nodes[r][other] == nodes[node] })
			next[node] = free[at]
			free = slices.Delete(free, at, at+1)
		}
		loop.Nodes = append(loop.Nodes, next)
	}
	return loop
}

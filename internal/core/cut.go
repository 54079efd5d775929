package core

import (
	"slices"

	"github.com/samber/lo"
)

// A NodeRef is a node, by its role and its index.
type NodeRef struct{ Role, Index int }

// A Cut is a link between two good nodes that is down for good, both ways.
type Cut [2]NodeRef

// CutName spells a cut as a list of faults has it.
func (p *Program) CutName(c Cut) string {
	return p.Roles[c[0].Role].Node(c[0].Index) + "-" + p.Roles[c[1].Role].Node(c[1].Index)
}

// Severed reports whether some link of a node is down.
func (p *Program) Severed(role, node int) bool {
	return slices.ContainsFunc(p.Faults.Cuts, func(c Cut) bool { return slices.Contains(c[:], NodeRef{role, node}) })
}

// Unreached lists the senders whose link to a receiver is down.
func (s *Step) Unreached(to int) []int { return lo.NthOrEmpty(s.Cuts, to) }

// Severs reports whether the link from a sender to a receiver is down.
func (s *Step) Severs(from, to int) bool { return slices.Contains(s.Unreached(to), from) }

// LeastAt is Least for one receiver. Any f of the senders that can reach it may be faulty, so it waits for that much less.
func (s *Step) LeastAt(to int) int { return max(s.Least()-s.Weigh(s.Unreached(to)), 0) }

// Loneliest is a receiver that waits for the least. A list that will do for it makes a certificate.
func (s *Step) Loneliest() int {
	return lo.MaxBy(lo.Range(len(s.Cuts)), func(a, b int) bool { return s.Weigh(s.Unreached(a)) > s.Weigh(s.Unreached(b)) })
}

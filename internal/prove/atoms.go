package prove

import (
	"cmp"
	"math/big"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/counts"
)

// A point is a world that an invariant must allow: a size, the iterations so far, and the count of each class of the main role.
type point struct {
	n, f, b, i int
	nodes      map[string]int // by key
}

func (p point) has(classes []string) bool {
	return slices.ContainsFunc(classes, func(key string) bool { return p.nodes[key] > 0 })
}

// An atom bounds the count of some classes.
type atom struct {
	classes []string // keys
	bound
	given premise // if not zero, the atom says nothing unless this is met
}

// A premise is that one of some classes has a node.
type premise struct {
	words   string
	classes []string
}

// none is the bound that leaves some classes empty.
var none = bound{times: -1}

func (a atom) term(count map[string]string, iterations string) string {
	nodes := func(classes []string) string {
		return sum(lo.Map(classes, func(key string, _ int) string { return cmp.Or(count[key], "0") }))
	}
	holds := op(">=", op("*", number(a.times), nodes(a.classes)), term(counts.Form{Value: a.c, Terms: []int{a.n, a.f, a.b, a.i}}, append(slices.Clip(sizeNames), iterations)))
	if a.given.words == "" {
		return holds
	}
	return or(op("=", nodes(a.given.classes), "0"), holds)
}

// weight is how hard the atom is to read.
func (a atom) weight() int {
	weight := 4*len(a.classes) + a.times + len(lo.Compact([]int{a.n, a.f, a.b, a.i, a.c}))
	switch {
	case a.given.words == "":
		return weight
	case a.bound == none:
		return maxClasses * 4
	}
	return maxClasses*4 + weight
}

// A candidate is a set of classes, with the bounds that all points so far meet.
type candidate struct {
	classes []string
	members *big.Int // the same, by their places in a support
	bounds  []bound
}

func (c *candidate) meet(p point) {
	nodes := lo.SumBy(c.classes, func(key string) int { return p.nodes[key] })
	c.bounds = lo.Filter(c.bounds, func(b bound, _ int) bool { return b.times*nodes >= b.n*p.n+b.f*p.f+b.b*p.b+b.i*p.i+b.c })
}

// A summary is what some points have in common.
type summary struct {
	support    []class         // those that have a count
	has        map[string]bool // their keys
	points     []point
	candidates []*candidate
}

// summarise adds a point, which has nodes in some classes. It reports whether any of those is new.
func (s *search) summarise(to *summary, present []class, at point, sums bool) (wider bool) {
	to.points = append(to.points, at)
	unmet := []point{at}
	wider = to.has == nil || slices.ContainsFunc(present, func(c class) bool { return !to.has[c.key] })
	if wider {
		to.support = sorted(slices.Concat(to.support, present))
		to.has = lo.SliceToMap(to.support, func(c class) (string, bool) { return c.key, true })
	}
	if wider && sums {
		to.candidates, unmet = s.candidates(to.support), to.points
	}
	to.candidates = lo.Filter(to.candidates, func(c *candidate, _ int) bool {
		s.poll()
		for i := 0; i < len(unmet) && len(c.bounds) > 0; i++ {
			c.meet(unmet[i])
		}
		return len(c.bounds) > 0
	})
	return wider
}

// candidates lists the sets of classes whose nodes are worth counting, the smaller ones first. In each part that is all sets if
// there are few classes, and else each class, those that agree on one or two facts, and the rest beside any of these.
func (s *search) candidates(support []class) (all []*candidate) {
	place := lo.SliceToMapI(support, func(c class, i int) (string, int) { return c.key, i })
	for _, part := range lo.PartitionBy(ofNodes(support), func(c class) int { return c.part }) {
		keys := keysOf(part)
		var sets [][]string
		if len(keys) <= 4 {
			for mask := range 1 << len(keys) {
				sets = append(sets, lo.Filter(keys, func(_ string, i int) bool { return mask>>i&1 == 1 }))
			}
		} else {
			sets = append(lo.Chunk(keys, 1), lo.Map(s.features(part), func(f feature, _ int) []string { return f.classes })...)
			sets = append(sets, lo.Map(sets, func(set []string, _ int) []string { return lo.Without(keys, set...) })...)
		}
		if s.Finite { // so that a case can bound the iterations themselves
			sets = append(sets, nil)
		}
		for _, set := range lo.UniqBy(sets, func(set []string) string { return strings.Join(set, "") }) {
			if len(set) < len(keys) && (len(set) > 0 || s.Finite) {
				c := &candidate{set, new(big.Int), s.bounds}
				for _, key := range set {
					c.members.SetBit(c.members, place[key], 1)
				}
				all = append(all, c)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b *candidate) int { return len(a.classes) - len(b.classes) })
	return all
}

// strongest lists the atoms of some candidates, less those that another of them implies, or one that is known.
func strongest(candidates []*candidate, known []atom) (atoms []atom) {
	var kept []candidate
	var beyond big.Int
	for _, c := range candidates {
		var inherited, own []bound
		for _, smaller := range kept {
			if beyond.AndNot(smaller.members, c.members).Sign() == 0 {
				inherited = append(inherited, smaller.bounds...)
			}
		}
		for _, a := range known {
			if lo.Every(c.classes, a.classes) {
				inherited = append(inherited, a.bound)
			}
		}
		for _, b := range c.bounds {
			if implies := func(other bound) bool { return other.implies(b) }; !slices.ContainsFunc(inherited, implies) && !slices.ContainsFunc(own, implies) {
				own = append(slices.DeleteFunc(own, b.implies), b)
			}
		}
		if len(own) > 0 {
			kept = append(kept, candidate{c.classes, c.members, own})
			atoms = append(atoms, lo.Map(own, func(b bound, _ int) atom { return atom{classes: c.classes, bound: b} })...)
		}
	}
	return atoms
}

// conditional lists what is true of the points that meet a premise, beyond the support and the atoms of all points.
func (s *summary) conditional(given premise, support []class, always []atom) []atom {
	known := []atom{{classes: given.classes, bound: bound{times: 1, c: 1}}}
	for _, a := range always {
		a.classes = lo.Filter(a.classes, func(key string, _ int) bool { return s.has[key] })
		known = append(known, a)
	}
	atoms := strongest(s.candidates, known)
	if absent := lo.Reject(keysOf(support), func(key string, _ int) bool { return s.has[key] }); len(absent) > 0 {
		atoms = append(atoms, atom{classes: absent, bound: none})
	}
	for i := range atoms {
		atoms[i].given = given
	}
	return atoms
}

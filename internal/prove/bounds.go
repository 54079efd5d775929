package prove

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/counts"
)

// A bound says that times a number of nodes is at least n·N + f·F + b·B + C.
type bound struct{ times, n, f, b, c int }

// usual are the thresholds that are tried whatever the program compares: one node, f, and two kinds of majority.
var usual = []bound{{times: 1}, {times: 2, n: 1}, {times: 2, n: 1, f: 1}}

// note keeps the threshold of a comparison that the author's code has made.
func (p *prover) note(f counts.Form) {
	most := lo.MaxBy(lo.Drop(f.Terms, len(sizeNames)), func(a, b int) bool { return a*a > b*b })
	sign := -1
	if most < 0 {
		sign = 1
	}
	if most != 0 && -sign*most <= 1<<10 && max(f.Value, -f.Value) <= 1<<20 {
		threshold := bound{-sign * most, sign * f.Terms[unknownN], sign * f.Terms[unknownF], 0, sign*f.Value + max(sign, 0)}
		if !slices.Contains(p.thresholds, threshold) && len(p.thresholds) < 16 {
			p.thresholds = append(p.thresholds, threshold)
		}
	}
}

// bounds lists the candidates: each threshold and what it leaves of n, more or less the nodes that may be missed or
// forged, as a strict bound and not.
func (p *prover) bounds() (all []bound) {
	for _, t := range slices.Concat(usual, p.thresholds) {
		for _, t := range []bound{t, {t.times, t.times - t.n, -t.f, 0, 1 - t.c}} {
			for _, less := range [][2]int{{0, 0}, {0, 1}, {1, 0}, {1, 1}, {-1, 0}, {-1, 1}} {
				for _, c := range []int{t.c, 0, 1} {
					all = append(all, bound{t.times, t.n, t.f - less[0]*t.times, -less[1] * t.times, c}.reduced())
				}
			}
		}
	}
	return lo.Reject(lo.Uniq(all), func(b bound, _ int) bool { return bound{times: 1}.implies(b) })
}

func (b bound) reduced() bound {
	divisor := new(big.Int)
	for _, k := range []int{b.times, b.n, b.f, b.b} {
		divisor.GCD(nil, nil, divisor, big.NewInt(int64(k)))
	}
	d := int(divisor.Int64())
	if b.c > 0 {
		b.c += d - 1 // to round up
	}
	return bound{b.times / d, b.n / d, b.f / d, b.b / d, b.c / d}
}

// implies reports whether b is at least as strong as other at every size with 0 ≤ b ≤ f ≤ n.
func (b bound) implies(other bound) bool {
	n, f, lies, c := b.n*other.times-other.n*b.times, b.f*other.times-other.f*b.times, b.b*other.times-other.b*b.times, b.c*other.times-other.c*b.times
	least := min(n, n+f, n+f+lies)
	return least >= 0 && least+c >= 0
}

// A point is a world that an invariant must allow: a size, and the nodes of the main role in each class.
type point struct {
	n, f, b int
	nodes   map[string]int // by key
}

// An atom bounds the nodes of the main role in some classes.
type atom struct {
	classes []string // keys
	bound
}

func (a atom) holdsOf(p point) bool {
	return a.times*lo.SumBy(a.classes, func(key string) int { return p.nodes[key] }) >= a.n*p.n+a.f*p.f+a.b*p.b+a.c
}

func (a atom) term(count map[string]string) string {
	nodes := sum(lo.Map(a.classes, func(key string, _ int) string { return cmp.Or(count[key], "0") }))
	return op(">=", op("*", number(a.times), nodes), term(counts.Form{Value: a.c, Terms: []int{a.n, a.f, a.b}}, sizeNames))
}

// sets lists the sets of classes whose nodes are worth counting: all of them if there are few classes, and else each
// class, those that agree on one or two parts of their values, and the rest beside any of these.
func (p *prover) sets(support []class) (sets [][]string) {
	keys := lo.Map(support, func(c class, _ int) string { return c.key() })
	if len(keys) <= 4 {
		for mask := 1; mask < 1<<len(keys); mask++ {
			sets = append(sets, lo.Filter(keys, func(_ string, i int) bool { return mask>>i&1 == 1 }))
		}
	} else {
		sets = append(lo.Chunk(keys, 1), lo.Map(p.features(support), func(f feature, _ int) []string { return f.classes })...)
		sets = append(sets, lo.Map(sets, func(set []string, _ int) []string { return lo.Without(keys, set...) })...)
	}
	sets = lo.UniqBy(sets, func(set []string) string { return fmt.Sprintf("%q", set) })
	slices.SortStableFunc(sets, func(a, b []string) int { return len(a) - len(b) })
	return lo.Filter(sets, func(set []string, _ int) bool { return len(set) > 0 && len(set) < len(keys) })
}

// strongest lists the atoms that hold of all points, less those that another of them implies.
func (p *prover) strongest(support []class, points []point, bounds []bound) (atoms []atom) {
	for _, set := range p.sets(support) {
		p.poll()
		var own []atom
		inherited := lo.Filter(atoms, func(a atom, _ int) bool { return lo.Every(set, a.classes) })
		for _, b := range bounds {
			implies := func(a atom) bool { return a.implies(b) }
			if a := (atom{set, b}); !slices.ContainsFunc(inherited, implies) && !slices.ContainsFunc(own, implies) && lo.EveryBy(points, a.holdsOf) {
				own = append(slices.DeleteFunc(own, func(a atom) bool { return b.implies(a.bound) }), a)
			}
		}
		atoms = append(atoms, own...)
	}
	return atoms
}

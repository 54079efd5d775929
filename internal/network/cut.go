package network

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
)

// cut notes a budget of links that may be down, or else the link that a place names.
func cut(p *core.Program, budget int, place string) error {
	if place == "" {
		p.Faults.MayCut = budget
		return nil
	}
	a, b, both := strings.Cut(place, "-")
	if !both || budget != 1 {
		return errors.New("write cut=C for any C links, or name one link by its two nodes, as in cut:node0-node2")
	}
	var link core.Cut
	for i, name := range []string{a, b} {
		role, index, err := p.NodeNamed(strings.TrimSpace(name))
		if err != nil {
			return err
		}
		if index >= p.Roles[role].Good() {
			return fmt.Errorf("%s is Byzantine, and can fall silent anyway", name)
		}
		link[i] = core.NodeRef{Role: role, Index: index}
	}
	if link[0] == link[1] || !linked(p, link[0].Role, link[1].Role) {
		return fmt.Errorf("there is no link between %s and %s", a, b)
	}
	if !slices.Contains(p.Faults.Cuts, core.Cut{link[1], link[0]}) {
		p.Faults.Cuts = lo.Union(p.Faults.Cuts, []core.Cut{link})
	}
	return nil
}

func linked(p *core.Program, a, b int) bool {
	return slices.ContainsFunc(p.Steps, func(s core.Step) bool { return exposed(&s, "lossy") && (s.Carries(a, b) || s.Carries(b, a)) })
}

// sever marks the steps with the links that are named. A budget beside those says only where they came from.
func sever(p *core.Program) error {
	f := &p.Faults
	if len(f.Cuts) > f.MayCut && f.MayCut > 0 {
		return fmt.Errorf("%s named, and cut=%d allows fewer", core.Count(len(f.Cuts), "link"), f.MayCut)
	}
	for _, c := range f.Cuts {
		f.MayCut = 0
		for _, way := range []core.Cut{c, {c[1], c[0]}} {
			for i := range p.Steps {
				if s, from, to := &p.Steps[i], way[0], way[1]; exposed(s, "lossy") && s.Carries(from.Role, to.Role) {
					s.Cuts = append(s.Cuts, make([][]int, p.Roles[to.Role].Good()-len(s.Cuts))...)
					s.Cuts[to.Index] = append(s.Cuts[to.Index], from.Index)
				}
			}
		}
	}
	return nil
}

// CutSets lists the sets of links that may be down as lists of faults, the smallest first. alike gives each node the lowest that can
// take its place, and each set stands for those that differ from it only so. It stops once it has more than limit.
func CutSets(p *core.Program, alike [][]int, limit int) (lists []string) {
	sets, seen := [][]core.Cut{nil}, map[string]bool{}
	for i := 0; i < len(sets) && len(sets) <= limit && len(sets[i]) < p.Faults.MayCut; i++ {
		for _, link := range furtherLinks(p, alike, sets[i]) {
			set := append(slices.Clip(sets[i]), link)
			if key := shapeOf(set, alike); !seen[key] {
				seen[key], sets = true, append(sets, set)
			}
		}
	}
	return lo.Map(sets, func(set []core.Cut, _ int) string {
		return strings.Join(lo.Map(set, func(c core.Cut, _ int) string { return "cut:" + p.CutName(c) }), ",")
	})
}

func ends(set []core.Cut) []core.NodeRef {
	return lo.Uniq(lo.FlatMap(set, func(c core.Cut, _ int) []core.NodeRef { return c[:] }))
}

// furtherLinks lists those that a set lacks. Of the nodes that it does not touch, it takes two of each kind.
func furtherLinks(p *core.Program, alike [][]int, set []core.Cut) (links []core.Cut) {
	var nodes []core.NodeRef
	touched, taken := ends(set), map[core.NodeRef]int{}
	for role, kinds := range alike {
		for index, kind := range kinds {
			node, first := core.NodeRef{Role: role, Index: index}, core.NodeRef{Role: role, Index: kind}
			if slices.Contains(touched, node) {
				nodes = append(nodes, node)
			} else if taken[first] < 2 {
				nodes = append(nodes, node)
				taken[first]++
			}
		}
	}
	for i, a := range nodes {
		for _, b := range nodes[i+1:] {
			if link := (core.Cut{a, b}); linked(p, a.Role, b.Role) && !slices.Contains(set, link) {
				links = append(links, link)
			}
		}
	}
	return links
}

// shapeOf is equal for two sets only if swapping nodes that are alike takes one to the other. It numbers the nodes by their kinds,
// their links and their neighbours' links, which mostly makes it equal for all such sets.
func shapeOf(set []core.Cut, alike [][]int) string {
	nodes := ends(set)
	colours := lo.SliceToMap(nodes, func(n core.NodeRef) (core.NodeRef, string) { return n, fmt.Sprint(n.Role, alike[n.Role][n.Index]) })
	kinds := colours
	for range 2 {
		colours = lo.MapValues(colours, func(own string, n core.NodeRef) string {
			others := lo.FilterMap(set, func(c core.Cut, _ int) (string, bool) {
				return colours[lo.Without(c[:], n)[0]], slices.Contains(c[:], n)
			})
			return fmt.Sprint(own, slices.Sorted(slices.Values(others)))
		})
	}
	slices.SortStableFunc(nodes, func(a, b core.NodeRef) int { return strings.Compare(colours[a], colours[b]) })
	links := lo.Map(set, func(c core.Cut, _ int) string {
		a, b := slices.Index(nodes, c[0]), slices.Index(nodes, c[1])
		return fmt.Sprint(min(a, b), max(a, b))
	})
	return fmt.Sprintf("%q %q", lo.Map(nodes, func(n core.NodeRef, _ int) string { return kinds[n] }), slices.Sorted(slices.Values(links)))
}

// NamedCuts refuses a program that leaves open which links are down.
func NamedCuts(p *core.Program) error {
	if p.Faults.MayCut > 0 {
		return errors.New("only a check and a search try each set of links that may be down; name them here, as in cut:node0-node2")
	}
	return nil
}

package prove

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// format prints an abstract value, with a word for each era.
func format(v any) string {
	const base = 7_654_320
	text := value.Format(mapRounds(v, func(era int) int { return base + era }))
	return strings.NewReplacer(fmt.Sprint(base+eraBefore), "old", fmt.Sprint(base+eraSince), "new").Replace(text)
}

// facts words each part of each field of a class, as "Vote.Round = old".
func (p *prover) facts(c class) (facts []string) {
	var walk func(name string, v any)
	walk = func(name string, v any) {
		names := value.FieldNames(v)
		if names == nil {
			facts = append(facts, name+" = "+format(v))
		}
		for i, part := range names {
			walk(name+"."+part, value.Parts(v)[i])
		}
	}
	for i, read := range p.carried[c.role] {
		walk(p.Fields[read.Index].Name, c.values[i])
	}
	return facts
}

func (p *prover) describe(c class) string {
	return cmp.Or(strings.Join(p.facts(c), " and "), "any state")
}

// A feature is the classes that share one or two facts.
type feature struct {
	words   string
	classes []string
}

// features lists those of one fact first.
func (p *prover) features(classes []class) (all []feature) {
	facts := lo.Map(classes, func(c class, _ int) []string { return p.facts(c) })
	shared := lo.Chunk(lo.Union(facts...), 1)
	for _, own := range facts {
		for i := range own {
			shared = append(shared, lo.Map(own[i+1:], func(second string, _ int) []string { return []string{own[i], second} })...)
		}
	}
	return lo.UniqBy(lo.Map(shared, func(words []string, _ int) feature {
		return feature{strings.Join(words, " and "), lo.FilterMap(classes, func(c class, i int) (string, bool) { return c.key(), lo.Every(facts[i], words) })}
	}), func(f feature) string { return f.words })
}

// those words some of the classes, as briefly as it can.
func (p *prover) those(keys []string, among []class) string {
	var words []string
	left := keys
	features := lo.Filter(p.features(among), func(f feature, _ int) bool { return lo.Every(keys, f.classes) })
	slices.SortStableFunc(features, func(a, b feature) int { return len(b.classes) - len(a.classes) })
	for _, f := range features {
		if lo.Some(left, f.classes) {
			words, left = append(words, f.words), lo.Without(left, f.classes...)
		}
	}
	for _, c := range among {
		if slices.Contains(left, c.key()) {
			words = append(words, p.describe(c))
		}
	}
	return strings.Join(words, ", or ")
}

func (a atom) words(nodes string) string {
	right := ""
	constant := a.c
	if a.c == 1 {
		constant = 0
	}
	for i, k := range []int{a.n, a.f, a.b, constant} {
		if name := lo.NthOrEmpty(sizeNames, i); k != 0 {
			sign := " − "
			if k > 0 {
				sign = " + "
			}
			right += sign + coefficient(max(k, -k), name)
		}
	}
	right = cmp.Or(strings.TrimSpace(strings.TrimPrefix(right, " + ")), "0")
	times := fmt.Sprint(a.times, "·")
	if a.times == 1 {
		times = ""
	}
	relation := "≥"
	if a.c == 1 {
		relation = ">"
	}
	return fmt.Sprintf("%s#(%s) %s %s", times, nodes, relation, right)
}

// words prints the invariant, a case on each line, after the states that a node can be in at all.
func (s *search) words() []string {
	every, role := sorted(lo.FlatMap(s.states, func(c *state, _ int) []class { return c.support })), s.Roles[0].Name
	var lines []string
	if len(s.carried[0]) > 0 && len(every) > 0 {
		values := lo.Map(s.carried[0], func(read *core.Expr, i int) string {
			return s.Fields[read.Index].Name + " ∈ {" + strings.Join(lo.Uniq(lo.Map(every, func(c class, _ int) string { return format(c.values[i]) })), ", ") + "}"
		})
		lines = append(lines, "always: "+strings.Join(values, ", "))
	}
	for _, c := range s.states {
		var when, claims []string
		if c.memory != (struct{}{}) {
			when = append(when, "while the property remembers "+format(c.memory))
		}
		for _, node := range c.fixed {
			if len(node.values) > 0 {
				when = append(when, s.Roles[node.role].Node(node.tag)+" has "+s.describe(node))
			}
		}
		if absent := lo.Without(lo.Map(every, func(c class, _ int) string { return c.key() }), c.keys()...); len(absent) > 0 && len(c.support) > 0 {
			none, all := "no "+role+" has "+s.those(absent, every), "every "+role+" has "+s.those(c.keys(), every)
			claim := all
			if len(none) < len(all) && s.detail != splits {
				claim = none
			}
			claims = append(claims, claim)
		}
		unknown := lo.Without(lo.Uniq(lo.FlatMap(s.states, func(c *state, _ int) []any { return c.known })), c.known...)
		for _, step := range s.Steps {
			if own := lo.FilterMap(unknown, func(cert any, _ int) (string, bool) { return format(cert), reflect.TypeOf(cert) == step.Result.Type }); len(own) > 0 && step.Certifies() {
				slices.Sort(own)
				claims = append(claims, fmt.Sprintf("no liar has %s from %s", strings.Join(own, " or "), step.Name))
			}
		}
		for _, a := range c.atoms {
			claims = append(claims, a.words(s.those(a.classes, c.support)))
		}
		if len(claims) > 0 {
			lines = append(lines, cmp.Or(strings.Join(when, " and "), "in one case")+": "+strings.Join(claims, "; "))
		}
	}
	slices.Sort(lines[min(1, len(lines)):])
	if s.Rounds && len(lines) > 0 {
		lines = append(lines, "a round is old if it came before the memory first changed, and else new")
	}
	return lo.Uniq(lines)
}

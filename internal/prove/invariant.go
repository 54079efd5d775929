package prove

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/netwk"
)

// An invariant is a list of cases, and says that between two iterations the world is in one of them. It is found by
// asking the solver for a world outside it that one iteration leads to, and weakening it just enough to take that in.

// A state is one case. It fixes a situation, and the classes of the roles of a fixed size.
type state struct {
	situation
	fixed []class // one for each node
	summary
	given map[string]*summary // by the words of a premise: of the points that meet it
	atoms []atom
	steps []*transition // for the support as it is; nil until needed
}

type search struct {
	*prover
	plan
	property  *core.Property
	parts     [][][]int        // by role: its fields, as they are counted together
	carried   [][][]*core.Expr // by role and part: those that an iteration reads
	entangled atomic.Bool      // whether the property reads two parts together
	start     *state           // stands for no world yet
	states    []*state         // those of the invariant
	bounds    []bound
	facts     map[string][]string // by the key of a class
}

func (p *prover) newSearch(property *core.Property, plan plan) *search {
	s := &search{prover: p, plan: plan, property: property, start: &state{}, bounds: p.bounds(), facts: map[string][]string{}}
	p.exact = plan.splits
	if !plan.fine {
		s.bounds = p.quorums()
	}
	for r := range p.Roles {
		parts := [][]int{p.FieldsOf(r)}
		if r == 0 && !plan.joint {
			parts = p.finest()
		}
		s.parts = append(s.parts, parts)
		s.carried = append(s.carried, lo.Map(parts, func(fields []int, _ int) []*core.Expr { return among(p.reads(fields), p.Carried(r)) }))
	}
	return s
}

func (s *search) all() []*state { return append([]*state{s.start}, s.states...) }

func (t *transition) assumes(atoms []atom) string {
	return and(lo.Map(atoms, func(a atom, _ int) string { return a.term(t.before, clock) })...)
}

// escapes is the condition for a transition to end outside the invariant, with no violation. atoms gives those of a state.
func (s *search) escapes(t *transition, atoms func(*state) []atom) string {
	return or(lo.Map(t.exits, func(x exit, i int) string {
		count := lo.SliceToMap(x.groups, func(g group) (string, string) { return g.key, g.count })
		return and(op("=", t.which, number(i)), x.when, op("not", or(lo.Map(s.states, func(to *state, _ int) string {
			if to.situation != x.to {
				return "false"
			}
			terms := lo.Map(to.fixed, func(c class, _ int) string { return op("=", cmp.Or(count[c.key], "0"), "1") })
			terms = append(terms, op("=", total(x.groups, func(c class) bool { return c.role == 0 && !to.has[c.key] }), "0"))
			for _, c := range to.support {
				if s.splits && c.part != knowledge {
					terms = append(terms, op(">", cmp.Or(count[c.key], "0"), "0"))
				}
			}
			return and(append(terms, lo.Map(atoms(to), func(a atom, _ int) string { return a.term(count, op("+", clock, "1")) })...)...)
		})...)))
	})...)
}

func allAtoms(s *state) []atom { return s.atoms }

// occupied weakens the atoms of a state to say only that their sets have a node, or have none.
func occupied(s *state) []atom {
	return lo.FilterMap(s.atoms, func(a atom, _ int) (atom, bool) {
		if a.bound == none {
			return a, true
		}
		summary := cmp.Or(s.given[a.given.words], &s.summary)
		a.bound = bound{times: 1, c: 1}
		return a, lo.EveryBy(summary.points, func(p point) bool {
			return p.has(a.classes)
		})
	})
}

// The most cases of an invariant, and the most times that it is weakened.
const maxStates, maxPoints = 400, 4000

// grow weakens the invariant until no iteration leaves it, but by a violation. Unless the plan hunts, it gives up at the first of those.
func (s *search) grow() (closed bool) {
	points, settled := 0, 0
	targets := []func(*state) []atom{allAtoms}
	if s.fine { // a world that leaves a set empty ends all its bounds at once
		targets = slices.Insert(targets, 0, occupied)
	}
	for queue := []*state{s.start}; len(queue) > 0 || s.sums && settled < points; queue = queue[1:] {
		if len(queue) == 0 {
			// More classes bring bounds on new sets of them, which what was let in before need not meet.
			queue, settled = s.all(), points
		}
		from, fails := queue[0], false
		s.within(from, func(t *transition) {
			for _, atoms := range targets {
				for to := s.admit(from, t, atoms); to != nil; to = s.admit(from, t, atoms) {
					points++
					if points > maxPoints || len(s.states) > maxStates {
						giveUp("no invariant was found among %d cases; does some value grow without end?", len(s.states))
					}
					if !slices.Contains(queue[1:], to) {
						queue = append(queue, to)
					}
				}
			}
			fails = fails || !s.hunts && t.fails != "false" && s.find(and(t.assumes(from.atoms), t.fails)) != nil
		})
		if fails {
			return false
		}
	}
	return true
}

// within runs f while the solver holds each transition from a state.
func (s *search) within(from *state, f func(*transition)) {
	for _, t := range s.transitions(from) {
		s.doing = fmt.Sprintf("in the search for an invariant (cases: %d, states of a node: %d)", len(s.states), len(t.after))
		s.tell("(push 1)\n" + t.text)
		f(t)
		s.tell("(pop 1)")
	}
}

// admit takes into the invariant a world that a transition leads to. It returns its state, or nil if there is no such world outside.
func (s *search) admit(from *state, t *transition, atoms func(*state) []atom) *state {
	variables := lo.FilterMap(t.after, func(g group, _ int) (string, bool) { return g.count, isVariable(g.count) })
	found := s.find(and(t.assumes(from.atoms), s.escapes(t, atoms)), append(variables, t.which, clock)...)
	if found == nil {
		return nil
	}
	if found[t.which] >= len(t.exits) {
		unexpected(fmt.Sprint(t.which, " = ", found[t.which]))
	}
	x := t.exits[found[t.which]]
	at := point{found["n"], found["f"], found["b"], found[clock] + 1, map[string]int{}}
	var fixed, present []class
	for _, g := range t.after {
		if found[g.count] == 0 {
			continue
		}
		if c := s.carry([]group{g}, x.ageing)[0].class; c.role == 0 {
			at.nodes[c.key] += found[g.count]
			present = append(present, c)
		} else {
			fixed = append(fixed, c)
		}
	}
	to := s.stateOf(x.to, sorted(fixed), sorted(present))
	s.weaken(to, sorted(present), at)
	return to
}

// stateOf finds or makes the case for a world.
func (s *search) stateOf(at situation, fixed, present []class) *state {
	nodes := lo.SumBy(s.Roles[1:], func(role core.Role) int { return role.Good() })
	if len(fixed) != nodes || len(lo.UniqBy(fixed, func(c class) [2]int { return [2]int{c.role, c.tag} })) != nodes {
		giveUp("the solver's example does not give each node one state") // a case that lacked a node would say nothing of it
	}
	same := func(a, b []class) bool { return slices.Equal(keysOf(ofNodes(a)), keysOf(ofNodes(b))) }
	for _, to := range s.states {
		if to.situation == at && same(to.fixed, fixed) && (!s.splits || same(to.support, present)) {
			return to
		}
	}
	s.states = append(s.states, &state{situation: at, fixed: fixed, given: map[string]*summary{}})
	return s.states[len(s.states)-1]
}

func ofNodes(classes []class) []class {
	return lo.Filter(classes, func(c class, _ int) bool { return c.part != knowledge })
}

// weaken has a state allow a point, which has nodes in some classes.
func (s *search) weaken(to *state, present []class, at point) {
	if s.summarise(&to.summary, present, at, s.sums) {
		to.steps = nil
		s.notice(present, to.pivoted)
	}
	to.atoms = strongest(to.candidates, nil)
	if !s.given {
		return
	}
	always := to.atoms
	for _, classes := range lo.PartitionBy(to.support, func(c class) string { return s.premise(to.situation, c) }) {
		given := premise{s.premise(to.situation, classes[0]), keysOf(classes)}
		if given.words == "" {
			continue
		}
		if at.has(given.classes) {
			to.given[given.words] = cmp.Or(to.given[given.words], &summary{})
			s.summarise(to.given[given.words], present, at, s.sumsGiven)
		}
		to.atoms = append(slices.Clip(to.atoms), to.given[given.words].conditional(given, to.support, always)...)
	}
}

// suspect is the least size after the given one at which the invariant allows a violation, or nil.
func (s *search) suspect(after netwk.Size) (least *netwk.Size) {
	for _, from := range s.all() {
		if slices.ContainsFunc(s.transitions(from), func(t *transition) bool { return t.fails != "false" }) {
			s.within(from, func(t *transition) {
				if size := s.least(and(t.assumes(from.atoms), t.fails), after); size != nil && (least == nil || earlier(*size, *least)) {
					least = size
				}
			})
		}
	}
	return least
}

// trim drops the atoms that the proof does not need, so that the invariant can be read.
func (s *search) trim() {
	needed := map[*state][]atom{}
	for queue := slices.Clone(s.states); len(queue) > 0; queue = queue[1:] {
		from := queue[0]
		for grown := len(from.atoms) > 0; grown; {
			grown = false
			s.within(from, func(t *transition) {
				bad := or(t.fails, s.escapes(t, func(to *state) []atom { return needed[to] }))
				more := s.fewest(from.atoms, func(atoms []atom) bool { return s.find(and(t.assumes(needed[from]), t.assumes(atoms), bad)) == nil })
				needed[from], grown = append(needed[from], more...), grown || len(more) > 0
			})
			if grown {
				queue = append(queue, lo.Without(s.before(from), queue...)...)
			}
		}
	}
	for _, state := range s.states {
		state.atoms = needed[state]
	}
}

// before lists the states that may lead to one.
func (s *search) before(to *state) []*state {
	return lo.Filter(s.states, func(from *state, _ int) bool {
		return slices.ContainsFunc(s.transitions(from), func(t *transition) bool {
			return slices.ContainsFunc(t.exits, func(x exit) bool { return x.to == to.situation })
		})
	})
}

// fewest is some atoms that are enough, none of which can be left out. It prefers the simpler ones.
func (s *search) fewest(atoms []atom, enough func([]atom) bool) (kept []atom) {
	atoms = slices.SortedStableFunc(slices.Values(atoms), func(a, b atom) int { return a.weight() - b.weight() })
	for len(atoms) > 0 && !enough(kept) {
		last := sort.Search(len(atoms)-1, func(i int) bool { return enough(slices.Concat(kept, atoms[:i+1])) })
		kept, atoms = append(kept, atoms[last]), atoms[:last]
	}
	return kept
}

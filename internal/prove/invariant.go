package prove

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/netwk"
)

// An invariant is a list of cases, and says that between two iterations the world is in one of them. It is found by
// asking the solver for a world outside it that one iteration leads to, and weakening it just enough to take that in.

// A detail is how much an invariant may say.
type detail uint8

const (
	supports detail = iota // only which classes may have nodes
	sums                   // and bounds on their counts
	splits                 // and a case for each set of classes that do have nodes
)

// A state is one case. It fixes the monitor's memory and the classes of the roles of a fixed size.
type state struct {
	memory  any
	changed bool    // whether the memory has ever changed, if there are rounds
	fixed   []class // one for each node
	support []class // of the main role: the classes that may have nodes
	known   []any   // the abstract certificates that liars may know
	points  []point
	atoms   []atom
	step    *transition // for the support as it is; nil until needed
}

// era is the one that the last iteration's round has fallen into.
func (s *state) era() int {
	if s.changed {
		return eraSince
	}
	return eraBefore
}

func (s *state) keys() []string {
	return lo.Map(s.support, func(c class, _ int) string { return c.key() })
}

// A transition is the formula for one iteration from a state, or for the inputs.
type transition struct {
	text     string
	before   map[string]string // the variable for each class of the state
	after    layer
	known    []knowledge
	memories []any
	which    string
}

type search struct {
	*prover
	property *core.Property
	detail   detail
	start    *state   // stands for no world yet
	states   []*state // those of the invariant
}

func (s *search) all() []*state { return append([]*state{s.start}, s.states...) }

func (s *search) transition(from *state) *transition {
	if from.step != nil {
		return from.step
	}
	e, t := &encoder{prover: s.prover}, &transition{before: map[string]string{}}
	if from == s.start {
		t.after = e.inputs()
	} else {
		l := layer{lo.Map(from.fixed, func(c class, _ int) group { return group{c, "1"} }), s.carried}
		for _, c := range from.support {
			e.comment("the nodes with %s", s.describe(c))
			t.before[c.key()] = e.count("nodes")
			l.groups = append(l.groups, group{c, t.before[c.key()]})
			if s.detail == splits {
				e.assert(op(">", t.before[c.key()], "0"))
			}
		}
		e.assert(op("=", sum(lo.Map(from.keys(), func(key string, _ int) string { return t.before[key] })), "(- n b)"))
		e.known = lo.Map(from.known, func(cert any, _ int) knowledge { return knowledge{cert, e.count("known")} })
		t.after = e.iterate(l)
		t.known = e.known
	}
	t.memories, t.which = e.watch(s.property, from.memory, from == s.start, t.after)
	t.text, from.step = e.script.String(), t
	return t
}

func (t *transition) assumes(atoms []atom) string {
	return and(lo.Map(atoms, func(a atom, _ int) string { return a.term(t.before) })...)
}

// fails is the condition for a violation.
func (t *transition) fails() string {
	return op("=", t.which, number(slices.Index(t.memories, any(broken{}))))
}

// arrival is where one outcome of a transition leads: the memory, and the classes with the terms for their counts.
func (s *search) arrival(from *state, outcome int) (to state, classes []class, count map[string]string) {
	t := s.transition(from)
	to.changed = s.Rounds && from != s.start && (from.changed || t.memories[outcome] != from.memory)
	to.memory = age(t.memories[outcome], to.era())
	var c crowd
	for _, g := range t.after.groups {
		c.add(s.carry(g.class, to.era()), g.count)
	}
	return to, c.classes, lo.MapValues(c.flows, func(terms []string, _ string) string { return sum(terms) })
}

// escapes is the condition for a transition to end outside the invariant, with no violation. atoms gives those of a state.
func (s *search) escapes(from *state, atoms func(*state) []atom) string {
	t := s.transition(from)
	if s.Once && from != s.start {
		return "false"
	}
	return or(lo.Times(len(t.memories), func(outcome int) string {
		if t.memories[outcome] == (broken{}) {
			return "false"
		}
		like, classes, count := s.arrival(from, outcome)
		return and(op("=", t.which, number(outcome)), op("not", or(lo.Map(s.states, func(to *state, _ int) string {
			if to.memory != like.memory || to.changed != like.changed {
				return "false"
			}
			terms := lo.Map(to.fixed, func(c class, _ int) string { return op("=", cmp.Or(count[c.key()], "0"), "1") })
			for _, c := range classes {
				if c.role == 0 && !slices.Contains(to.keys(), c.key()) {
					terms = append(terms, op("=", count[c.key()], "0"))
				}
			}
			for _, k := range t.known {
				if !slices.Contains(to.known, age(k.cert, like.era())) {
					terms = append(terms, op("=", k.count, "0"))
				}
			}
			var parts []string
			if s.detail == splits {
				parts = to.keys()
			}
			for _, key := range parts {
				terms = append(terms, op(">", cmp.Or(count[key], "0"), "0"))
			}
			return and(append(terms, lo.Map(atoms(to), func(a atom, _ int) string { return a.term(count) })...)...)
		})...)))
	})...)
}

func allAtoms(s *state) []atom { return s.atoms }

// The most cases of an invariant, and the most times that it is weakened.
const maxStates, maxPoints = 400, 4000

// grow weakens the invariant until no iteration leaves it, but by a violation.
func (s *search) grow() {
	points := 0
	widened := false
	for queue := []*state{s.start}; len(queue) > 0 || widened; {
		if len(queue) == 0 {
			// More classes bring bounds on new sets of them, which what was let in before need not meet.
			queue, widened = s.all(), false
		}
		from := queue[0]
		queue = queue[1:]
		s.within(from, func(t *transition) {
			variables := append(lo.Map(t.after.groups, func(g group, _ int) string { return g.count }), t.which)
			variables = append(variables, lo.Map(t.known, func(k knowledge, _ int) string { return k.count })...)
			for from.step == t {
				found := s.find(and(t.assumes(from.atoms), s.escapes(from, allAtoms)), variables...)
				if found == nil {
					return
				}
				points++
				if points > maxPoints || len(s.states) > maxStates {
					giveUp("no invariant was found among %d cases; does some value grow without end?", len(s.states))
				}
				to := s.admit(from, found)
				widened = widened || to.step == nil && s.detail == sums
				if !slices.Contains(queue, to) && (to != from || from.step != t) {
					queue = append(queue, to)
				}
			}
		})
	}
}

// within runs f while the solver holds the transition from a state.
func (s *search) within(from *state, f func(*transition)) {
	t := s.transition(from)
	s.doing = fmt.Sprintf("in the search for an invariant (cases: %d, states of a node: %d)", len(s.states), len(t.after.groups))
	s.tell("(push 1)\n" + t.text)
	f(t)
	s.tell("(pop 1)")
}

// admit takes the world that a solution ends in into the invariant, and returns its state.
func (s *search) admit(from *state, found map[string]int) *state {
	t := from.step
	if found[t.which] >= len(t.memories) || t.memories[found[t.which]] == (broken{}) {
		unexpected(fmt.Sprint(t.which, " = ", found[t.which]))
	}
	like, _, _ := s.arrival(from, found[t.which])
	at := point{found["n"], found["f"], found["b"], map[string]int{}}
	for _, g := range t.after.groups {
		switch c := s.carry(g.class, like.era()); {
		case found[g.count] == 0:
		case c.role == 0:
			at.nodes[c.key()] += found[g.count]
			like.support = append(like.support, c)
		default:
			like.fixed = append(like.fixed, c)
		}
	}
	like.fixed, like.support = sorted(like.fixed), sorted(like.support)
	nodes := lo.SumBy(s.Roles[1:], func(role core.Role) int { return role.Good() })
	if len(like.fixed) != nodes || len(lo.UniqBy(like.fixed, func(c class) [2]int { return [2]int{c.role, c.tag} })) != nodes {
		giveUp("the solver's example does not give each node one state") // a case that lacked a node would say nothing of it
	}
	sameClass := func(a, b class) bool { return a.key() == b.key() }
	to, ok := lo.Find(s.states, func(to *state) bool {
		return to.memory == like.memory && to.changed == like.changed && slices.EqualFunc(to.fixed, like.fixed, sameClass) &&
			(s.detail != splits || slices.EqualFunc(to.support, like.support, sameClass))
	})
	if !ok {
		to = &like
		s.states = append(s.states, to)
	}
	if wider := sorted(slices.Concat(to.support, like.support)); len(wider) > len(to.support) {
		to.support, to.step = wider, nil
	}
	for _, k := range t.known {
		if cert := age(k.cert, like.era()); found[k.count] > 0 && !slices.Contains(to.known, cert) {
			to.known, to.step = append(to.known, cert), nil
		}
	}
	to.points = append(to.points, at)
	if s.detail != supports {
		to.atoms = s.strongest(to.support, to.points, s.candidates)
	}
	return to
}

func sorted(classes []class) []class {
	classes = lo.UniqBy(classes, class.key)
	slices.SortFunc(classes, func(a, b class) int { return strings.Compare(a.key(), b.key()) })
	return classes
}

// suspect is the least size after the given one at which the invariant allows a violation, or nil.
func (s *search) suspect(after netwk.Size) (least *netwk.Size) {
	for _, from := range s.all() {
		if slices.Contains(s.transition(from).memories, any(broken{})) {
			s.within(from, func(t *transition) {
				if size := s.least(and(t.assumes(from.atoms), t.fails()), after); size != nil && (least == nil || earlier(*size, *least)) {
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
	for grown := true; grown; {
		grown = false
		for _, from := range s.states {
			s.within(from, func(t *transition) {
				bad := or(t.fails(), s.escapes(from, func(to *state) []atom { return needed[to] }))
				more := s.fewest(from.atoms, func(atoms []atom) bool { return s.find(and(t.assumes(needed[from]), t.assumes(atoms), bad)) == nil })
				needed[from], grown = append(needed[from], more...), grown || len(more) > 0
			})
		}
	}
	for _, state := range s.states {
		state.atoms = needed[state]
	}
}

// fewest is some atoms that are enough, none of which can be left out. It prefers the simpler ones.
func (s *search) fewest(atoms []atom, enough func([]atom) bool) (kept []atom) {
	atoms = slices.SortedStableFunc(slices.Values(atoms), func(a, b atom) int {
		weight := func(a atom) int { return 4*len(a.classes) + a.times + len(lo.Compact([]int{a.n, a.f, a.b, a.c})) }
		return weight(a) - weight(b)
	})
	for len(atoms) > 0 && !enough(kept) {
		last := sort.Search(len(atoms)-1, func(i int) bool { return enough(slices.Concat(kept, atoms[:i+1])) })
		kept, atoms = append(kept, atoms[last]), atoms[:last]
	}
	return kept
}

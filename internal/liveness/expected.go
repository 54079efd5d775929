package liveness

import "math"

// Bounds are on a number that is not computed exactly.
type Bounds struct{ Low, High float64 }

// Expected bounds the expected number of iterations until a run from one of the starts is at a Reached vertex, under the adversary
// that makes this the greatest. The graph must have no trap, and its runs must end at those vertices.
//
// Value iteration and policy iteration only make guesses. The bounds are sound whatever the guess x is: each iteration costs 1, so if
// one step of value iteration moves no entry of x by more than d < 1, the truth lies between x/(1+d) and x/(1−d).
func (g *Graph) Expected(starts []Vertex) Bounds {
	const sweeps, policies, precision = 8, 200, 1e-10
	s := newSolver(g)
	var guess, moved, rounding float64
	for round := range sweeps * policies {
		guess = 0
		for _, v := range starts {
			guess = max(guess, s.value[v])
		}
		moved, rounding = s.sweep()
		if moved <= max(precision, rounding) {
			break
		}
		if round%sweeps == sweeps-1 && (len(g.odds) <= maxEliminated || round >= sweeps*policies/4) {
			s.followPolicy()
		}
	}
	d := moved + rounding
	if d >= 1 {
		return Bounds{max(guess/(1+d), 1), math.Inf(1)}
	}
	return Bounds{guess / (1 + d), guess / (1 - d)}
}

// maxEliminated is the most Chance vertices for which solving equations is tried early. It can take cubic time.
const maxEliminated = 20_000

type solver struct {
	*Graph
	order  []Vertex  // each after those that it leads to within its iteration
	value  []float64 // by vertex: the iterations that are still to begin
	next   []float64 // by place in begins
	begins []Vertex
	policy []Vertex // by vertex: the adversary's best edge
	terms  int      // the most that a value is a sum of, through an iteration
}

func newSolver(g *Graph) *solver {
	s := &solver{Graph: g, value: make([]float64, g.Size()), policy: make([]Vertex, g.Size())}
	terms := make([]int32, g.Size()) // 0 until a vertex is placed
	var place func(v Vertex)
	place = func(v Vertex) {
		g.Tick(1)
		deepest := int32(0)
		for _, to := range g.edges(v) {
			if terms[to] == 0 && !g.ends(v) {
				place(to)
			}
			if !g.ends(v) {
				deepest = max(deepest, terms[to])
			}
		}
		terms[v] = deepest + 1 + int32(len(g.odds[v]))
		s.order, s.terms = append(s.order, v), max(s.terms, int(terms[v]))
	}
	for v, kind := range g.kinds {
		if kind == Begin {
			s.begins = append(s.begins, Vertex(v))
			place(Vertex(v))
		}
	}
	return s
}

// sweep is one step of value iteration. It returns the most that a value has moved, and the most that rounding can hide.
func (s *solver) sweep() (moved, rounding float64) {
	s.next = s.next[:0]
	for _, v := range s.order {
		edges, sum := s.edges(v), 0.0
		s.Tick(1 + len(edges)/8)
		if s.kinds[v] == Chance {
			for i, odds := range s.odds[v] {
				sum += odds * s.value[edges[i]]
			}
		} else {
			for _, to := range edges {
				if s.value[to] >= sum {
					sum, s.policy[v] = s.value[to], to
				}
			}
		}
		if s.kinds[v] == Begin {
			s.next = append(s.next, 1+sum)
		} else {
			s.value[v] = sum
		}
	}
	for i, v := range s.begins {
		moved, rounding = max(moved, math.Abs(s.next[i]-s.value[v])), max(rounding, s.next[i]*float64(s.terms)*0x1p-50)
		s.value[v] = s.next[i]
	}
	return moved, rounding
}

// An equation gives the value of a Chance vertex, under a policy, by those of others.
type equation struct {
	cost, exit float64 // the iterations on the way to the next, and the odds that there is none
	odds       map[Vertex]float64
	users      map[Vertex]bool // those whose equations have this one's vertex
}

// noChance is where a run goes that meets the goal with no further toss.
const noChance Vertex = -1

// nextChance follows the policy from a vertex, and counts the iterations that begin on the way.
func (s *solver) nextChance(v Vertex) (_ Vertex, cost float64) {
	for ; s.kinds[v] != Chance; v = s.policy[v] {
		s.Tick(1)
		switch s.kinds[v] {
		case Reached:
			return noChance, cost
		case Begin:
			cost++
		}
	}
	return v, cost
}

// followPolicy gives each Begin its exact value under the policy, by eliminating one equation after another.
func (s *solver) followPolicy() {
	equations, order := s.equations()
	for _, v := range order {
		s.eliminate(equations, v)
	}
	solved := map[Vertex]float64{noChance: 0}
	for i := len(order) - 1; i >= 0; i-- {
		e := equations[order[i]]
		for to, odds := range e.odds {
			e.cost += odds * solved[to]
		}
		solved[order[i]] = e.cost
	}
	for _, v := range s.begins {
		to, cost := s.nextChance(v)
		s.value[v] = cost + solved[to]
	}
}

// equations has one for each Chance vertex that the policy leads to.
func (s *solver) equations() (equations map[Vertex]*equation, order []Vertex) {
	equations = map[Vertex]*equation{}
	need := func(v Vertex) {
		if v != noChance && equations[v] == nil {
			equations[v], order = &equation{odds: map[Vertex]float64{}, users: map[Vertex]bool{}}, append(order, v)
		}
	}
	for _, v := range s.begins {
		to, _ := s.nextChance(v)
		need(to)
	}
	for i := 0; i < len(order); i++ {
		v, e := order[i], equations[order[i]]
		for j, odds := range s.odds[v] {
			to, cost := s.nextChance(s.edges(v)[j])
			need(to)
			e.cost += odds * cost
			if to == noChance {
				e.exit += odds
			} else {
				e.odds[to] += odds
				equations[to].users[v] = true
			}
		}
	}
	return equations, order
}

// eliminate takes a vertex out of its own equation and those of the later ones. It never subtracts, so tiny odds keep their digits.
func (s *solver) eliminate(equations map[Vertex]*equation, v Vertex) {
	e := equations[v]
	delete(e.odds, v)
	delete(e.users, v)
	leaves := e.exit
	for _, odds := range e.odds {
		leaves += odds
	}
	e.cost, e.exit = e.cost/leaves, e.exit/leaves
	for to := range e.odds {
		e.odds[to] /= leaves
		delete(equations[to].users, v)
	}
	for user := range e.users {
		s.Tick(4 * len(e.odds))
		u := equations[user]
		share := u.odds[v]
		delete(u.odds, v)
		u.cost, u.exit = u.cost+share*e.cost, u.exit+share*e.exit
		for to, odds := range e.odds {
			u.odds[to] += share * odds
			equations[to].users[user] = true
		}
	}
}

package sessions

import (
	"maps"
	"slices"

	"github.com/samber/lo"
)

// Vectors is a value at each node.
type Vectors [Roles][2]int

type flags [Roles][2]bool

// State is the nodes between two iterations, or within one.
type State struct {
	X           Vectors
	down, ended flags
}

// States is a set.
type States = map[State]bool

// Start is the inputs: 0 or 1 at each node of the first role, and 0 elsewhere.
func (p *Program) Start() States {
	return p.each(State{}, 0, flags{{true, true}}, func(int) []int { return []int{0, 1} })
}

// each gives each node of a role that is here, and is not down, one of its options.
func (p *Program) each(s State, role int, here flags, options func(node int) []int) States {
	all := States{s: true}
	for node := range p.Sizes[role].N {
		if here[role][node] && !s.down[role][node] {
			all = bind(all, func(s State) States {
				return lo.SliceToMap(options(node), func(v int) (State, bool) { s.X[role][node] = v; return s, true })
			})
		}
	}
	return all
}

func bind(states States, f func(State) States) States {
	next := States{}
	for s := range states {
		maps.Copy(next, f(s))
	}
	return next
}

// Next is one iteration.
func (p *Program) Next(states States) States {
	return bind(states, func(start State) States {
		var here flags
		all := States{start: true}
		for r, size := range p.Sizes {
			for node := range size.N {
				here[r][node] = !start.ended[r][node]
			}
			if weakly(p.Body, r) {
				all = bind(all, func(s State) States { return p.crash(s, r, here) })
			}
		}
		return bind(p.run(p.Body, all, here), func(s State) States {
			for i := range 2 * Roles {
				if s.down[i/2][i%2] {
					s.X[i/2][i%2] = start.X[i/2][i%2]
				}
			}
			return States{s: true}
		})
	})
}

func weakly(body []Statement, role int) bool {
	return slices.ContainsFunc(body, func(s Statement) bool {
		return s.From == role && (s.Weak || s.Link == "weak") || slices.ContainsFunc(s.Arms, func(a Arm) bool { return weakly(a.Body, role) })
	})
}

func (p *Program) crash(s State, role int, here flags) States {
	all := States{s: true}
	for node := range p.Sizes[role].F {
		for s := range maps.Clone(all) {
			s.down[role][node] = s.down[role][node] || here[role][node]
			all[s] = true
		}
	}
	return all
}

func (p *Program) run(body []Statement, states States, here flags) States {
	for _, st := range body {
		if st.Weak || st.Link == "weak" {
			states = bind(states, func(s State) States { return p.crash(s, st.From, here) })
		}
		states = bind(states, func(s State) States {
			switch st.Form {
			case "branch":
				return p.branch(st, s, here)
			case "choose":
				return p.each(s, st.To, here, func(node int) []int { return st.Fold[s.X[st.To][node]][:2] })
			}
			return p.each(s, st.To, here, func(node int) []int { return p.hear(st, s, here, s.X[st.To][node]) })
		})
	}
	return states
}

// hear is the result of each list that a receiver may get.
func (p *Program) hear(st Statement, s State, here flags, acc int) []int {
	var sent []int
	for node := range p.Sizes[st.From].N {
		if here[st.From][node] && !s.down[st.From][node] {
			sent = append(sent, st.Say[s.X[st.From][node]][0])
		}
	}
	lists := [][]int{sent}
	if len(sent) == 2 {
		lists = append(lists, []int{sent[1], sent[0]})
	}
	if st.Link == "lossy" || st.Link == "" && p.Sizes[st.From].F > 0 {
		lists = append(append(lists, nil), lo.Chunk(sent, 1)...)
	}
	return lo.Map(lists, func(list []int, _ int) int {
		return lo.Reduce(list, func(acc, m, _ int) int { return st.Fold[acc][m] }, acc)
	})
}

// branch runs each arm that some session takes. A node gets the values of the first that it is in, and ends if all of them do.
func (p *Program) branch(st Statement, start State, here flags) States {
	all, settled := States{start: true}, flags{}
	for i, arm := range st.Arms {
		var in flags
		for node := range p.Sizes[st.From].N {
			if here[st.From][node] && i == lo.Ternary(start.down[st.From][node], len(st.Arms)-1, start.X[st.From][node]%len(st.Arms)) {
				own := in[st.From]
				own[node], in = true, here
				in[st.From] = own
			}
		}
		outs := p.run(arm.Body, States{start: true}, in)
		all = bind(all, func(before State) States {
			return bind(outs, func(out State) States {
				s := before
				for j := range 2 * Roles {
					if r, node := j/2, j%2; in[r][node] {
						s.ended[r][node] = (arm.Ends || out.ended[r][node]) && (s.ended[r][node] || !settled[r][node])
						s.down[r][node] = s.down[r][node] || out.down[r][node]
						s.X[r][node] = lo.Ternary(settled[r][node], s, out).X[r][node]
					}
				}
				return States{s: true}
			})
		})
		for j := range 2 * Roles {
			settled[j/2][j%2] = settled[j/2][j%2] || in[j/2][j%2]
		}
	}
	return all
}

package engine

import (
	"context"
	"slices"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/graph"
)

// A move is the index of a stage, or one of the moves between iterations.
type move int

const (
	moveCarry move = -1 - iota
	moveCrash
)

// A link is a world on a trail, with the move that is then made from it.
type link struct {
	previous *link
	world    []word
	move     move
}

// counterexample finds, among the runs that break q's one property after q.Bound iterations, one
// with the fewest missed and forged messages.
func counterexample(ctx context.Context, p *graph.Program, q Question, opts Options) (run *bigstep.Run, err error) {
	e := newEngine(ctx, p, Options{Workers: 1, Memory: opts.Memory}, false)
	e.tracing = true
	s := newSearch(e, q)
	err = e.guard(func() {
		s.run()
		run = s.retrace()
	})
	return run, err
}

func (s *search) retrace() *bigstep.Run {
	property := s.Properties[0]
	if s.culprit == nil {
		panic(graph.Unstable(property.Pos, "a second search did not find the violation of %s again, so the property "+
			"or a function of the protocol is not deterministic", property.Name))
	}
	var chain []*link
	for l := s.culprit; l != nil; l = l.previous {
		chain = append(chain, l)
	}
	slices.Reverse(chain)

	r := &replayer{worker: s.workers[0]}
	r.start(chain[0].world)
	for i, l := range chain[:len(chain)-1] {
		switch l.move {
		case moveCarry:
			for _, n := range r.nodes {
				n.state = r.carryState(n.state)
			}
		case moveCrash:
			r.stall(property, chain[i+1].world)
		default:
			r.step(&r.stages[l.move], l.world, chain[i+1].world)
		}
	}
	return r.run.Address()
}

// A replayer follows a chain of multisets with real nodes, and writes down what each must hear.
type replayer struct {
	*worker
	run   *bigstep.Run
	nodes []*node // those that still take steps
}

type node struct {
	role, index int
	state       word
}

func (r *replayer) start(world []word) {
	p := r.prog
	inputs := make([][]any, len(p.Inputs))
	var choices []word
	for role := range p.Roles {
		for index := range p.Roles[role].Good() {
			states, _ := r.starts(role, index)
			for _, s := range states {
				r.offer(s, 0)
			}
			r.nodes, choices = append(r.nodes, &node{role: role, index: index}), append(choices, r.takeOptions())
		}
	}
	for i, state := range r.assign(choices, world) {
		n := r.nodes[i]
		n.state = state
		states, values := r.starts(n.role, n.index)
		for j, v := range values[slices.Index(states, state)] {
			if p.Inputs[j].Role == n.role {
				inputs[j] = append(inputs[j], v)
			}
		}
	}
	r.run = bigstep.NewRun(p, inputs, 0)
}

func (r *replayer) stall(p *graph.Property, target []word) {
	stall := &bigstep.Stall{After: len(r.run.Moves), Crashed: make([][]int, len(r.prog.Roles)), Trusted: -1}
	left := map[word]int{}
	for _, class := range target {
		left[r.ref(class)] = r.count(class)
	}
	r.nodes = slices.DeleteFunc(r.nodes, func(n *node) bool {
		if heard := r.withFate(n.state, trusted); left[heard] > 0 {
			if n.state = heard; p.Trusted != nil {
				stall.Trusted = n.index
			}
		}
		if left[n.state]--; left[n.state] < 0 {
			stall.Crashed[n.role] = append(stall.Crashed[n.role], n.index)
			n.state = r.withFate(n.state, doomed)
			return !r.prog.Once
		}
		return false
	})
	r.run.Stall = stall
}

func (r *replayer) step(c *stageCache, world, target []word) {
	if c.number == 0 {
		r.run.Extend()
	}
	bag := c.collect(world)
	var choices []word
	for _, n := range r.nodes {
		choices = append(choices, c.optionsFor(n.state, bag))
	}
	next := r.assign(choices, target)
	lists := map[[2]word][]any{}
	for i, n := range r.nodes {
		if c.Step == nil || n.role != c.To {
			continue
		}
		m := &r.run.Moves[len(r.run.Moves)-1][c.number][n.index]
		m.Taken = true
		if c.Kind == graph.Choice {
			en := r.open(r.state(n.state), c.before[n.role])
			m.Chosen = c.Domain[slices.IndexFunc(c.Domain, func(v any) bool { return c.settle(en, v) == next[i] })]
			continue
		}
		key := [2]word{c.part(n.state).next, next[i]}
		if _, ok := lists[key]; !ok {
			lists[key] = c.cheapestList(key[0], key[1])
		}
		m.Heard = r.attribute(c, n, lists[key], next[i])
	}
	for i, n := range r.nodes {
		n.state = next[i]
	}
}

// cheapestList finds a list for a receiver to hear from c.bag that takes it to the target state.
func (c *stageCache) cheapestList(index, target word) []any {
	classes, l := c.classes(), c.lattice(index)
	// Folding a multiset can cost far more than listing it, so only the cheapest ones are folded.
	options := c.optionsOf(c.hear(index))
	least := options[slices.IndexFunc(options, func(o option) bool { return o.state == target })].cost
	var list []any
	found := false
	c.eachLegal(classes, func(heard []int, cost int) {
		if found || cost != least {
			return
		}
		for _, acc := range l.results(classes, heard) {
			if c.settleLattice(index, l, acc) == target {
				list, found = l.order(classes, slices.Clone(heard), acc), true
				return
			}
		}
	})
	if !found {
		panic(graph.Unstable(c.Fold.Pos, "the fold of %s, or a function of its result, is not deterministic: "+
			"a result could not be found again", c.Name))
	}
	return list
}

// attribute gives each value of a list a sender: a trusted node before the receiver itself, that
// before other good nodes, and those before Byzantine ones. It lists them by sender if that is as good.
func (r *replayer) attribute(c *stageCache, to *node, list []any, target word) []graph.Envelope {
	senders := map[any][]int{}
	for _, rank := range []func(*node) bool{
		func(n *node) bool { return r.state(n.state).fate == trusted },
		func(n *node) bool { return r.state(n.state).fate != trusted && n == to },
		func(n *node) bool { return r.state(n.state).fate != trusted && n != to },
	} {
		for _, n := range r.nodes {
			if n.role == c.From && rank(n) {
				v := r.value(word(r.index(c.part(n.state).message)))
				senders[v] = append(senders[v], n.index)
			}
		}
	}
	heard, byzantine := make([]graph.Envelope, len(list)), r.prog.Roles[c.From].Good()
	for i, v := range list {
		if heard[i] = (graph.Envelope{From: byzantine, Value: v}); len(senders[v]) == 0 {
			byzantine++
		} else {
			heard[i].From, senders[v] = senders[v][0], senders[v][1:]
		}
	}
	sorted := slices.SortedFunc(slices.Values(heard), func(a, b graph.Envelope) int { return a.From - b.From })
	values := make([]any, len(sorted))
	for i, m := range sorted {
		values[i] = m.Value
	}
	if rc := &c.receivers[c.part(to.state).next]; c.settle(rc.env, c.Fold.FoldAll(rc.own, rc.init, values)) == target {
		return sorted
	}
	return heard
}

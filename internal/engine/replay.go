package engine

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/graph"
)

// A replayer follows a chain of multisets with real nodes, and writes down what each must hear.
type replayer struct {
	*worker
	run   *bigstep.Run
	nodes []*actor     // those that still take steps
	taken []stageTaken // in the iteration at hand
}

type actor struct {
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
			r.nodes, choices = append(r.nodes, &actor{role: role, index: index}), append(choices, r.takeOptions())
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
	r.nodes = slices.DeleteFunc(r.nodes, func(n *actor) bool {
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

// A stageTaken is the world before a stage, with the state or cloud of each node.
type stageTaken struct{ world, states []word }

// advance takes the nodes through a stage. Which member of its cloud a node was in shows only from where it
// ends up, so the moves are written down backward, once the iteration is over.
func (r *replayer) advance(c *stageCache, world, target []word) {
	bag, before := c.collect(world), lo.Map(r.nodes, func(n *actor, _ int) word { return n.state })
	after := r.assign(lo.Map(before, func(state word, _ int) word { return c.optionsFor(state, bag) }), target)
	r.place(after)
	if r.taken = append(r.taken, stageTaken{world, before}); len(r.taken) < len(r.stages) {
		return
	}
	moves := r.run.Extend()
	for i, taken := range slices.Backward(r.taken) {
		if r.stages[i].Step != nil {
			r.explain(&r.stages[i], taken, moves[i])
		}
	}
	r.place(after)
	r.taken = nil
}

func (r *replayer) place(states []word) {
	for i, n := range r.nodes {
		n.state = states[i]
	}
}

// explain moves the nodes back to the states that they had before a stage, and writes down their moves in it.
func (r *replayer) explain(c *stageCache, taken stageTaken, moves []bigstep.Move) {
	bag, next := c.collect(taken.world), make([]word, len(r.nodes))
	for i, n := range r.nodes {
		next[i] = n.state
		n.state = slices.MinFunc(lo.FilterMap(c.membersOf(taken.states[i]), func(m option, _ int) (option, bool) {
			o, ok := lo.Find(c.optionsOf(c.outcomes(m.state, bag)), func(o option) bool { return o.state == next[i] })
			return option{m.state, m.cost + o.cost}, ok
		}), func(a, b option) int { return a.cost - b.cost }).state
	}
	lists := map[[2]word][]any{}
	for i, n := range r.nodes {
		if n.role != c.To {
			continue
		}
		m := &moves[n.index]
		if m.Taken = true; c.Kind == graph.Choice {
			en := r.open(r.state(n.state), c.before[n.role])
			m.Chosen, _ = lo.Find(c.Domain, func(v any) bool { return c.settle(en, v) == next[i] })
			continue
		}
		key := [2]word{c.part(n.state).next, next[i]}
		if _, ok := lists[key]; !ok {
			lists[key] = c.cheapestList(key[0], key[1])
		}
		m.Heard = r.attribute(c, n, lists[key], next[i])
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
func (r *replayer) attribute(c *stageCache, to *actor, list []any, target word) []graph.Envelope {
	senders := map[any][]int{}
	for _, rank := range []func(*actor) bool{
		func(n *actor) bool { return r.state(n.state).fate == trusted },
		func(n *actor) bool { return r.state(n.state).fate != trusted && n == to },
		func(n *actor) bool { return r.state(n.state).fate != trusted && n != to },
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
	values := lo.Map(sorted, func(m graph.Envelope, _ int) any { return m.Value })
	if rc := &c.receivers[c.part(to.state).next]; c.settle(rc.env, c.Fold.FoldAll(rc.own, rc.init, values)) == target {
		return sorted
	}
	return heard
}

package eval

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/internal/value"
)

// A replayer follows a chain of multisets with real nodes, and writes down what each must hear.
type replayer struct {
	*Worker
	run    *bigstep.Run
	nodes  []*actor          // those that still take steps
	actual symmetry.Renaming // from the names in the world at hand to the true ones
	taken  []stageTaken      // in the iteration at hand
	seats  map[[2]int]int    // by role and place in a rotation: the liar or crashed node that has it
	loop   *loopStart
}

type actor struct {
	role, index int
	state       word
	mail        []parcel
}

// A parcel is a message that waits to come late, under its true names.
type parcel struct {
	step word
	core.Envelope
	opened any
}

func (r *replayer) start(world []word) {
	p := r.Prog
	inputs := make([][]any, len(p.Inputs))
	var choices []word
	for role := range p.Roles {
		for index := range p.Roles[role].Good() {
			states, _ := r.starts(role, index)
			for _, s := range states {
				r.Offer(s, 0)
			}
			r.nodes, choices = append(r.nodes, &actor{role: role, index: index}), append(choices, r.TakeOptions())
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
	r.actual.Peers = lo.Map(p.Roles, func(role core.Role, _ int) []int { return lo.Range(role.N) })
}

// carry takes the nodes into the next iteration, whose world is target, and keeps track of the true names.
func (r *replayer) carry(l CarryMove, target []word) {
	by, restarted := l.renaming, slices.Clone(l.restarted)
	for role, names := range by.Peers {
		before := slices.Clone(r.actual.Peers[role])
		for old, index := range names {
			r.actual.Peers[role][index] = before[old]
		}
	}
	if before := r.actual.Rounds; r.Rounds != symmetry.TrueNumbers {
		r.actual.Rounds = make([]int, by.Now+1)
		for old, place := range by.Rounds {
			if place > 0 {
				r.actual.Rounds[place] = before[old]
			}
		}
		r.actual.Rounds[by.Now] = len(r.run.Moves) + 1
	}
	free := slices.Clone(target)
	for _, n := range r.nodes {
		if l.Carried {
			n.state = r.Amend(n.state, r.Rewind)
		} else {
			n.state = r.carryState(n.state)
		}
		if i := slices.Index(restarted, n.state); i >= 0 {
			n.state, restarted = r.restarted(n.state), slices.Delete(restarted, i, i+1)
			r.run.Restarts = append(r.run.Restarts, core.Restart{Iteration: len(r.run.Moves), Role: n.role, Node: n.index})
		}
		if l.last {
			n.state = r.Amend(n.state, func(h *intern.Header) { h.First = 0 })
		}
		n.state = r.Reducer.Renamed(n.state, by)
		switch r.Peers[n.role] {
		case symmetry.Anonymous:
			n.state = r.WithTag(n.state, r.Tags[n.role][n.index])
		case symmetry.Transient:
			i := slices.IndexFunc(free, func(class word) bool { return r.WithTag(class, 0) == n.state })
			n.state, free = r.Ref(free[i]), slices.Delete(free, i, i+1)
			names, tag := r.actual.Peers[n.role], r.State(n.state).Tag
			at := slices.Index(names, n.index)
			names[at], names[tag] = names[tag], names[at]
		}
	}
}

func (r *replayer) truly(v any) any {
	return r.actual.Apply(r.Prog, v, nil)
}

func (r *replayer) stall(p *core.Property, target []word) {
	stall := &bigstep.Stall{After: len(r.run.Moves), Crashed: make([][]int, len(r.Prog.Roles)), Trusted: -1}
	left := map[word]int{}
	for _, class := range target {
		left[r.Ref(class)] = r.Count(class)
	}
	r.nodes = slices.DeleteFunc(r.nodes, func(n *actor) bool {
		for _, class := range target {
			if s := r.State(class); left[r.Ref(class)] > 0 && r.Amend(class, func(h *intern.Header) { h.Fate, h.Under, h.Elected = 0, 0, false }) == r.Amend(n.state, calm) {
				n.state = r.Ref(class)
				if s.Fate == intern.Doomed {
					stall.Crashed[n.role] = append(stall.Crashed[n.role], n.index)
				} else if s.Fate == intern.Trusted && p.Trusted != nil {
					stall.Trusted = n.index
				}
				left[n.state]--
				return false
			}
		}
		stall.Crashed[n.role] = append(stall.Crashed[n.role], n.index)
		return true
	})
	r.run.Stall = stall
}

// A stageTaken is the world before a stage, with the state or cloud of each node.
type stageTaken struct {
	world, states []word
	picked        []bool          // by node
	spent         []network.Spent // by node
	side          word            // of a common coin
}

// bags returns the bag that each node gets in a stage. It leaves that one in c.bag.
func (t stageTaken) bags(c *stageCache) func(node int) word {
	if c.singlesOut() {
		return func(node int) word { return singledOut * flag(t.picked[node]) }
	}
	if c.tossesForAll() {
		return func(int) word { return t.side }
	}
	bag := c.collect(t.world)
	return func(node int) word { return c.bagFor(t.states[node], bag) }
}

// outcomesAt is outcomes for a node that spends a given share of the budgets, if the stage has faults.
func (c *stageCache) outcomesAt(class, bag word, spent network.Spent) word {
	if !c.faulty() || !c.part(class).receives {
		return c.outcomes(class, bag)
	}
	if d, ok := lo.Find(c.spendingsOf(class, bag), func(d spending) bool { return d.Spent == spent }); ok {
		return d.options
	}
	return c.TakeOptions() // none
}

// advance takes the nodes through a stage. Which member of its cloud a node was in shows only from where it
// ends up, so the moves are written down backward, once the iteration is over.
func (r *replayer) advance(move stepMove, world, target []word) {
	c := &r.stages[move.stage]
	taken := stageTaken{world, lo.Map(r.nodes, func(n *actor, _ int) word { return n.state }), make([]bool, len(r.nodes)), make([]network.Spent, len(r.nodes)), move.side}
	for _, p := range move.picks {
		for range p.nodes {
			node, _ := lo.Find(lo.Range(len(r.nodes)), func(i int) bool { return taken.states[i] == r.Ref(p.class) && !taken.picked[i] })
			taken.spent[node], taken.picked[node] = p.Spent, true
		}
	}
	bagOf := taken.bags(c)
	after := r.assign(lo.Map(taken.states, func(state word, i int) word { return c.gather(c.outcomesAt(state, bagOf(i), taken.spent[i])) }), target)
	r.place(after)
	r.taken = append(r.taken, taken)
	if len(r.taken) < len(r.stages) {
		return
	}
	moves := r.run.Extend()
	for i, taken := range r.taken {
		if r.stages[i].Step != nil && r.stages[i].Kind == core.Lead {
			r.elect(i, taken, moves[i])
		}
	}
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

// elect writes down the leader of a stage. If that is none of the nodes, it is a liar, or else one that has crashed.
func (r *replayer) elect(stage int, taken stageTaken, moves []bigstep.Move) {
	role := r.Prog.Steps[stage].To
	var leader int
	switch picked := slices.Index(taken.picked, true); {
	case picked >= 0:
		leader = r.nodes[picked].index
	case r.Assumed.Rotates(&r.Prog.Steps[stage]):
		leader = r.absentLeader(stage, taken.world)
	case r.Prog.Roles[role].B > 0:
		leader, _ = lo.Find(r.run.Leaders(len(r.run.Moves)-1, stage), func(node int) bool { return node >= r.Prog.Roles[role].Good() })
	default:
		leader = r.run.Stall.Crashed[role][0]
	}
	for _, n := range r.nodes {
		if n.role == role {
			moves[n.index] = bigstep.Move{Taken: true, Chosen: leader}
		}
	}
}

// liarLeading is the liar that can speak as the leader of a stage, in the iteration at hand.
func (r *replayer) liarLeading(stage int) int {
	return max(r.run.Leader(len(r.run.Moves)-1, stage), r.Prog.Roles[r.Prog.Steps[stage].To].Good())
}

// explain moves the nodes back to the states that they had before a stage, and writes down their moves in it.
func (r *replayer) explain(c *stageCache, taken stageTaken, moves []bigstep.Move) {
	bagOf, next := taken.bags(c), make([]word, len(r.nodes))
	for i, n := range r.nodes {
		next[i] = n.state
		bag := bagOf(i)
		n.state = slices.MinFunc(lo.FilterMap(c.MembersOf(taken.states[i]), func(m intern.Option, _ int) (intern.Option, bool) {
			o, ok := lo.Find(c.OptionsOf(c.outcomesAt(m.State, bag, taken.spent[i])), func(o intern.Option) bool { return o.State == next[i] })
			return intern.Option{State: m.State, Cost: m.Cost + o.Cost}, ok
		}), func(a, b intern.Option) int { return a.Cost - b.Cost }).State
	}
	lists := map[[3]word][]any{}
	for i, n := range r.nodes {
		if n.role != c.To || c.Kind == core.Lead {
			continue
		}
		m := &moves[n.index]
		m.Taken = true
		switch {
		case c.Kind == core.Choice:
			en := r.open(r.State(n.state), c.before[n.role])
			chosen, _ := lo.Find(c.choices(en), func(v any) bool {
				return c.bind(en, v) == next[i] && (!c.tossesForAll() || value.IsIdle(v) || v == c.Domain[taken.side])
			})
			m.Chosen = r.truly(chosen)
		case c.faulty():
			m.Heard = r.attributeFaulty(c, n, bagOf(i), taken.spent[i], next[i])
		default:
			key := [3]word{c.part(n.state).next, next[i], bagOf(i)}
			if _, ok := lists[key]; !ok && c.responsive() {
				lists[key] = c.responsiveList(key[0], key[1])
			} else if !ok {
				lists[key] = c.cheapestList(key[0], key[1])
			}
			m.Heard = r.attribute(c, n, lists[key], next[i])
		}
	}
}

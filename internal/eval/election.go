package eval

import (
	"slices"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/internal/value"
)

// While nodes know who they are, no two are alike, and each world splits hundreds of ways. That is mostly in an election that begins the
// iteration, reads little of each node's state, and leaves only who has won. What such steps may give each node depends on nothing but
// what they read, up to a renaming of the nodes and of the rounds, and what they give has no names to rename. So they are taken once for all
// worlds that are alike in that, and each world is then given the results.

// An election is the first stages, up to the one after which nodes forget who they are.
type election struct {
	stages         []stage // with no more in their layouts than they need themselves
	reads, results layout

	read     intern.Column[word]      // by state: what it reads of that
	outcomes atomic.Pointer[outcomes] // replaced when it is full
}

// outcomes is by what the election reads of each node, in order. Each outcome has a tuple of results for each of those nodes.
type outcomes = intern.Registry[[][]word]

// electionOf is nil unless a program begins with such stages, and carries some field past them.
func (e *Evaluator) electionOf() *election {
	p := *e.Prog
	if len(p.Roles) > 1 || e.Peers[0] != symmetry.Transient || e.needsEnvironment() || p.Faults.Late > 0 || adversary.ForgedRounds(&p) > 0 || len(p.Steps) == 0 {
		return nil
	}
	steps := 1 + slices.IndexFunc(e.plan.stages, func(s stage) bool { return !s.known[0] })
	var el election
	var carried layout
	core.Walk(p.Needs(0, steps), func(x *core.Expr) {
		if x.Op == core.Result && x.Index < steps {
			el.results = append(el.results, x)
		} else if x.Op == core.Read {
			carried = append(carried, x)
		}
	})
	p.Steps, p.Fields = p.Steps[:steps], lo.Map(el.results, func(x *core.Expr, _ int) core.Field { return core.Field{Output: x} })
	el.reads = ofFieldsAlone(p.Needs(0, 0))
	if steps < 2 || lo.Every(el.reads, carried) || slices.ContainsFunc(el.results, func(x *core.Expr) bool { return len(value.Holds(x.Type)) > 0 }) {
		return nil
	}
	el.stages = newPlan(&p, nil, e.store.CheckBudget).stages
	el.stages[0].before = []layout{el.reads}
	for i := range el.stages {
		el.stages[i].known = []bool{true}
	}
	el.outcomes.Store(&outcomes{})
	return &el
}

// ofFieldsAlone lists the largest parts of the roots that are computed from fields and constants.
func ofFieldsAlone(roots []*core.Expr) layout {
	alone, parts := map[*core.Expr]bool{}, slices.Clone(roots)
	core.Walk(roots, func(x *core.Expr) {
		alone[x] = x.Op == core.Read || x.Op == core.Const || x.Op == core.Apply && lo.EveryBy(x.Args, func(arg *core.Expr) bool { return alone[arg] })
		if !alone[x] {
			parts = append(parts, x.Args...)
		}
	})
	return lo.Filter(lo.Uniq(parts), func(x *core.Expr, _ int) bool { return alone[x] && x.Op != core.Const })
}

// An electionCache is one worker's scratch space for the election.
type electionCache struct {
	officer *Worker // takes its stages

	nodes, ballot []word
	order         []int
}

func (w *Worker) newElectionCache() electionCache {
	if w.election == nil {
		return electionCache{}
	}
	officer := &Worker{Evaluator: w.Evaluator, Cache: w.Cache, Reducer: w.Reducer, calls: w.calls}
	officer.setStages(w.election.stages)
	return electionCache{officer: officer}
}

// elect puts out each world that the election may make of one.
func (w *Worker) elect(world []word) {
	c := &w.elections
	c.nodes, c.ballot, c.order, w.base = c.nodes[:0], c.ballot[:0], c.order[:0], w.base[:0]
	for _, class := range world {
		if w.State(class).Kind != intern.OfNode {
			w.base = append(w.base, class)
			continue
		}
		c.nodes, c.ballot, c.order = append(c.nodes, w.Ref(class)), append(c.ballot, w.readOf(class)), append(c.order, len(c.order))
	}
	w.Reducer.CloseGaps(c.ballot)
	slices.SortFunc(c.order, func(a, b int) int { return int(c.ballot[a]) - int(c.ballot[b]) })
	slices.Sort(c.ballot)
	for _, results := range w.outcomesOf(c.ballot) {
		w.product = append(w.product[:0], w.base...)
		for i, node := range c.order {
			w.product = append(w.product, w.electedAs(c.nodes[node], results[i])|1)
		}
		w.Tick(len(world))
		w.Put(w.Sorted(w.product), 0)
	}
}

// readOf is a state with what the election reads of a carried one, and no tag.
func (w *Worker) readOf(class word) word {
	return w.election.read.Of(w.Index(class), func() word {
		en := w.open(w.State(class), w.plan.carried[0])
		en.Tag = 0
		return w.StateRef(en.Header, w.values(en, w.election.reads, nil))
	})
}

// outcomesOf lists the results that the election may give nodes in some such states.
func (w *Worker) outcomesOf(ballot []word) [][]word {
	known := w.election.outcomes.Load()
	return known.Of(ballot, func() [][]word {
		if known.Len() >= w.shortcuts.Bags {
			w.election.outcomes.CompareAndSwap(known, &outcomes{})
		}
		worlds := [][]word{w.Sorted(lo.Map(ballot, func(ref word, tag int) word { return w.WithTag(ref, tag) | 1 }))}
		for stage := range w.election.stages {
			worlds = w.elections.officer.takeAll(stage, worlds)
		}
		return lo.Map(worlds, func(world []word, _ int) []word {
			results := make([]word, len(world))
			for _, class := range world {
				results[w.State(class).Tag] = w.TupleRef(w.State(class).Values)
			}
			return results
		})
	})
}

// electedAs is the state in which a node ends the election with some results.
func (w *Worker) electedAs(node, results word) word {
	last := &w.stages[len(w.election.stages)-1]
	return last.elected.Of([]word{node, results}, func() word {
		en := w.open(w.State(node), w.plan.carried[0])
		for i, x := range w.election.results {
			en.slots[x.Slot] = w.State(results).Values[i]
		}
		return last.leave(en)
	})
}

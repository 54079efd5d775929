// Package engine computes the denotation of a program, and checks properties over it.
//
// It gives the sets of Definition 2.3 without enumerating vectors or permutations. A node's state is
// only what later steps read (plan.go), a world is a multiset of interned states (worlds.go), a
// receiver's possible results come from tables shared between worlds (fold.go), and a step's result
// stays a product until equal products have been dropped (expand.go). A node is split only by what it
// sends (cloud.go). Between iterations, rounds and peers are renamed (rename.go).
package engine

import (
	"cmp"
	"context"
	"fmt"
	"math/bits"
	"runtime"
	stdsync "sync"
	"sync/atomic"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Options bound and observe a computation. The zero value uses every core and DefaultMemory.
type Options struct {
	Workers  int
	Memory   int64
	Progress func(iteration, worlds int)
	Violated func(property string, iteration int) // called from any worker, as soon as that is certain
}

type engine struct {
	packing
	prog       *core.Program
	plan       plan
	budget     budget.Budget
	opts       Options
	ordered    bool     // whether worlds keep apart the nodes whose inputs differ
	tags       [][]int  // by role and node: the lowest node that nothing tells apart from it
	peers      []naming // by role
	rounds     numbers
	named      bool         // whether peers keep their true names
	watch      *value.Watch // of the rounds, if they are renumbered
	room       int          // the free places in each gap between rounds, if they are spread
	horizon    int          // the iterations that forged rounds are listed for, if they have their true numbers
	blind      bool         // whether functions must be tried on renamed arguments
	properties []*core.Property
	assumed    *core.Property // the progress property whose assumption holds in the pass at hand
	tracing    bool           // whether worlds carry trails; needs a single worker
	workers    []*worker
	failure    atomic.Pointer[error]

	iteration int    // the one at hand
	last      int    // the iteration after which no message can come late any more
	doing     string // the pass at hand, in words
	visited   int    // the worlds and products of all passes so far
	given     int    // the worlds that it began with

	mu       stdsync.Mutex // guards what follows
	valueIDs numbering
	states   interner
	sets     interner
	automata map[string]*sharedAutomaton
	levels   []*worldSet // the pass in progress: its products, by how many sets they have
}

func newEngine(ctx context.Context, p *core.Program, opts Options, ordered bool) *engine {
	largest := 1
	for _, role := range p.Roles {
		largest = max(largest, role.N+p.Faults.Late+p.Faults.Duplicate)
	}
	shift := uint8(bits.Len(uint(largest)))
	e := &engine{
		packing:  packing{shift, 1<<shift - 1},
		prog:     p,
		ordered:  ordered,
		budget:   budget.New(ctx, opts.Memory),
		opts:     opts,
		watch:    &value.Watch{},
		automata: map[string]*sharedAutomaton{},
	}
	e.valueIDs.of(nil)
	return e
}

// prepare is the part of the set-up that a budget may end.
func (e *engine) prepare() {
	e.checkBudget()
	e.tags = tagsOf(e.prog, e.ordered)
	e.nameRoles()
	e.plan, e.blind = newPlan(e.prog, e.checkBudget), e.renames()
	if e.rounds == spread {
		e.room = forgedRounds(e.prog)
	}
	for range min(cmp.Or(max(e.opts.Workers, 0), runtime.GOMAXPROCS(0)), 1<<shardBits) {
		e.workers = append(e.workers, newWorker(e))
	}
}

// pass calls visit on each world of in, from all workers, and waits until their output has landed.
func (e *engine) pass(in *worldSet, visit func(w *worker, world []word)) {
	for i := 0; in.spent && i < len(in.shards); i++ {
		for j := range in.shards[i].byShape {
			in.shards[i].byShape[j].close()
		}
	}
	e.eachShard(in, func(w *worker, i int) {
		from := &in.shards[i]
		var world []word
		for j := range from.byShape {
			for number, row := range from.byShape[j].all() {
				if e.tracing {
					w.trail, world = from.trails[j][number], nil // a trail keeps its world
				}
				w.tick(1)
				world = unpack(world, row, shape(j))
				visit(w, world)
			}
			if in.spent {
				from.byShape[j].discard()
			}
		}
	})
}

// eachShard shares out the shards of in among the workers.
func (e *engine) eachShard(in *worldSet, visit func(w *worker, shard int)) {
	var next atomic.Int32
	e.visited += in.size()
	work := func(w *worker) {
		for i := next.Add(1) - 1; int(i) < len(in.shards); i = next.Add(1) - 1 {
			visit(w, int(i))
		}
		w.closeSinks()
	}
	if len(e.workers) == 1 || in.size() <= 1 {
		work(e.workers[0])
		return
	}
	var wg stdsync.WaitGroup
	for _, w := range e.workers[:min(len(e.workers), in.size())] {
		wg.Add(1)
		spawn(func() { work(w) }, func(err error) {
			if err != nil {
				e.failure.CompareAndSwap(nil, &err)
			}
			wg.Done()
		})
	}
	wg.Wait()
	if err := e.failure.Load(); err != nil {
		panic(stopped{*err})
	}
}

// transform is the set of all worlds in the products that produce emits for the worlds of in.
func (e *engine) transform(in *worldSet, m move, produce func(w *worker, world []word)) *worldSet {
	e.levels, e.given, e.doing = []*worldSet{{}}, in.size(), fmt.Sprint("after iteration ", e.iteration)
	if m >= 0 && len(e.prog.Steps) > 0 {
		e.doing = fmt.Sprintf("at step %s of iteration %d", e.prog.Steps[m].Name, e.iteration)
	} else if e.iteration == 0 {
		e.doing = "on the inputs"
	}
	e.pass(in, func(w *worker, world []word) {
		if e.tracing {
			w.trail.from = &link{previous: w.trail.from, world: world, move: m}
		}
		produce(w, world)
	})
	return e.drain()
}

// drain expands the products in e.levels one class of nodes at a time, so that products that have
// become equal are expanded once.
func (e *engine) drain() *worldSet {
	for level := len(e.levels) - 1; level > 0; level-- {
		products := e.levels[level]
		e.levels, products.spent = e.levels[:level:level], true
		e.pass(products, (*worker).expand)
	}
	return e.levels[0]
}

func (e *engine) level(i int) *worldSet {
	e.mu.Lock()
	defer e.mu.Unlock()
	for len(e.levels) <= i {
		e.levels = append(e.levels, &worldSet{})
	}
	return e.levels[i]
}

// iterate runs the body once on carried worlds, and gives worlds of records.
func (e *engine) iterate(worlds *worldSet) *worldSet {
	for i := range e.plan.stages {
		worlds = e.transform(worlds, move(i), func(w *worker, world []word) { w.stages[i].step(world) })
		worlds.spent = i < len(e.plan.stages)-1
	}
	return worlds
}

// absorb adds the worlds of from to into.
func (e *engine) absorb(into, from *worldSet) {
	e.eachShard(from, func(w *worker, i int) { // a world has the same shard and shape in both sets
		for j := range from.shards[i].byShape {
			for _, row := range from.shards[i].byShape[j].all() {
				w.tick(1)
				slot(&into.shards[i].byShape, j).add(row, hashOfRow(row))
			}
		}
	})
}

func (e *engine) report(iteration int, worlds *worldSet) {
	if e.opts.Progress != nil {
		e.opts.Progress(iteration, worlds.size())
	}
}

// Package eval takes sets of worlds through one iteration of a program.
//
// It gives the sets of Definition 2.3 without enumerating vectors or permutations. A node's state is only what later steps read
// (plan.go), a receiver's possible results come from tables shared between worlds (fold.go), and a step's result stays a product
// (step.go) until equal products have been dropped (expand.go). A node is split only by what it sends (cloud.go).
package eval

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	stdsync "sync"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// Options bound and observe a computation. The zero value uses every core and DefaultMemory.
type Options struct {
	Workers  int
	Memory   int64
	Progress func(iteration, worlds int)
	Tracing  bool                                 // whether worlds carry trails; needs a single worker
	Violated func(property string, iteration int) // called from any worker, as soon as that is certain
}

type word = intern.Word

// An Evaluator is one computation over one program. Its exported fields may be set between passes.
type Evaluator struct {
	*symmetry.Group
	Prog    *core.Program
	Workers []*Worker

	Iteration int // the one at hand
	Last      int // the iteration after which no message can come late any more
	Horizon   int // the iterations that forged rounds are listed for, if they have their true numbers

	// Unread, if not nil, says by field that no property has read it past the input. A node that has crashed within a budget forgets those.
	Unread []bool

	Properties []*core.Property // those that the headers' Under refers to
	Passengers *Passengers      // if not nil, those of the only property; to be set before Guard
	Assumed    *core.Property   // the progress property whose assumption holds in the pass at hand

	opts      Options
	shortcuts Shortcuts
	store     *intern.Store
	plan      plan
	election  *election // nil if its stages are taken as any others are

	doing    string // the pass at hand, in words
	given    int    // the worlds that it began with
	stepping bool   // whether it is part of a stage, and so closes the gaps between rounds in each world that it puts out
	visited  int    // the worlds and products of all passes so far

	factorFrom int   // the fewest worlds that are worth another try at factoring
	growth     []int // by stage: the products and worlds that each of its last products was expanded into

	early       intern.Registry[*atomic.Int64] // by function
	scattered   intern.Column[word]            // by set: the set without clouds
	carried     intern.Column[word]            // by state: the state without its dead fields
	restartedAs intern.Memo                    // a state → that after a restart
	informed    intern.Memo                    // a state and the memories → that state with the memory as its decisions
	remailed    intern.Memo                    // a state and other mail → a state

	mu       stdsync.Mutex // guards what follows
	automata map[string]*sharedAutomaton
	levels   []*intern.Set // the pass in progress: its products, by how many sets they have
}

// New is ready for one call of Guard.
func New(ctx context.Context, p *core.Program, opts Options, renaming symmetry.Options) *Evaluator {
	e := &Evaluator{Prog: p, opts: opts, shortcuts: ShortcutsOf(ctx), automata: map[string]*sharedAutomaton{}}
	e.Group = symmetry.NewGroup(p, renaming)
	largest := lo.Max(lo.Map(p.Roles, func(role core.Role, _ int) int { return role.N }))
	e.store = intern.NewStore(budget.New(ctx, opts.Memory), largest+p.Faults.Late+p.Faults.Duplicate)
	e.store.Tracing = opts.Tracing
	return e
}

// prepare is the part of the set-up that a budget may end.
func (e *Evaluator) prepare() {
	e.store.CheckBudget()
	var tells []*core.Step
	if e.shortcuts.Followers && !e.opts.Tracing {
		tells = tellsOf(e.Prog)
	}
	e.plan = newPlan(e.Prog, tells, e.store.CheckBudget)
	if e.shortcuts.Elections && !e.opts.Tracing {
		e.election = e.electionOf()
	}
	for number := range min(cmp.Or(max(e.opts.Workers, 0), runtime.GOMAXPROCS(0)), intern.Shards) {
		e.Workers = append(e.Workers, newWorker(e, number))
	}
}

// Place is where a field is among the values of its node's record.
func (e *Evaluator) Place(field int) int { return e.plan.places[field] }

// pass calls visit on each world of in, from all workers, and waits until their output has landed.
func (e *Evaluator) pass(in *intern.Set, visit func(w *Worker, world []word)) {
	in.Open()
	e.eachShard(in, func(w *Worker, shard int) {
		in.Visit(shard, func(world []word, trail intern.Trail) {
			w.Trail = trail
			w.Tick(1)
			visit(w, world)
		})
	})
}

// eachShard shares out the shards of in among the workers.
func (e *Evaluator) eachShard(in *intern.Set, visit func(w *Worker, shard int)) {
	e.visited += in.Size()
	e.share(in.Size(), visit)
}

// share has at most so many workers visit all shards between them.
func (e *Evaluator) share(workers int, visit func(w *Worker, shard int)) {
	var next atomic.Int32
	work := func(w *Worker) {
		for i := next.Add(1) - 1; i < intern.Shards; i = next.Add(1) - 1 {
			visit(w, int(i))
		}
		w.closeSinks()
	}
	if len(e.Workers) == 1 || workers <= 1 {
		work(e.Workers[0])
		return
	}
	var wg stdsync.WaitGroup
	for _, w := range e.Workers[:min(len(e.Workers), workers)] {
		wg.Add(1)
		spawn(func() { work(w) }, func(err error) {
			if err != nil {
				e.store.Fail(err)
			}
			wg.Done()
		})
	}
	wg.Wait()
	e.store.CheckFailure()
}

// Transform is the set of all worlds in the products that produce emits for the worlds of in.
func (e *Evaluator) Transform(in *intern.Set, m intern.Move, produce func(w *Worker, world []word)) *intern.Set {
	e.doing = fmt.Sprint("after iteration ", e.Iteration)
	if e.Iteration == 0 {
		e.doing = "on the inputs"
	}
	e.emitAll(in, &intern.Set{}, m, produce)
	return e.drain()
}

// emitAll leaves in e.levels the products that produce emits for the worlds of in. Those that are worlds go into out.
func (e *Evaluator) emitAll(in, out *intern.Set, m intern.Move, produce func(w *Worker, world []word)) {
	e.levels, e.given = []*intern.Set{out}, in.Size()
	e.pass(in, func(w *Worker, world []word) {
		if w.Tracing {
			w.Trail.From = &intern.Link{Previous: w.Trail.From, World: world, Move: m}
		}
		produce(w, world)
	})
}

// drain expands the products in e.levels one class of nodes at a time, so that products that have
// become equal are expanded once.
func (e *Evaluator) drain() *intern.Set {
	for level := len(e.levels) - 1; level > 0; level-- {
		products := e.levels[level]
		e.levels, products.Spent = e.levels[:level:level], true
		e.pass(products, (*Worker).expand)
	}
	return e.levels[0]
}

func (e *Evaluator) level(i int) *intern.Set {
	e.mu.Lock()
	defer e.mu.Unlock()
	for len(e.levels) <= i {
		e.levels = append(e.levels, &intern.Set{})
	}
	return e.levels[i]
}

// Absorb adds the worlds of from to into.
func (e *Evaluator) Absorb(into, from *intern.Set) {
	e.eachShard(from, func(w *Worker, shard int) { into.Absorb(from, shard, w.Cache) })
}

// Report tells of an iteration that is complete.
func (e *Evaluator) Report(iteration, worlds int) {
	if e.opts.Progress != nil {
		e.opts.Progress(iteration, worlds)
	}
}

package proptest

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/samber/lo"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/verdict"
	"github.com/lockstep/lockstep/sync"
)

// Sample fails the test if a run of [adequacy.Search] violates a safety property or is not one that Sync allows, or
// if no run at all reaches the goal of a reachability property. It works at any size and with any value
// type. rapid shrinks a failure's size and inputs and prints how to repeat it, and the run itself is
// shrunk toward fewer iterations and faults. A pass logs how many worlds it saw, and whether new ones were still
// turning up. Neither -short nor a small -rapid.checks cuts the work that a pass needs; opts.Runs does.
// It also fails on a loop that violates a [sync.Eventually] or a [sync.Stabilises]. Those with a bound or with coins need
// [Exhaustive]: they are passed over, and naming one fails the test.
func Sample(t rapid.TB, p sync.AnyProtocol, opts Options) {
	t.Helper()
	if opts.Runs < 0 {
		t.Fatalf("Runs is %d, and cannot be negative", opts.Runs)
	}
	s := &sampling{Options: opts, outcomes: map[string]string{}, reached: map[string]bool{}, searches: map[string]int{}, longest: map[string]*adequacy.Batch{}}
	if t.Failed() {
		t = &afresh{TB: t}
	}
	var drawn *draft
	models, done := models(p, opts, func(d *draft) { drawn = d }), 0
	rapid.Check(t, func(t *rapid.T) {
		m := models.Draw(t, "model")
		if seed := rapid.Uint64().Draw(t, "seed"); s.worthwhile(m, seed) {
			if problem := s.outcome(t.Context(), m, seed, drawn); problem != "" {
				t.Fatalf("%s:%s", describe(m), problem)
			}
		}
		done++
	})
	for ; done < pooledCases; done++ { // rapid's flags can ask for fewer, or for none
		m := example(t, models, done)
		if problem := s.outcome(context.Background(), m, uint64(done), drawn); problem != "" {
			t.Fatalf("%s:%s\nWith the same flags, %s", describe(m), problem, again(t))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.reached)) {
		if !s.reached[name] {
			t.Errorf("no sampled run reaches the goal of %s, so the safety properties may have passed vacuously", name)
		}
	}
	if batches := lo.Values(s.longest); !t.Failed() {
		sum := func(of func(b *adequacy.Batch) int) int { return lo.SumBy(batches, of) }
		t.Logf("%s at %s: %s", core.Count(s.runs, "run"), core.Count(len(batches), "size"),
			verdict.OfWorlds(sum(func(b *adequacy.Batch) int { return b.Worlds }), sum(func(b *adequacy.Batch) int { return b.Fresh })))
	}
}

// afresh is a test that has failed before, which rapid would refuse, as one that has not.
type afresh struct {
	rapid.TB
	failed bool
}

func (t *afresh) Failed() bool { return t.failed }

func (t *afresh) Errorf(format string, args ...any) {
	t.Helper()
	t.failed = true
	t.TB.Errorf(format, args...)
}

// example draws a model outside rapid's own cases.
func example(t rapid.TB, models *rapid.Generator[sync.AnyModel], seed int) sync.AnyModel {
	t.Helper()
	defer func() {
		if r := recover(); r != nil {
			t.Fatalf("%v", r)
		}
	}()
	return models.Example(seed)
}

// One long search finds what a hundred short ones miss, so the work of many of rapid's cases goes to a few. A case depends only on
// its own draws, or else does less. So one that fails does so again when it is run alone.
type sampling struct {
	Options
	runs int
	// seeds is nil until a case fails. From then on rapid is shrinking, and it has those that each model may still have.
	seeds    map[string][]uint64
	outcomes map[string]string
	reached  map[string]bool
	searches map[string]int             // by size: the long ones so far
	longest  map[string]*adequacy.Batch // by size
}

// pooledCases is how many cases share their work, and the fewest that a pass has. With more, the searches are more and no longer.
const pooledCases = 100

func checks() int {
	short := flag.Lookup("test.short")
	n, _ := strconv.Atoi(flag.Lookup("rapid.checks").Value.String())
	if short != nil && short.Value.String() == "true" {
		return n / 5 // as rapid does
	}
	return n
}

// drawnSearches is how many a size gets where each has other inputs.
const drawnSearches = 4

// effort is the runs for a model. The least size that tolerates a fault gets a whole search. Larger ones that have all the faults which
// they tolerate share half of that time again.
func (s *sampling) effort(d *draft) int {
	p, each, eased := d.prog, cmp.Or(s.Runs, 100), d.eased
	long, short, searches := each*pooledCases*4/5, 0, 1
	if s.MaxN > 0 || len(s.Drawn) > 0 {
		short = (each + 4) / 5
	}
	switch main := p.Roles[0]; {
	case cmp.Or(s.MinN, 1) >= s.MaxN:
	case main.F == 0:
		long /= 2 * s.MaxN
	case main.N > d.first:
		long = long * d.first / (2 * main.N * (s.MaxN - d.first))
	}
	if len(s.Drawn) > 0 {
		long, searches = long/drawnSearches, drawnSearches
	}
	if eased || s.seeds == nil && s.searches[p.Sizes()] >= searches*max(checks()/pooledCases, 1) {
		return short
	}
	s.searches[p.Sizes()]++
	return max(long, each)
}

// shrinkSeeds is how many seeds a simpler model gets to fail with.
const shrinkSeeds = 4

func identity(m sync.AnyModel) string {
	p := core.Open(m) // in full: a description abridges a domain
	return fmt.Sprint(p.Sizes(), p.PinnedInputs(), lo.Map(p.Steps, func(s core.Step, _ int) []any { return s.Listed }))
}

// worthwhile keeps rapid from shrinking a seed, of which none is simpler than another.
func (s *sampling) worthwhile(m sync.AnyModel, seed uint64) bool {
	if s.seeds == nil {
		return true
	}
	seeds := s.seeds[identity(m)]
	if len(seeds) < shrinkSeeds {
		seeds = lo.Union(seeds, []uint64{seed})
	}
	s.seeds[identity(m)] = seeds
	return slices.Contains(seeds, seed)
}

// outcome is what is wrong in a case, or "". rapid comes to the same case many times as it shrinks.
func (s *sampling) outcome(ctx context.Context, m sync.AnyModel, seed uint64, d *draft) string {
	key := fmt.Sprint(identity(m), seed)
	problem, known := s.outcomes[key]
	if !known {
		problem = s.try(ctx, m, seed, s.effort(d))
	}
	if s.seeds != nil {
		s.outcomes[key] = problem
	}
	return problem
}

func (s *sampling) try(ctx context.Context, m sync.AnyModel, seed uint64, runs int) string {
	if runs == 0 {
		return ""
	}
	opts := adequacy.Options{Iterations: s.Iterations, Runs: runs, Seed: seed, Properties: s.Properties}
	batch, err := adequacy.Search(ctx, m, opts)
	for err == nil && batch.Finding != nil && batch.Finding.Trace.Iterations() > 1 && core.Open(batch.Finding.Trace).Stall == nil { // a search goes deep, so look for a shorter run
		opts.Iterations, opts.Runs = batch.Finding.Trace.Iterations()-1, 200+batch.Runs
		shorter, failed := adequacy.Search(ctx, m, opts)
		if failed != nil || shorter.Finding == nil {
			break
		}
		batch = shorter
	}
	if problem := complaint(batch, err); problem != "" {
		s.seeds = lo.Assign(s.seeds, map[string][]uint64{identity(m): slices.Repeat([]uint64{seed}, shrinkSeeds)})
		return problem
	}
	for name, ok := range batch.Reached {
		s.reached[name] = s.reached[name] || ok
	}
	if size := core.Open(m).Sizes(); s.longest[size] == nil || s.longest[size].Runs < batch.Runs {
		s.longest[size] = batch
	}
	s.runs += batch.Runs
	return ""
}

func complaint(batch *adequacy.Batch, err error) string {
	switch {
	case err != nil:
		return " " + err.Error()
	case batch.Finding != nil && batch.Finding.Property == "":
		return fmt.Sprintf(" %s:\n%s", batch.Finding.Message, batch.Finding.Story)
	case batch.Finding != nil:
		return "\n" + batch.Finding.Story
	case batch.Stopped != nil:
		return fmt.Sprint(" inconclusive: ", batch.Stopped)
	}
	return ""
}

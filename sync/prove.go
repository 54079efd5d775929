package sync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	stdsync "sync"
	"time"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/prove"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/internal/verdict"
	"github.com/lockstep/lockstep/netwk"
)

// Solver is a running SMT solver for linear integer arithmetic. Package z3 starts one.
type Solver interface {
	// Ask runs SMT-LIB commands, and returns all that they print.
	Ask(commands string) (string, error)
	Close() error
}

// ProveOptions say what to prove. The context that goes with them bounds the time.
type ProveOptions struct {
	// Solver starts a solver, which must end with the context: z3.Start.
	Solver func(ctx context.Context) (Solver, error)
	// Where is a condition on the main role's n, f and b, such as "n > 7f" or "n >= 2f + 1, b = 0". If it is empty,
	// the role's own fault bound applies. Unless it names b, b ≤ f for a Byzantine role and b = 0 for any other.
	Where string
	// Properties names the safety properties to prove. If it is empty, all are proved that are not OnRequest.
	Properties []string
	// Settings give the parameters and the other roles' sizes, which a proof keeps fixed, and the fault lossy.
	Settings []Setting
	// Memory is the budget for the process's heap, in bytes; 0 means 2 GiB.
	Memory int64
}

// Theorem is the verdict on one property at every size: Proved, Violated or Inconclusive.
type Theorem struct {
	Result
	Size      *netwk.Size // of the main role, if the property is violated there; the least that was found
	Invariant []string    // if it is proved: what is true between iterations, a case on each line
	// Queries justify the proof, by name. Each is an SMT-LIB script that is unsatisfiable.
	Queries map[string]string
}

// Proof is the outcome of [Prove].
type Proof struct {
	Condition string   // on the main role's size
	Rests     []string // what else the verdicts rest on: fixed sizes, parameters, inputs and Byzantine domains
	Theorems  []Theorem
	// Vacuous names the reachability properties whose goal no run reaches at any of these sizes.
	Vacuous []string
	// Ignored says which of the settings a proof has no use for, if any.
	Ignored string
}

// Verdict is the worst of the theorems' verdicts.
func (p *Proof) Verdict() Verdict {
	return verdict.Worst(lo.Map(p.Theorems, func(t Theorem, _ int) Verdict { return t.Verdict }))
}

// String prints the condition, and then each verdict on a line.
func (p *Proof) String() string {
	lines := append([]string{"for " + p.Condition}, lo.Map(p.Theorems, func(t Theorem, _ int) string { return t.String() })...)
	if p.Ignored != "" {
		lines = append(lines, p.Ignored)
	}
	for _, name := range p.Vacuous {
		lines = append(lines, "the goal of "+name+" is never reached, so the verdicts may be vacuous")
	}
	return strings.Join(lines, "\n")
}

// Prove gives a verdict on each safety property for every size of the main role that meets a condition, and for every
// number of iterations. It needs no invariant from the author. The protocol must count that role's messages only
// with [Gather], and its nodes only with a [Tally]; one that does not is refused, with its file and line.
// A proof trusts that no function, a predicate included, writes to a variable around it.
func Prove(ctx context.Context, protocol AnyProtocol, opts ProveOptions) (_ *Proof, err error) {
	defer core.Catch(&err)
	if opts.Solver == nil {
		return nil, errors.New("a proof needs a Solver, such as z3.Start")
	}
	p := &proving{ctx: ctx, protocol: protocol, opts: opts}
	p.Budget, p.Start = budget.New(ctx, opts.Memory), func(ctx context.Context) (prove.Session, error) { return opts.Solver(ctx) }
	if err := p.build(Default, 0); err != nil {
		return nil, err
	}
	properties, err := p.selected()
	if err == nil {
		p.Condition, err = prove.Where(opts.Where, p.Program.Roles[0])
	}
	if err != nil {
		return nil, err
	}
	sizes, byzantine, why, err := p.Sizes(10)
	if err == nil && byzantine {
		err = p.build(1, 1)
		properties, _ = p.selected()
	}
	if err != nil {
		return nil, err
	}
	proof := &Proof{Condition: p.Condition.String(), Rests: p.rests(), Ignored: p.ignored()}
	for _, property := range properties {
		theorem, err := p.theorem(property, sizes, why)
		if err != nil {
			return nil, err
		}
		proof.Theorems = append(proof.Theorems, theorem)
	}
	if slices.ContainsFunc(proof.Theorems, func(t Theorem) bool { return t.Verdict == Proved }) {
		proof.Vacuous = lo.FilterMap(p.Program.Properties, func(goal *core.Property, _ int) (string, bool) {
			return goal.Name, goal.Kind == core.Reachability && !goal.OnRequest && p.unreachable(goal, sizes)
		})
	}
	return proof, nil
}

// proving is one call of Prove.
type proving struct {
	prove.Task
	ctx      context.Context
	protocol AnyProtocol
	opts     ProveOptions
}

// build makes the program that stands for all sizes. It has a Byzantine node if any size does, so that it has forgeries.
func (p *proving) build(f, b int) error {
	m, err := p.protocol.BuildAny(append(slices.Clone(p.opts.Settings), WithSize(Default, f, b), Setting{func(s *settings) { s.forAll = true }})...)
	if err != nil {
		return err
	}
	p.Program = core.Open(m)
	return prove.Admit(p.Program)
}

func (p *proving) selected() ([]*core.Property, error) {
	properties, err := p.Program.Select(p.opts.Properties)
	safety, others := lo.FilterReject(properties, func(q *core.Property, _ int) bool { return q.Kind == core.Safety })
	switch {
	case err != nil:
	case len(others) > 0 && len(p.opts.Properties) > 0:
		err = fmt.Errorf("%s is a %v property, and a proof for every size covers only safety; check it at each size", others[0].Name, others[0].Kind)
	case len(safety) == 0:
		err = fmt.Errorf("protocol %s has no safety property to prove unless one is named", p.Program.Name)
	}
	return safety, err
}

func (p *proving) ignored() string {
	if given := settle(p.opts.Settings).main; given.F != Default || given.B != Default {
		return "the f and b of WithSize are ignored, as the proof is for each that meets the condition; to fix them, give Where"
	}
	return ""
}

func (p *proving) rests() []string {
	fixed := *p.Program
	fixed.Roles, fixed.Params = fixed.Roles[1:], lo.OmitByKeys(fixed.Params, []string{fixed.Roles[0].Param})
	inputs := lo.FilterMap(fixed.Inputs, func(input *core.Declared, _ int) (string, bool) {
		values := p.Program.Declares(input)
		if input.Role == 0 {
			values = input.Values(0)
		}
		return fmt.Sprintf("input %s ∈ {%s}", input.Name, value.Abridge(values)), input.Pinned == nil && len(values) > 0
	})
	domains := lo.Map(fixed.Domains(), func(domain string, _ int) string { return "the Byzantine domain " + domain })
	return lo.Compact(slices.Concat([]string{fixed.Sizes()}, inputs, fixed.PinnedInputs(), domains))
}

// A search for a violation at one size takes at most this many iterations, and this share of the memory. The
// smallest sizes get a shallow check beside the proof, since most faults show there sooner than a proof fails.
// That goes no deeper once an iteration has had shallowWorlds.
const searchDepth, searchShare, shallowDepth, shallowWorlds = 200, 8, 3, 2000

// check is the ordinary verdict on a property at one size.
func (p *proving) check(ctx context.Context, property string, size netwk.Size, depth int) (Result, error) {
	m, err := p.protocol.BuildAny(append(slices.Clone(p.opts.Settings), WithRoles(netwk.Config{p.Program.Roles[0].Name: size}))...)
	if err != nil {
		return Result{}, fmt.Errorf("at %v: %w", size, err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	k := depth
	if p.Program.Once {
		k = 1
	}
	report, err := m.Check(ctx, Options{
		Progress: func(iteration, worlds int) {
			if depth < searchDepth && iteration >= shallowDepth && worlds > shallowWorlds {
				cancel()
			}
		},
		Properties: []string{property}, Iterations: k,
		Memory: min(cmp.Or(p.opts.Memory, budget.DefaultMemory), max(p.opts.Memory/searchShare, budget.DefaultMemory/4)),
	})
	if err != nil {
		return Result{}, fmt.Errorf("at %v: %w", size, err)
	}
	if report.Results[0].Verdict == Inconclusive {
		err = report.Stopped
	}
	return report.Results[0], err
}

// refutation is the theorem that a check at one size refutes, or nil.
func (p *proving) refutation(ctx context.Context, property string, size netwk.Size, depth int) (*Theorem, error) {
	result, err := p.check(ctx, property, size, depth)
	if result.Verdict != Violated {
		return nil, err
	}
	result.Detail = fmt.Sprintf("at %v: %s", size, result.Detail)
	return &Theorem{Result: result, Size: &size}, err
}

// glance is the shallow check of the smallest sizes. An error shows again in the proof, or is of no account.
func (p *proving) glance(ctx context.Context, property string, sizes []netwk.Size) *Theorem {
	for i, size := range lo.Filter(sizes, func(size netwk.Size, _ int) bool { return size.N <= 5 }) {
		found, _ := p.refutation(ctx, property, size, shallowDepth)
		if found == nil {
			continue
		}
		for _, smaller := range sizes[:i] { // which may take longer
			if sooner, _ := p.refutation(ctx, property, smaller, 4*shallowDepth); sooner != nil {
				return sooner
			}
		}
		return found
	}
	return nil
}

// A proof or a refusal waits this long for the shallow check, and a hurried search for a violation takes at most this long, or a quarter of what is left.
const glanceWait, longestHurry = 600 * time.Millisecond, 10 * time.Second

func hurry(ctx context.Context) (context.Context, context.CancelFunc) {
	limit := longestHurry
	if deadline, ok := ctx.Deadline(); ok {
		limit = min(limit, time.Until(deadline)/4)
	}
	return context.WithTimeout(ctx, limit)
}

// race runs the proof beside the shallow check. Whichever settles the property ends the other.
func (p *proving) race(property *core.Property, sizes []netwk.Size) (out prove.Outcome, refuted *Theorem, err error) {
	ctx, stop := context.WithCancel(p.ctx)
	defer stop()
	var glancing stdsync.WaitGroup
	var seen *Theorem
	glancing.Go(func() {
		if seen = p.glance(ctx, property.Name, sizes); seen != nil {
			stop()
		}
	})
	task := p.Task
	task.Budget = budget.New(ctx, p.opts.Memory)
	out, err = task.Prove(property, func(size netwk.Size, hurried bool) (_ bool, err error) {
		ctx := ctx
		if hurried {
			var cancel context.CancelFunc
			ctx, cancel = hurry(ctx)
			defer cancel()
		}
		refuted, err = p.refutation(ctx, property.Name, size, searchDepth)
		return refuted != nil, err
	})
	if out.Queries != nil || err != nil {
		defer time.AfterFunc(glanceWait, stop).Stop()
	}
	if glancing.Wait(); seen != nil {
		return prove.Outcome{Refuted: true}, seen, nil
	}
	return out, refuted, err
}

func (p *proving) theorem(property *core.Property, sizes []netwk.Size, why error) (t Theorem, err error) {
	out := prove.Outcome{Why: why}
	if why == nil {
		var refuted *Theorem
		out, refuted, err = p.race(property, sizes)
		t = lo.FromPtr(refuted)
	}
	ruling := verdict.OfProof(out, p.Program.Once)
	t.Name, t.Verdict, t.Detail = property.Name, Verdict(ruling.Verdict), cmp.Or(ruling.Detail, t.Detail)
	if t.Verdict == Proved {
		t.Invariant, t.Queries = out.Invariant, lo.SliceToMap(out.Queries, func(q prove.Query) (string, string) { return q.Name, q.Text })
	}
	return t, err
}

// unreachable reports whether it is proved that no run reaches a goal. The first few sizes mostly show one that does.
func (p *proving) unreachable(goal *core.Property, sizes []netwk.Size) bool {
	reached := func(size netwk.Size, _ bool) (bool, error) {
		result, err := p.check(p.ctx, goal.Name, size, searchDepth)
		return result.Verdict == Holds, err
	}
	for _, size := range sizes {
		if size.N > 16 {
			break
		}
		if ok, _ := reached(size, false); ok { // a size that cannot be checked shows nothing
			return false
		}
	}
	never := &core.Property{Name: goal.Name, Pos: goal.Pos, Start: func(w core.World) (any, error) {
		if goal.Goal(w) {
			return struct{}{}, errFalse
		}
		return struct{}{}, nil
	}}
	never.Step = func(_ any, w core.World) (any, error) { return never.Start(w) }
	out, err := p.Prove(never, reached)
	return err == nil && verdict.OfProof(out, false).Verdict == verdict.Proved
}

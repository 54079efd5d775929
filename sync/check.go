package sync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/liveness"
	"github.com/lockstep/lockstep/internal/search"
	"github.com/lockstep/lockstep/internal/story"
	"github.com/lockstep/lockstep/internal/verdict"
	"github.com/lockstep/lockstep/netwk"
)

// Verdict is the outcome of checking a property at one size.
type Verdict string

// The verdicts.
const (
	Proved       Verdict = "proved"       // true for every number of iterations
	Holds        Verdict = "holds"        // true up to the bound; for a reachability property, reached
	Violated     Verdict = "violated"     // false; for a reachability property, not reached within the bound
	Inconclusive Verdict = "inconclusive" // a budget ran out first
)

// Result is the verdict on one property.
type Result struct {
	Name    string
	Verdict Verdict
	Detail  string // the verdict's bound and assumptions, or what went wrong, in words
	// Counterexample is set if a safety or progress property is violated, unless a budget ran out before
	// the run was built.
	Counterexample *Counterexample
	// WorstCase is the most iterations that the goal of an [Eventually] or a [Stabilises] takes, if it holds and there is such a
	// number. For a [Progress] that is violated it is the least bound that would do, if one was found. Else it is 0.
	WorstCase int
	// Expected is the most iterations that the goal of an Eventually can be expected to take, if it holds and the protocol tosses coins.
	// Where Detail has only a range, it is the upper end, which may be infinite.
	Expected float64
}

// String prints "agreement holds: up to 4 iterations".
func (r Result) String() string { return fmt.Sprintf("%s %s: %s", r.Name, r.Verdict, r.Detail) }

// Report is the outcome of a check.
type Report struct {
	Results  []Result
	Config   netwk.Config
	Domains  []string // each Byzantine domain of the author's that the verdicts rest on
	Worlds   []int    // the new worlds of each iteration that was completed
	Fixpoint bool     // whether the last of those added none
	Capped   bool     // whether it added so many that they were not all counted
	Vacuous  bool     // whether a reachability property failed, so that the others may say nothing
	Stopped  error    // why a budget ended the check, if one did
}

// String prints each result on a line, and then whatever qualifies them.
func (r *Report) String() string {
	lines := lo.Map(r.Results, func(result Result, _ int) string { return result.String() })
	for _, domain := range r.Domains {
		lines = append(lines, "relative to the Byzantine domain "+domain)
	}
	if r.Vacuous {
		lines = append(lines, "a goal cannot be reached, so the safety verdicts may be vacuous")
	}
	return strings.Join(lines, "\n")
}

// Verdict is the worst of the results: violated, then inconclusive, then holds, then proved.
func (r *Report) Verdict() Verdict {
	return verdict.Worst(lo.Map(r.Results, func(result Result, _ int) Verdict { return result.Verdict }))
}

type counterexample = core.Handle[bigstep.Counterexample]

// Counterexample is a concrete run that breaks a property. It has the fewest iterations of any, and
// among those the fewest missed and forged messages. One that ends in a loop has the fewest before its assumption begins, and then the
// fewest in all. The adequacy package lifts it to an Async trace.
type Counterexample struct {
	counterexample
	model AnyModel
}

// Model is the model that c is a run of.
func (c *Counterexample) Model() AnyModel { return c.model }

// String tells the run as a story: who heard whom, what changed, and what went wrong.
func (c *Counterexample) String() string {
	if c == nil {
		return "no run was built"
	}
	inner := core.Open(c.counterexample)
	return story.Tell(inner.History, inner.Violation).Text()
}

// Check gives a verdict on each property, over all declared inputs. A budget that runs out is not an
// error: it makes the verdicts that are still open inconclusive.
func (m *Model[S]) Check(ctx context.Context, opts Options) (*Report, error) {
	m, err := m.lasting(opts.Iterations)
	if err != nil {
		return nil, err
	}
	properties, err := m.prog().Select(opts.Properties)
	if err != nil {
		return nil, err
	}
	models, err := m.prog().Cases(m)
	if err != nil {
		return nil, err
	}
	reports, err := lo.MapErr(models, func(model built, _ int) (*Report, error) { return model.(*Model[S]).checkOne(ctx, opts) })
	if err != nil {
		return nil, err
	}
	report := merged(reports, properties)
	for i, p := range properties {
		if result := &report.Results[i]; p.Within > 0 && result.Counterexample != nil && !m.prog().Once {
			if result.WorstCase = worstCase(ctx, models, p.Name, opts); result.WorstCase > 0 {
				result.Detail += fmt.Sprintf("; a bound of %d would do", result.WorstCase)
			}
		}
	}
	return report, nil
}

// hintEffort bounds the worlds that are spent on finding the bound that a progress property needs.
const hintEffort = 1 << 20

// worstCase is the least bound with which a progress property would hold, or 0 if none is found with little effort.
func worstCase(ctx context.Context, models []built, name string, opts Options) (worst int) {
	opts.Progress, opts.Violated = nil, nil
	for _, m := range models {
		p := core.Open(m)
		unbounded := *lo.Must(p.Select([]string{name}))[0]
		unbounded.Eventual = true
		q := search.Question{Properties: []*core.Property{&unbounded}, Bound: cmp.Or(opts.Iterations, p.Iterations, core.MaxIterations), Effort: hintEffort}
		answer, err := search.Check(ctx, p, q, opts.internal())
		if err != nil || answer.Findings[0].Worst == 0 || answer.Findings[0].Worst == liveness.Unbounded {
			return 0
		}
		worst = max(worst, answer.Findings[0].Worst)
	}
	return worst
}

func (m *Model[S]) checkOne(ctx context.Context, opts Options) (*Report, error) {
	p := m.prog()
	properties, err := p.Select(opts.Properties)
	if err != nil {
		return nil, err
	}
	if len(properties) == 0 {
		return nil, fmt.Errorf("protocol %s has no property to check unless one is named", p.Name)
	}
	bound := cmp.Or(opts.Iterations, p.Iterations, core.MaxIterations)
	if err := p.CheckIterations(bound); err != nil {
		return nil, err
	}
	q := search.Question{Properties: properties, Bound: bound}
	if opts.Iterations == 0 {
		q.Counted = cheapWorlds // whether to go on depends on that
	}
	report, _, err := m.ask(ctx, q, opts)
	if err != nil || opts.Iterations != 0 {
		return report, err
	}
	if p.OpenEnded {
		if report, err = m.deepen(ctx, properties, report, opts); err != nil {
			return nil, err
		}
	}
	m.unbound(ctx, properties, report, opts)
	return report, nil
}

// unbound tries to prove the safety properties that hold in a cheap report, if only liars' certificates keep it from a fixpoint. If that
// leaves no verdict with a bound, the report gets the worlds of that search.
func (m *Model[S]) unbound(ctx context.Context, properties []*core.Property, report *Report, opts Options) {
	open := lo.Filter(properties, func(p *core.Property, i int) bool { return p.Kind == core.Safety && report.Results[i].Verdict == Holds })
	if len(open) == 0 || report.Verdict() != Holds || report.Capped || lo.LastOrEmpty(report.Worlds) > cheapWorlds {
		return
	}
	answer := search.Loose(ctx, m.prog(), open, opts.internal())
	if answer == nil {
		return
	}
	for i, p := range open {
		if f := answer.Findings[i]; !f.Hit {
			ruling := verdict.OfSearch(m.prog(), p, f, answer)
			report.Results[slices.Index(properties, p)] = Result{Name: p.Name, Verdict: Verdict(ruling.Verdict), Detail: ruling.Detail}
		}
	}
	if lo.EveryBy(lo.Range(len(properties)), func(i int) bool {
		return properties[i].Kind == core.Reachability || report.Results[i].Verdict == Proved
	}) {
		report.Worlds, report.Fixpoint = answer.Worlds, true
	}
}

// A check with no bound of its author's takes another iteration as long as the last one's new worlds, times the nodes, are at most
// cheapWorlds. That goes by counts and not by time, so every machine stops at the same bound.
const cheapWorlds, deepestDefault = 10_000, 8

// deepen checks again with ever larger bounds. It keeps the last report that is complete, so to go on can only find more.
func (m *Model[S]) deepen(ctx context.Context, properties []*core.Property, report *Report, opts Options) (*Report, error) {
	nodes, progress := len(m.prog().NodeNames()), opts.Progress
	broken := func(r *Report) bool {
		return lo.SomeBy(lo.Zip2(properties, r.Results), func(each lo.Tuple2[*core.Property, Result]) bool {
			return each.A.Kind != core.Reachability && each.B.Verdict == Violated
		})
	}
	for bound := m.prog().Iterations + 1; bound <= deepestDefault; bound++ {
		ended := len(report.Worlds) < bound-1 || report.Fixpoint || report.Capped || report.Stopped != nil || broken(report)
		if ended || lo.LastOrEmpty(report.Worlds)*nodes > cheapWorlds {
			break
		}
		opts.Progress = func(iteration, worlds int) {
			if progress != nil && iteration == bound {
				progress(iteration, worlds)
			}
		}
		deeper, _, err := m.ask(ctx, search.Question{Properties: properties, Bound: bound, Counted: cheapWorlds}, opts)
		if fault, ok := errors.AsType[*core.Error](err); ok && fault.TooLarge {
			break
		}
		if err != nil {
			return nil, err
		}
		if !broken(deeper) && slices.ContainsFunc(deeper.Results, func(r Result) bool { return r.Verdict == Inconclusive }) {
			break
		}
		report = deeper
	}
	return report, nil
}

func (m *Model[S]) ask(ctx context.Context, q search.Question, opts Options) (*Report, *search.Answer, error) {
	p := m.prog()
	for _, property := range q.Properties {
		if property.Trusted != nil && p.Roles[p.RoleOf(property.Trusted)].Good() == 0 {
			return nil, nil, fmt.Errorf("property %s assumes that a good %s is heard, and there is none", property.Name, roleName(property.Trusted))
		}
		if i := slices.IndexFunc(p.Steps, func(s core.Step) bool { return s.Kind == core.Lead && !property.KeepsOne(p.Roles[s.To]) }); property.GoodLeader && i >= 0 {
			return nil, nil, fmt.Errorf("property %s assumes a good live leader, and every %s may be down or Byzantine; assume Up too", property.Name, p.Roles[p.Steps[i].To].Name)
		}
	}
	answer, err := search.Check(ctx, p, q, opts.internal())
	if err != nil {
		return nil, nil, err
	}
	report := &Report{Config: p.Config(), Domains: p.Domains(), Worlds: answer.Worlds, Capped: answer.Capped, Fixpoint: answer.Fixpoint, Stopped: answer.Stopped}
	for i, property := range q.Properties {
		ruling := verdict.OfSearch(p, property, answer.Findings[i], answer)
		result := Result{Name: property.Name, Verdict: Verdict(ruling.Verdict), Detail: ruling.Detail}
		if f := answer.Findings[i]; f.Worst > 0 && answer.Stopped == nil {
			result.Expected = verdict.Expected(f.Expected)
			if f.Worst != liveness.Unbounded {
				result.WorstCase = f.Worst
			}
		}
		if run := answer.Findings[i].Run; run != nil {
			found, err := bigstep.Confirm(run, property)
			if err != nil {
				return nil, nil, err
			}
			result.Detail, result.Counterexample = found.Violation.Message, &Counterexample{core.Hold(found), m}
		}
		report.Vacuous = report.Vacuous || property.Kind == core.Reachability && result.Verdict == Violated
		report.Results = append(report.Results, result)
	}
	return report, answer, nil
}

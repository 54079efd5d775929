package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/sync"
)

type verdict struct {
	Name    string       `json:"name"`
	Verdict sync.Verdict `json:"verdict"`
	Detail  string       `json:"detail"`
	Story   string       `json:"story,omitempty"`
	Runs    int          `json:"runs,omitempty"`
	trace   *async.Trace
}

type checked struct {
	subject
	Verdict    sync.Verdict `json:"verdict"`
	Properties []verdict    `json:"properties"`
	Adequacy   *verdict     `json:"adequacy,omitempty"`
	Iterations int          `json:"iterations"`
	Worlds     []int        `json:"worlds"`
	Fixpoint   bool         `json:"fixpoint"`
	Vacuous    bool         `json:"vacuous"`
	Stopped    string       `json:"stopped,omitempty"`
}

func (c *checked) verdicts() []verdict {
	if c.Adequacy == nil {
		return c.Properties
	}
	return append(slices.Clone(c.Properties), *c.Adequacy)
}

func (a *app) check() *cobra.Command {
	cmd := &cobra.Command{
		Use: "check NAME", Short: "Give a verdict on each property, then check Async runs against Sync",
		Example: a.examples("check NAME", "check NAME -n 5 -k 3 --property agreement --trace bug.json"),
	}
	size := a.modelFlags(cmd)
	properties := cmd.Flags().StringSlice("property", nil, "check only this `PROPERTY`; may be repeated")
	runs := newCount(cmd, "runs", "", "Async runs to check by witness; 0 for none (default 1000, and fewer at large sizes)")
	seed := seedFlag(cmd)
	traceFile := cmd.Flags().String("trace", "", "save the first counterexample to `FILE`")
	limits := a.searchFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, cancel, opts, err := limits.start(cmd.Context())
		if err != nil {
			return err
		}
		defer cancel()
		m, err := size.model(args[0])
		if err != nil {
			return err
		}
		if err := checkWritable(*traceFile); err != nil {
			return err
		}
		p := graph.Open(m)
		longest := async.MaxMessages / p.Messages()
		if runs.or(0) > 0 && longest == 0 {
			return fmt.Errorf("one iteration of this size has %d messages, and the limit for a run is %d; give --runs 0", p.Messages(), async.MaxMessages)
		}
		opts.Iterations, opts.Properties = size.iterations(), *properties
		stop := a.showWorlds(&opts)
		report, err := m.Check(ctx, opts)
		if stop(); err != nil {
			return err
		}
		a.fallBackOn(m, summary(report), "")
		out := summary(report)
		if err := out.lift(report); err != nil {
			return err
		}
		k := min(cmp.Or(opts.Iterations, p.Iterations, out.Iterations, 1), max(longest, 1))
		if n := runs.or(defaultRuns(p, k)); n > 0 {
			a.fallBackOn(m, out, *traceFile)
			if err := a.checkRuns(ctx, m, out, adequacy.Options{Iterations: k, Runs: n, Seed: *seed, Memory: opts.Memory}); err != nil {
				return err
			}
		}
		return a.conclude(m, out, *traceFile)
	}
	return cmd
}

func seedFlag(cmd *cobra.Command) *uint64 {
	return cmd.Flags().Uint64("seed", 1, "equal seeds give equal runs")
}

// defaultRuns keeps the runs to about a second, and is 0 if even one would be too large.
func defaultRuns(p *graph.Program, k int) int {
	if p.Messages()*k > async.MaxMessages/10 {
		return 0
	}
	return max(1, min(1000, 10_000_000/(p.Messages()*k)))
}

func summary(report *sync.Report) *checked {
	out := &checked{Iterations: len(report.Worlds), Worlds: append([]int{}, report.Worlds...), Fixpoint: report.Fixpoint, Vacuous: report.Vacuous}
	if report.Stopped != nil {
		out.Stopped = report.Stopped.Error()
	}
	for _, result := range report.Results {
		out.Properties = append(out.Properties, verdict{Name: result.Name, Verdict: result.Verdict, Detail: result.Detail})
	}
	return out
}

// lift replays each counterexample in Async, and adds its story.
func (c *checked) lift(report *sync.Report) (err error) {
	for i, result := range report.Results {
		if run := result.Counterexample; run != nil {
			if c.Properties[i].trace, err = adequacy.Lift(run); err != nil {
				return err
			}
			c.Properties[i].Story = run.String()
		}
	}
	return nil
}

// fallBackOn has the verdicts so far told, should the Async runs after them not end in time.
func (a *app) fallBackOn(m sync.AnyModel, known *checked, traceFile string) {
	out := *known
	out.Properties = slices.Clone(known.Properties)
	a.ifAbandoned(func(a *app, cause error) error {
		out.Adequacy = &verdict{Name: "adequacy", Verdict: sync.Inconclusive, Detail: fmt.Sprint(cause, " in an Async run")}
		return a.conclude(m, &out, traceFile)
	})
}

func (a *app) conclude(m sync.AnyModel, out *checked, traceFile string) error {
	out.subject = a.heading(m)
	if err := a.tell(out, graph.Open(m).Once, traceFile); err != nil {
		return finish(a, out, err)
	}
	return finish(a, out, statusOf(out.Verdict))
}

// checkRuns adds the adequacy verdict. A run may also settle a property that the budget left open.
func (a *app) checkRuns(ctx context.Context, m sync.AnyModel, out *checked, opts adequacy.Options) error {
	for _, p := range graph.Open(m).Properties {
		open := func(v verdict) bool { return v.Name == p.Name && v.trace == nil }
		if p.Kind == graph.Safety && slices.ContainsFunc(out.Properties, open) {
			opts.Properties = append(opts.Properties, p.Name)
		}
	}
	opts.WitnessOnly = len(opts.Properties) == 0
	_, stop := a.spin("Async runs")
	batch, err := adequacy.Runs(ctx, m, opts)
	stop()
	if err != nil {
		return err
	}
	v := &verdict{Name: "adequacy", Verdict: sync.Holds, Runs: batch.Runs}
	v.Detail = fmt.Sprintf("%s of %s checked by witness", graph.Count(batch.Runs, "Async run"), graph.Count(opts.Iterations, "iteration"))
	out.Adequacy = v
	if batch.Stopped != nil {
		v.Verdict, v.Detail = sync.Inconclusive, fmt.Sprintf("%s: %v", v.Detail, batch.Stopped)
	}
	found := batch.Finding
	if found == nil {
		return nil
	}
	if i := slices.IndexFunc(out.Properties, func(v verdict) bool { return v.Name == found.Property }); i >= 0 {
		open := statusOf(out.Properties[i].Verdict) != nil
		out.Properties[i] = verdict{found.Property, sync.Violated, found.Message + ", in a sampled run", found.Story, 0, found.Trace}
		if !open {
			v.Verdict, v.Detail = sync.Violated, "an Async run violates "+found.Property+", and the evaluator had no such run; does the property keep state outside its Monitor's memory?"
		}
		return nil
	}
	v.Verdict, v.Detail, v.Story, v.trace = sync.Violated, found.Message, found.Story, found.Trace
	return nil
}

// tell prints the verdicts and the story of the first violation, and saves that one's trace.
func (a *app) tell(out *checked, once bool, traceFile string) error {
	var rows [][]string
	var first *verdict
	worst := &sync.Report{}
	for _, v := range out.verdicts() {
		rows = append(rows, []string{v.Name, string(v.Verdict), v.Detail})
		worst.Results = append(worst.Results, sync.Result{Verdict: v.Verdict})
		if first == nil && v.trace != nil {
			first = &v
		}
	}
	out.Verdict = worst.Verdict()
	a.table(rows)
	if out.Vacuous {
		a.printf("\nA goal cannot be reached, so the safety verdicts beside it may be vacuous.\n")
	}
	if len(out.Worlds) > 0 && once {
		a.printf("\nworlds that it can end in: %d\n", out.Worlds[0])
	} else if len(out.Worlds) > 0 {
		a.printf("\nnew worlds per iteration: %s\n", abridge(out.Worlds))
	}
	if first == nil {
		if traceFile != "" {
			a.warnf("There is no counterexample, so %s is not written.\n", traceFile)
		}
		return nil
	}
	a.printf("\nA run that violates %s, replayed in Async:\n\n%s", first.Name, first.Story)
	return a.saveTrace(traceFile, first.trace)
}

func abridge(counts []int) string {
	words := strings.Fields(strings.Trim(fmt.Sprint(counts), "[]"))
	if len(words) > 12 {
		words = slices.Concat(words[:8], []string{"…"}, words[len(words)-3:])
	}
	return strings.Join(words, ", ")
}

package cli

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/verdict"
	"github.com/lockstep/lockstep/sync"
)

type searched struct {
	subject
	Verdict    sync.Verdict `json:"verdict"`
	Properties []line       `json:"properties"`
	Iterations int          `json:"iterations"`
	Runs       int          `json:"runs"`
	Worlds     int          `json:"worlds"`
	Fresh      int          `json:"fresh"`
	Stopped    string       `json:"stopped,omitempty"`
}

func (a *app) search() *cobra.Command {
	cmd := &cobra.Command{
		Use: "search NAME", Short: "Look for a violation by guided Async runs, at sizes that check cannot finish",
		Long: "Look for a violation by guided Async runs, at sizes that check cannot finish.\n" +
			"Finding none proves nothing, so the exit status is then 3.",
		Example: a.examples("search NAME -n 15", "search NAME --runs 1000000 --timeout 1m --trace bug.json"),
	}
	size := a.modelFlags(cmd)
	cmd.Flags().Lookup("iterations").Usage = "times that the body runs (default: the protocol's own bound, or up to 16 if it has none)"
	properties := cmd.Flags().StringSlice("property", nil, "judge only this `PROPERTY`; may be repeated")
	runs := newCount(cmd, "runs", "", "the work to do, in runs (default 20000)")
	seed := seedFlag(cmd)
	traceFile := cmd.Flags().String("trace", "", "save the counterexample to `FILE`")
	cmd.RunE = a.budgetFlags(cmd).run(size, func(j job) error {
		if *runs == 0 {
			return errors.New("--runs 0 would search nothing")
		}
		asked, err := j.p.Select(*properties)
		if err != nil {
			return err
		}
		asked = lo.Filter(asked, func(p *core.Property, _ int) bool { return p.Kind != core.Progress || p.Eventual && !p.ByChance(j.p) })
		if len(asked) == 0 {
			return errors.New("search needs a safety or reachability property; runs cannot judge progress that has a bound or tosses coins")
		}
		_, stop := a.spin("guided runs")
		batch, err := adequacy.Search(j.ctx, j.AnyModel, adequacy.Options{Iterations: j.opts.Iterations, Runs: runs.or(20_000), Seed: *seed, Memory: j.opts.Memory, Properties: *properties})
		stop()
		if err != nil {
			return err
		}
		out := searched{subject: a.heading(j.model), Properties: linesOf(batch, asked), Iterations: batch.Iterations, Runs: batch.Runs, Worlds: batch.Worlds, Fresh: batch.Fresh}
		out.Verdict = verdict.Worst(lo.Map(out.Properties, func(l line, _ int) sync.Verdict { return l.Verdict }))
		a.table(lo.Map(out.Properties, func(l line, _ int) []string { return []string{l.Name, string(l.Verdict), l.Detail} }))
		if batch.Finding == nil {
			a.printf("\n%s of up to %s %s.\n", core.Count(batch.Runs, "run"), core.Count(batch.Iterations, "iteration"), verdict.OfWorlds(batch.Worlds, batch.Fresh))
		}
		if batch.Stopped != nil {
			out.Stopped = batch.Stopped.Error()
			a.printf("It ended early: %s.\n", out.Stopped)
		}
		return finish(a, out, cmp.Or(a.tellFirst(out.Properties, *traceFile), statusOf(out.Verdict)))
	})
	return cmd
}

// linesOf is what runs can say of each property. They can show a violation or reach a goal, and settle nothing else.
func linesOf(batch *adequacy.Batch, properties []*core.Property) (lines []line) {
	found := lo.FromPtr(batch.Finding)
	violation := func(name string) line {
		return line{Name: name, Verdict: sync.Violated, Detail: found.Message, Story: found.Story, Runs: batch.Runs, trace: found.Trace}
	}
	for _, p := range properties {
		switch {
		case p.Name == found.Property:
			lines = append(lines, violation(p.Name))
		case batch.Reached[p.Name]:
			lines = append(lines, line{Name: p.Name, Verdict: sync.Holds, Detail: "reached"})
		default:
			outcome := "reached"
			if p.Kind != core.Reachability {
				outcome = "violated"
			}
			detail := fmt.Sprintf("not %s in %s", outcome, core.Count(batch.Runs, "run"))
			lines = append(lines, line{Name: p.Name, Verdict: sync.Inconclusive, Detail: detail})
		}
	}
	if batch.Finding != nil && found.Property == "" {
		lines = append(lines, violation("adequacy"))
	}
	return lines
}

package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/verdict"
	"github.com/lockstep/lockstep/sync"
)

type compared struct {
	subject
	Verdict    sync.Verdict `json:"verdict"`
	Iterations int          `json:"iterations"`
	Denotation string       `json:"denotation,omitempty"`
	Reached    string       `json:"reached"`
	Outside    int          `json:"outside"`
	Runs       int          `json:"runs,omitempty"`
	States     int          `json:"states,omitempty"`
	Unreached  []string     `json:"unreached,omitempty"`
	Stopped    string       `json:"stopped,omitempty"`
}

func (a *app) compare() *cobra.Command {
	cmd := &cobra.Command{
		Use: "compare NAME", Short: "Compare the outputs of Async runs with the denotation",
		Example: a.examples("compare NAME -k 1 --exhaustive", "compare NAME -k 2 --runs 5000"),
	}
	size := a.modelFlags(cmd)
	exhaustive := cmd.Flags().Bool("exhaustive", false, "try all interleavings; for small sizes")
	runs := newCount(cmd, "runs", "", "seeded runs to make (default 1000)")
	seed := seedFlag(cmd)
	traceFile := cmd.Flags().String("trace", "", "save the first run whose output is outside the denotation to `FILE`")
	limits := a.budgetFlags(cmd)
	cmd.RunE = limits.run(size, func(j job) error {
		switch {
		case *exhaustive && *runs != sync.Default:
			return errors.New("give --exhaustive or --runs, and not both")
		case *runs == 0:
			return errors.New("--runs 0 would compare nothing")
		}
		k, err := j.p.Length(j.opts.Iterations)
		if err != nil {
			return err
		}
		way := adequacy.Sampled
		if *exhaustive {
			way = adequacy.Exhaustive
		}
		_, stop := a.spin("comparing")
		c, err := way(j.ctx, j.AnyModel, adequacy.Options{Iterations: k, Runs: runs.or(0), Seed: *seed, Memory: j.opts.Memory})
		stop()
		if err != nil {
			return err
		}
		out := a.tellComparison(j.model, c, k, *exhaustive)
		if len(c.Findings) > 0 {
			if err := a.saveTrace(*traceFile, c.Findings[0].Trace); err != nil {
				return finish(a, out, err)
			}
		}
		return finish(a, out, statusOf(out.Verdict))
	})
	return cmd
}

func (a *app) tellComparison(m model, c *adequacy.Comparison, k int, exhaustive bool) compared {
	ruling := verdict.OfComparison(exhaustive, c.Equal(), c.Outside, c.Stopped)
	out := compared{a.heading(m), sync.Verdict(ruling.Verdict), k, "", fmt.Sprint(c.Reached), c.Outside, c.Runs, c.States, c.Unreached, ""}
	by := "by " + core.Count(c.Runs, "sampled run")
	if exhaustive {
		by = "by all interleavings (" + core.Count(c.States, "state") + ")"
	}
	if c.Denotation != nil {
		out.Denotation = c.Denotation.String()
	}
	if c.Stopped != nil {
		out.Stopped = c.Stopped.Error()
	}
	a.table([][]string{
		{"denotation", out.Denotation, "outputs after " + core.Count(k, "iteration")},
		{"reached", out.Reached, by},
		{"outside", fmt.Sprint(c.Outside)},
		{"adequacy", ruling.Verdict, ruling.Detail},
	})
	if len(c.Unreached) > 0 {
		a.printf("\nAmong the outputs not reached:\n")
	}
	for _, record := range c.Unreached {
		a.printf("  %s\n", record)
	}
	if len(c.Findings) > 0 {
		a.printf("\nIn this run, %s:\n%v", c.Findings[0].Message, c.Findings[0].Trace)
	}
	return out
}

package cli

import (
	"math/big"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/value"
)

type evaluated struct {
	subject
	Iterations int                `json:"iterations"`
	Count      string             `json:"count,omitempty"`
	Outputs    []map[string][]any `json:"outputs"`
	Stopped    string             `json:"stopped,omitempty"`
}

func (a *app) eval() *cobra.Command {
	cmd := &cobra.Command{
		Use: "eval NAME", Short: "Compute the set of all outputs after k iterations",
		Example: a.examples("eval NAME -k 1", "eval NAME -n 5 -k 3 --limit 0"),
	}
	size, limits := a.modelFlags(cmd), a.searchFlags(cmd)
	limit := newCount(cmd, "limit", "", "list at most this many outputs (default 20)")
	cmd.RunE = limits.run(size, func(j job) error {
		k, err := j.p.Length(j.opts.Iterations)
		if err != nil {
			return err
		}
		stop := a.showWorlds(&j.opts)
		set, err := eval.Eval(j.ctx, j.p, k, eval.Options{Workers: j.opts.Workers, Memory: j.opts.Memory, Progress: j.opts.Progress})
		stop()
		out := evaluated{Iterations: k, Outputs: []map[string][]any{}}
		if budget.Ended(err) {
			out.subject, out.Stopped = a.heading(j.model), err.Error()
			a.printf("inconclusive: %v\n", err)
			return finish(a, out, inconclusive)
		} else if err != nil {
			return err
		}
		a.stage("while the outputs were being counted and sorted")
		total, rows := set.Size(), out.list(set, limit.or(20))
		out.subject, out.Count = a.heading(j.model), total.String()
		noun := "outputs"
		if out.Count == "1" {
			noun = "output"
		}
		a.printf("%s %s after %s\n", out.Count, noun, core.Count(k, "iteration"))
		if rows != nil {
			a.printf("\n")
			a.table(rows)
			if rest := new(big.Int).Sub(total, big.NewInt(int64(len(out.Outputs)))); rest.Sign() > 0 {
				a.printf("… and %v more; see --limit\n", rest)
			}
		}
		return finish(a, out, nil)
	})
	return cmd
}

// list fills in the first outputs, and returns them as a table.
func (out *evaluated) list(set *eval.Denotation, limit int) [][]string {
	if limit == 0 {
		return nil
	}
	p, rows := set.Program, [][]string{nil}
	for _, f := range p.Fields {
		if f.Output != nil && f.Hidden == "" {
			rows[0] = append(rows[0], f.Name+"@"+p.Roles[f.Role].Name)
		}
	}
	for record := range set.All() {
		var row []string
		fields := map[string][]any{}
		for i, f := range p.Fields {
			if f.Output != nil && f.Hidden == "" {
				row, fields[f.Name] = append(row, value.Join(record[i])), lo.Map(record[i], func(v any, _ int) any { return value.Encode(v) })
			}
		}
		rows, out.Outputs = append(rows, row), append(out.Outputs, fields)
		if len(out.Outputs) == limit {
			break
		}
	}
	return rows
}

package cli

import (
	"errors"
	"math/big"

	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/engine"
	"github.com/lockstep/lockstep/internal/graph"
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
	size, limits := a.modelFlags(cmd), searchFlags(cmd)
	limit := newCount(cmd, "limit", "", "list at most this many outputs (default 20)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		m, err := size.model(args[0])
		if err != nil {
			return err
		}
		ctx, cancel, opts, err := limits.start(cmd.Context())
		if err != nil {
			return err
		}
		defer cancel()
		p := graph.Open(m)
		k, err := p.Length(size.iterations())
		if err != nil {
			return err
		}
		stop := a.showWorlds(&opts)
		set, err := engine.Eval(ctx, p, k, engine.Options{Workers: opts.Workers, Memory: opts.Memory, Progress: opts.Progress})
		stop()
		if err != nil && !errors.As(err, new(engine.Exhausted)) {
			return err
		}
		out := evaluated{subject: a.heading(m), Iterations: k, Outputs: []map[string][]any{}}
		if err != nil {
			out.Stopped = err.Error()
			a.printf("inconclusive: %v\n", err)
			return finish(a, out, inconclusive)
		}
		total, noun := set.Size(), "outputs"
		if out.Count = total.String(); out.Count == "1" {
			noun = "output"
		}
		a.printf("%s %s after %s\n", out.Count, noun, bigstep.Count(k, "iteration"))
		if limit.or(20) > 0 {
			out.Outputs = a.listOutputs(set, limit.or(20))
			if rest := new(big.Int).Sub(total, big.NewInt(int64(len(out.Outputs)))); rest.Sign() > 0 {
				a.printf("… and %v more; see --limit\n", rest)
			}
		}
		return finish(a, out, nil)
	}
	return cmd
}

func (a *app) listOutputs(set *engine.Set, limit int) (outputs []map[string][]any) {
	p, rows := set.Program, [][]string{nil}
	for _, f := range p.Fields {
		if f.Output != nil {
			rows[0] = append(rows[0], f.Name+"@"+p.Roles[f.Role].Name)
		}
	}
	for record := range set.All() {
		var row []string
		fields := map[string][]any{}
		for i, f := range p.Fields {
			if f.Output != nil {
				row, fields[f.Name] = append(row, value.Join(record[i])), []any{}
				for _, v := range record[i] {
					fields[f.Name] = append(fields[f.Name], value.Encode(v))
				}
			}
		}
		if rows, outputs = append(rows, row), append(outputs, fields); len(outputs) == limit {
			break
		}
	}
	a.printf("\n")
	a.table(rows)
	return outputs
}

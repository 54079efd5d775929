package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/textfile"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
	"github.com/lockstep/lockstep/sync/z3"
)

type theorem struct {
	line
	Size      *netwk.Size `json:"size,omitempty"`
	Invariant []string    `json:"invariant,omitempty"`
}

type proved struct {
	Protocol   string       `json:"protocol"`
	Variant    string       `json:"variant,omitempty"`
	Faults     []string     `json:"faults,omitempty"`
	Condition  string       `json:"condition"`
	RestsOn    []string     `json:"rests_on"`
	Verdict    sync.Verdict `json:"verdict"`
	Properties []theorem    `json:"properties"`
	Vacuous    bool         `json:"vacuous"`
}

func (a *app) prove() *cobra.Command {
	cmd := &cobra.Command{
		Use: "prove NAME", Short: "Prove the safety properties for every size and every number of iterations",
		Long: "Prove the safety properties for every size of the main role, and every number of iterations.\n" +
			"A liveness property is proved if it is named. It needs z3 on PATH.",
		Example: a.examples("prove NAME", "prove NAME --property agreement --where 'n > 5f, b = 0' --smt queries"),
		Args:    oneArg("a protocol's name"),
	}
	size := a.namingFlags(cmd).stake(cmd).listFaults(cmd)
	properties := cmd.Flags().StringSlice("property", nil, "prove only this `PROPERTY`; may be repeated")
	where := cmd.Flags().StringArray("where", nil, "a linear `CONDITION` on n, f and b (default: the protocol's own fault bound)")
	smtDir := cmd.Flags().String("smt", "", "write the queries that justify each proof into `DIR`")
	traceFile := cmd.Flags().String("trace", "", "save the first counterexample to `FILE`")
	limits := a.budgetFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, cancel, opts, err := limits.start(cmd.Context())
		if err != nil {
			return err
		}
		defer cancel()
		protocol, err := sync.Find(a.protocols, args[0], size.variant)
		settings, settingErr := size.named()
		if err = cmp.Or(err, settingErr, checkWritable(*traceFile), checkFolder(*smtDir)); err != nil {
			return err
		}
		if len(*where) > 0 && strings.TrimSpace(strings.Join(*where, "")) == "" {
			return errors.New("--where is empty; leave it out for the protocol's own condition")
		}
		_, stop := a.spin("proving")
		proof, err := sync.Prove(ctx, protocol, sync.ProveOptions{
			Solver: z3.Start, Where: strings.Join(*where, ", "), Properties: *properties, Settings: settings, Memory: opts.Memory,
		})
		stop()
		if err != nil {
			return err
		}
		out := &proved{args[0], size.variant, size.faults, proof.Condition, proof.Rests, proof.Verdict(), nil, len(proof.Vacuous) > 0}
		if out.Properties, err = lo.MapErr(proof.Theorems, func(t sync.Theorem, _ int) (theorem, error) { return theoremOf(t) }); err != nil {
			return err
		}
		for _, name := range proof.Vacuous { // as in check, an unreached goal fails
			if len(*properties) > 0 {
				break
			}
			out.Properties = append(out.Properties, theorem{line: line{Name: name, Verdict: sync.Violated, Detail: "not reached at any such size"}})
			out.Verdict = sync.Violated
		}
		return finish(a, out, cmp.Or(a.tellProof(out, *traceFile), a.saveQueries(*smtDir, proof), statusOf(out.Verdict)))
	}
	return cmd
}

func theoremOf(t sync.Theorem) (out theorem, err error) {
	out = theorem{line{Name: t.Name, Verdict: t.Verdict, Detail: t.Detail}, t.Size, t.Invariant}
	if t.Counterexample != nil {
		out.Story = t.Counterexample.String()
		out.trace, err = adequacy.Lift(t.Counterexample)
	}
	return out, err
}

// maxCases is the most lines of an invariant that are printed.
const maxCases = 10

func (a *app) tellProof(out *proved, traceFile string) error {
	a.printf("%s: %s\n", (&core.Program{Name: out.Protocol, Variant: out.Variant}).Title(), out.Condition)
	if len(out.RestsOn) > 0 {
		a.printf("%s\n", strings.Replace("with "+strings.Join(out.RestsOn, "; "), "with under ", "under ", 1))
	}
	a.printf("\n")
	a.table(lo.Map(out.Properties, func(t theorem, _ int) []string { return []string{t.Name, string(t.Verdict), t.Detail} }))
	if out.Vacuous {
		a.printf("\nA goal cannot be reached at any such size, so these verdicts may be vacuous.\n")
	}
	for _, t := range out.Properties {
		lines := t.Invariant
		if len(lines) > maxCases {
			lines = append(lines[:maxCases-1:maxCases-1], fmt.Sprintf("… and %d more cases; see --json", len(lines)-maxCases+1))
		}
		if len(lines) > 0 {
			a.printf("\nThe invariant for %s:\n%s", t.Name, indent(strings.Join(lines, "\n"), "  "))
		}
	}
	return a.tellFirst(lo.Map(out.Properties, func(t theorem, _ int) line { return t.line }), traceFile)
}

func checkFolder(dir string) error {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return fmt.Errorf("cannot write into %s: it is not a folder", dir)
	}
	return nil
}

var unsafeInName = regexp.MustCompile(`[^\w-]+`)

func (a *app) saveQueries(dir string, proof *sync.Proof) error {
	if dir == "" {
		return nil
	}
	a.release()
	written, taken := 0, map[string]bool{}
	for i, t := range proof.Theorems {
		prefix := strings.ToLower(unsafeInName.ReplaceAllString(t.Name, "_"))
		if taken[prefix] {
			prefix += fmt.Sprint(".", i)
		}
		taken[prefix] = true
		for name, text := range t.Queries {
			if err := cmp.Or(os.MkdirAll(dir, 0o777), textfile.Write(filepath.Join(dir, prefix+"."+name+".smt2"), []byte(text))); err != nil {
				return err
			}
			written++
		}
	}
	if written == 0 {
		a.warnf("Nothing is proved, so nothing is written into %s.\n", dir)
	} else {
		a.printf("\nWrote %s into %s. Any SMT solver must answer unsat to each.\n", core.Count(written, "query"), dir)
	}
	return nil
}

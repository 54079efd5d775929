package cli

import (
	"fmt"
	"maps"
	"slices"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

type listed struct {
	Name    string `json:"name"`
	Variant string `json:"variant,omitempty"`
	Summary string `json:"summary"`
	Flawed  bool   `json:"flawed"`
}

func (a *app) list() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List the protocols and their variants", Example: a.examples("list"), Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			all, rows, flawed := []listed{}, [][]string{{"protocol", "variant", ""}}, false
			for _, p := range a.protocols {
				info := p.Info()
				all = append(all, listed(info))
				row := []string{info.Name, info.Variant, info.Summary}
				if info.Flawed {
					row[1], flawed = info.Variant+" ✗", true
				}
				rows = append(rows, row)
			}
			a.table(rows)
			if flawed {
				a.printf("\n✗ wrong on purpose, to show a check that fails\n")
			}
			return finish(a, map[string][]listed{"protocols": all}, nil)
		},
	}
}

type shown struct {
	subject
	Program    string            `json:"program"`
	GlobalType string            `json:"global_type"`
	LocalTypes map[string]string `json:"local_types"`
	Properties []string          `json:"properties"`
	Iterations int               `json:"iterations"`
	Dropped    []string          `json:"dropped_marks,omitempty"`
}

func (a *app) show() *cobra.Command {
	cmd := &cobra.Command{
		Use: "show NAME", Short: "Print a protocol: its program, session types, inputs and properties",
		Example: a.examples("show NAME"),
	}
	size := a.modelFlags(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		m, err := size.model(args[0])
		if err != nil {
			return err
		}
		p := m.p
		out := shown{subject{}, m.String(), m.GlobalType(), m.LocalTypes(), []string{}, p.Iterations, p.DroppedMarks()}
		out.subject = a.heading(m)
		a.printf("%s\n\nglobal type (r: reliable, as neither end fails; w: lost only to a crash; u: unreliable)\n%s", out.Program, indent(out.GlobalType, "  "))
		for _, role := range p.Roles {
			a.printf("local type of %s\n%s", role.Name, indent(out.LocalTypes[role.Name], "  "))
		}
		for _, property := range p.Properties {
			out.Properties = append(out.Properties, property.Name)
		}
		a.printf("\n")
		a.table(a.particulars(p))
		return finish(a, out, nil)
	}
	return cmd
}

func (a *app) particulars(p *core.Program) (rows [][]string) {
	for _, input := range p.Inputs {
		role, how := p.Roles[input.Role], "any of {"+value.Abridge(p.Declares(input))+"}"
		if role.Good() == 0 || len(input.At(0)) == 1 {
			how = "[" + value.Join(lo.Times(role.Good(), func(node int) any { return input.At(node)[0] })) + "]"
		}
		rows = append(rows, []string{"input", input.Name, fmt.Sprintf("%s@%s: %s", value.TypeName(input.Type), role.Name, how)})
	}
	for _, name := range slices.Sorted(maps.Keys(p.Params)) {
		rows = append(rows, []string{"parameter", name, fmt.Sprintf("%d; set it with --param %s=N", p.Params[name], name)})
	}
	for _, property := range p.Properties {
		about := property.Kind.String()
		switch {
		case property.ForGood:
			about += " for good " + property.Assumption(p)
		case property.Eventual:
			about += " in the end " + property.Assumption(p)
		case property.Kind == core.Progress:
			about += fmt.Sprintf(" within %s %s", core.Count(property.Within, "iteration"), property.Assumption(p))
		}
		if property.OnRequest {
			about += "; checked only when named"
		}
		rows = append(rows, []string{"property", property.Name, about})
	}
	for _, dropped := range p.DroppedMarks() {
		rows = append(rows, []string{"note", "", dropped})
	}
	for _, other := range a.protocols {
		if info := other.Info(); info.Name == p.Name && info.Variant != "" {
			mark := ""
			if info.Flawed {
				mark = "✗ "
			}
			rows = append(rows, []string{"variant", info.Variant, mark + info.Summary})
		}
	}
	bound := "to the fixpoint"
	if p.Iterations > 0 {
		bound = core.Count(p.Iterations, "iteration")
	}
	if p.Finite {
		bound += ", which is a whole run"
	}
	if p.OpenEnded {
		bound += ", and more while the worlds are few"
	}
	return append(rows, []string{"bound", "", bound + ", unless -k is given"})
}

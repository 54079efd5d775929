package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/prove"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

const (
	markPass    = "✓"
	markFail    = "✗"
	markVacuous = "○"
	markOpen    = "?"
	maxSweep    = 200
)

type cell struct {
	netwk.Size
	Verdict sync.Verdict `json:"verdict"`
	Detail  string       `json:"detail"`
	Vacuous bool         `json:"vacuous"`
}

func (c cell) mark() string {
	switch {
	case c.Verdict == sync.Violated:
		return markFail
	case c.Verdict == sync.Inconclusive:
		return markOpen
	case c.Vacuous:
		return markVacuous
	}
	return markPass
}

type smallest struct {
	F int `json:"f"`
	N int `json:"n"`
}

type swept struct {
	Protocol string         `json:"protocol"`
	Variant  string         `json:"variant,omitempty"`
	Property string         `json:"property"`
	Roles    netwk.Config   `json:"roles"` // those that do not vary
	Params   map[string]int `json:"params,omitempty"`
	Domains  []string       `json:"domains,omitempty"`
	Faults   []string       `json:"faults,omitempty"`
	Cells    []cell         `json:"cells"`
	Smallest []smallest     `json:"smallest"`
	Bound    string         `json:"bound,omitempty"`
	Prove    string         `json:"prove,omitempty"` // the command that proves the bound for every size
	Stopped  string         `json:"stopped,omitempty"`

	flags     *sizing
	provable  bool
	byzantine bool // whether b = f by default
}

func (a *app) sweep() *cobra.Command {
	cmd := &cobra.Command{
		Use: "sweep NAME --property P --max-n N", Short: "Check a property at every f < n, and find the smallest n for each f",
		Example: a.examples("sweep NAME --property agreement --max-n 5"), Args: oneArg("a protocol's name"),
	}
	property := cmd.Flags().String("property", "", "the `PROPERTY` to check")
	maxN := newCount(cmd, "max-n", "", "the largest n")
	size, limits := a.sizeFlags(cmd).listFaults(cmd), a.searchFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *property == "" {
			return errors.New("sweep needs --property")
		}
		if *maxN < 1 || *maxN > maxSweep {
			return fmt.Errorf("sweep needs --max-n, from 1 to %d", maxSweep)
		}
		ctx, cancel, opts, err := limits.start(cmd.Context())
		if err != nil {
			return err
		}
		defer cancel()
		protocol, err := sync.Find(a.protocols, args[0], size.variant)
		settings, settingErr := size.named()
		if err = cmp.Or(err, settingErr); err != nil {
			return err
		}
		opts.Iterations, opts.Properties = size.iterations(), []string{*property}
		conclude := func(a *app, cells []sync.SweepCell, cause error) error {
			out := &swept{Protocol: args[0], Variant: size.variant, Property: *property, Smallest: []smallest{}, flags: size}
			return a.concludeSweep(out, cells, int(*maxN), cause)
		}
		say, stop := a.spin("")
		report, err := sync.Sweep(ctx, flagged{protocol, size}, sync.SweepOptions{
			Options: opts, MaxN: int(*maxN), Settings: append(settings, sync.WithSize(sync.Default, sync.Default, int(*size.b))),
			Trying: func(soFar []sync.SweepCell, next netwk.Size) {
				say(fmt.Sprintf("n=%d f=%d", next.N, next.F))
				a.ifAbandoned(func(a *app, cause error) error { return conclude(a, soFar, cause) })
			},
		})
		stop()
		if err != nil {
			return err
		}
		return conclude(a, report.Cells, context.Cause(ctx))
	}
	return cmd
}

// concludeSweep tells the table. Sizes that it never came to are inconclusive, for the given cause.
func (a *app) concludeSweep(s *swept, checked []sync.SweepCell, maxN int, cause error) error {
	var report sync.SweepReport
	least := 1
	if len(checked) > 0 && core.Open(checked[0].Model).Roles[0].Weights != nil {
		least, maxN = checked[0].Size.N, checked[0].Size.N
	}
	for n := least; n <= maxN; n++ {
		for f := range n {
			c := lo.NthOrEmpty(checked, len(report.Cells))
			if c.Report == nil {
				c = s.untried(n, f, cause)
			}
			s.add(c)
			report.Cells = append(report.Cells, c)
		}
	}
	for f, n := range report.Smallest() {
		s.Smallest = append(s.Smallest, smallest{f, n})
	}
	s.Bound = report.Bound()
	a.tellSweep(s, maxN)
	if slices.ContainsFunc(s.Cells, func(c cell) bool { return c.mark() == markOpen }) {
		return finish(a, s, inconclusive)
	}
	if !slices.ContainsFunc(s.Cells, func(c cell) bool { return c.mark() == markPass }) {
		return finish(a, s, violated)
	}
	return finish(a, s, nil)
}

func (s *swept) untried(n, f int, cause error) sync.SweepCell {
	size := netwk.Size{N: n, F: f, B: min(s.flags.b.or(0), f)}
	if *s.flags.b == sync.Default && s.byzantine {
		size.B = f
	}
	s.Stopped = cmp.Or(s.Stopped, cause.Error())
	result := sync.Result{Verdict: sync.Inconclusive, Detail: fmt.Sprint("not tried: ", cause)}
	return sync.SweepCell{Size: size, Report: &sync.Report{Results: []sync.Result{result}}}
}

func (s *swept) add(c sync.SweepCell) {
	if c.Model != nil {
		s.note(core.Open(c.Model))
	}
	if c.Stopped != nil {
		s.Stopped = c.Stopped.Error()
	}
	s.Domains = lo.Union(s.Domains, c.Domains)
	s.Cells = append(s.Cells, cell{c.Size, c.Results[0].Verdict, c.Results[0].Detail, c.Vacuous})
}

// note keeps the other roles, and the parameters that have been the same in each cell.
func (s *swept) note(p *core.Program) {
	if s.Roles == nil {
		s.Roles, s.Params, s.byzantine = p.Config(), p.Params, p.Roles[0].Byzantine
		s.Faults = p.FaultWords()
		s.provable = lo.Must(p.Select([]string{s.Property}))[0].Kind == core.Safety && prove.Admit(p) == nil
		delete(s.Roles, p.Roles[0].Name)
	}
	s.Params = lo.PickBy(s.Params, func(name string, v int) bool { return p.Params[name] == v })
}

// title is the protocol and the property, with all that the cells have in common.
func (s *swept) title() string {
	p := &core.Program{Name: s.Protocol, Variant: s.Variant, Params: s.Params, Faults: core.Faults{Given: s.Faults}}
	for _, name := range slices.Sorted(maps.Keys(s.Roles)) {
		p.Roles = append(p.Roles, core.Role{Name: name, Size: s.Roles[name]})
	}
	return strings.TrimSuffix(fmt.Sprintf("%s: %s, with %s", p.Title(), s.Property, p.Sizes()), ", with ")
}

func (a *app) tellSweep(s *swept, maxN int) {
	rows := [][]string{slices.Concat([]string{"f", "b", "n="}, lo.Times(maxN, func(i int) string { return fmt.Sprint(i + 1) }), []string{"smallest n"})}
	last, bounded := 0, "" // the last f with more to show than failures; the bound of a pass, if it has one
	for f := range maxN {
		row := append([]string{fmt.Sprint(f), ""}, make([]string, max(f+1, s.Cells[0].N))...)
		for _, c := range s.Cells {
			if c.F != f {
				continue
			}
			row[1] = fmt.Sprint(c.B)
			row = append(row, c.mark())
			if c.mark() != markFail {
				last = f
			}
			if c.Verdict == sync.Holds {
				bounded = c.Detail
			}
		}
		if f < len(s.Smallest) {
			row = append(row, fmt.Sprint(s.Smallest[f].N))
		}
		rows = append(rows, row)
	}
	a.printf("%s\n", s.title())
	for _, domain := range s.Domains {
		a.printf("relative to the Byzantine domain %s\n", domain)
	}
	a.printf("\n")
	a.table(rows[:min(last+3, len(rows))])
	if last+3 < len(rows) {
		a.printf("every larger f is violated at every n\n")
	}
	pass := "holds (" + bounded + ")"
	if bounded == "" {
		pass = "proved"
	}
	a.printf("\n%s %s   %s violated   %s passes, but a goal cannot be reached   %s inconclusive\n", markPass, pass, markFail, markVacuous, markOpen)
	if s.Stopped != "" {
		a.printf("Not all sizes were checked: %s.\n", s.Stopped)
	}
	switch s.Bound {
	case "":
	case "n > f":
		a.printf("For f < n ≤ %d, it is %s at every size.\n", maxN, markPass)
	default:
		a.printf("For f < n ≤ %d, it is %s exactly when %s.\n", maxN, markPass, s.Bound)
	}
	if s.Bound != "" && s.provable {
		s.Prove = a.name + " " + s.proveCommand()
		a.printf("To prove that for every size: %s\n", s.Prove)
	}
}

func (s *swept) proveCommand() string {
	where := s.Bound
	if b := *s.flags.b; b == 0 {
		where += ", b = 0"
	} else if b != sync.Default {
		where += fmt.Sprint(", b <= ", int(b))
	}
	return shellLine(slices.Concat([]string{"prove", s.Protocol}, s.flags.namingWords(), flagWords("--faults", s.flags.faults...),
		[]string{"--property", s.Property, "--where", where}))
}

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
		opts.Iterations = size.iterations()
		out := &swept{Protocol: args[0], Variant: size.variant, Property: *property, Smallest: []smallest{}, flags: size}
		say, stop := a.spin("")
		for n := 1; n <= int(*maxN) && err == nil && ctx.Err() == nil; n++ {
			for f := 0; f < n && err == nil && ctx.Err() == nil; f++ {
				say(fmt.Sprintf("n=%d f=%d", n, f))
				known := *out
				a.ifAbandoned(func(a *app, cause error) error { return a.concludeSweep(&known, int(*maxN), int(*size.b), cause) })
				err = out.add(ctx, size, n, f, opts)
			}
		}
		if stop(); err != nil {
			return err
		}
		return a.concludeSweep(out, int(*maxN), int(*size.b), context.Cause(ctx))
	}
	return cmd
}

// concludeSweep tells the table. Sizes that it never came to are inconclusive, for the given cause.
func (a *app) concludeSweep(s *swept, maxN, b int, cause error) error {
	s.Cells = slices.Clip(s.Cells)
	for n, place := 1, 0; n <= maxN; n++ {
		for f := range n {
			if place++; place <= len(s.Cells) {
				continue
			}
			size := netwk.Size{N: n, F: f, B: min(max(b, 0), f)}
			if b == sync.Default && s.byzantine {
				size.B = f
			}
			s.Cells, s.Stopped = append(s.Cells, cell{size, sync.Inconclusive, fmt.Sprint("not tried: ", cause), false}), cmp.Or(s.Stopped, cause.Error())
		}
	}
	a.tellSweep(s, maxN)
	if slices.ContainsFunc(s.Cells, func(c cell) bool { return c.mark() == markOpen }) {
		return finish(a, s, inconclusive)
	}
	if !slices.ContainsFunc(s.Cells, func(c cell) bool { return c.mark() == markPass }) {
		return finish(a, s, violated)
	}
	return finish(a, s, nil)
}

// add checks one size. Beside a safety property it checks the reachability ones, to tell a vacuous pass.
func (s *swept) add(ctx context.Context, size *sizing, n, f int, opts sync.Options) error {
	m, err := size.modelAt(s.Protocol, n, f, min(int(*size.b), f))
	if err != nil {
		return fmt.Errorf("at n=%d f=%d: %w", n, f, err)
	}
	p := m.p
	if main := p.Roles[0]; main.N != n || main.F != f {
		return fmt.Errorf("sweep varies the role %s, so --role cannot size it", main.Name)
	}
	asked, err := p.Select([]string{s.Property})
	if err != nil {
		return err
	}
	if opts.Properties = []string{s.Property}; len(s.Cells) == 0 {
		s.provable = asked[0].Kind == core.Safety && prove.Admit(p) == nil
	}
	for _, other := range p.Properties {
		if asked[0].Kind == core.Safety && other.Kind == core.Reachability && !other.OnRequest {
			opts.Properties = append(opts.Properties, other.Name)
		}
	}
	report, err := m.Check(ctx, opts)
	if err != nil {
		return fmt.Errorf("at n=%d f=%d: %w", n, f, err)
	}
	if s.note(p); report.Stopped != nil {
		s.Stopped = report.Stopped.Error()
	}
	s.Domains = lo.Union(s.Domains, report.Domains)
	s.Cells = append(s.Cells, cell{p.Roles[0].Size, report.Results[0].Verdict, report.Results[0].Detail, report.Vacuous})
	return nil
}

// note keeps the other roles, and the parameters that have been the same in each cell.
func (s *swept) note(p *core.Program) {
	if s.Roles == nil {
		s.Roles, s.Params, s.byzantine = p.Config(), p.Params, p.Roles[0].Byzantine
		s.Faults = p.FaultWords()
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
	// A size with almost no good node can pass where one with fewer faults fails. So the smallest n for
	// f is the least from which every size passes, with f faults or fewer.
	least := 1
	for f := range maxN {
		row := append([]string{fmt.Sprint(f), ""}, make([]string, f+1)...)
		least = max(least, f+1)
		for _, c := range s.Cells {
			if c.F != f {
				continue
			}
			row[1] = fmt.Sprint(c.B)
			if row = append(row, c.mark()); c.mark() != markPass {
				least = max(least, c.N+1)
			}
			if c.mark() != markFail {
				last = f
			}
			if c.Verdict == sync.Holds {
				bounded = c.Detail
			}
		}
		if least <= maxN {
			s.Smallest, row = append(s.Smallest, smallest{f, least}), append(row, fmt.Sprint(least))
		}
		rows = append(rows, row)
	}
	a.printf("%s\n", s.title())
	for _, domain := range s.Domains {
		a.printf("relative to the Byzantine domain %s\n", domain)
	}
	a.printf("\n")
	if a.table(rows[:min(last+3, len(rows))]); last+3 < len(rows) {
		a.printf("every larger f is violated at every n\n")
	}
	pass := lo.Ternary(bounded == "", "proved", "holds ("+bounded+")")
	a.printf("\n%s %s   %s violated   %s passes, but a goal cannot be reached   %s inconclusive\n", markPass, pass, markFail, markVacuous, markOpen)
	if s.Stopped != "" {
		a.printf("Not all sizes were checked: %s.\n", s.Stopped)
	}
	switch s.Bound = s.fit(); s.Bound {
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
	if b := *s.flags.b; b != sync.Default {
		where += lo.Ternary(b == 0, ", b = 0", fmt.Sprint(", b <= ", int(b)))
	}
	return shellLine(slices.Concat([]string{"prove", s.Protocol}, s.flags.namingWords(), flagWords("--faults", s.flags.faults...),
		[]string{"--property", s.Property, "--where", where}))
}

// fit is the bound n > ratio·f, if that says exactly which cells pass.
func (s *swept) fit() string {
	i := slices.IndexFunc(s.Smallest, func(least smallest) bool { return least.F == 1 })
	if i < 0 {
		return ""
	}
	ratio := s.Smallest[i].N - 1
	if slices.ContainsFunc(s.Cells, func(c cell) bool { return c.mark() == markOpen || (c.mark() == markPass) != (c.N > ratio*c.F) }) {
		return ""
	}
	if ratio == 1 {
		return "n > f"
	}
	return fmt.Sprintf("n > %df", ratio)
}

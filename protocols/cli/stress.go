package cli

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/samber/lo"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/sync"
)

// A trial is one property under one fault.
type trial struct {
	Property string       `json:"property"`
	Fault    string       `json:"fault"`
	Verdict  sync.Verdict `json:"verdict"`
	Detail   string       `json:"detail"`
	// Channels are those on which the fault alone breaks the property, and Open those for which the budget left that
	// unknown. For amnesia they are roles.
	Channels []string `json:"channels"`
	Open     []string `json:"open,omitempty"`
	Command  string   `json:"command,omitempty"` // shows the run
}

type stressed struct {
	subject
	Broken  []string `json:"broken,omitempty"` // the properties that are violated with no fault added
	Cells   []trial  `json:"cells"`
	Stopped string   `json:"stopped,omitempty"`
}

// A stresser fills in the table.
type stresser struct {
	job
	stressed
	app    *app
	size   *sizing
	budget time.Duration
	say    func(string)
}

func (a *app) stress() *cobra.Command {
	cmd := &cobra.Command{
		Use: "stress NAME", Short: "Try each safety property under lossy, late and duplicate messages, and amnesia",
		Long: "Try each safety property under lossy, late and duplicate messages, and amnesia, one fault at a time.\n" +
			"It is a report, so its exit status is 0 whatever the cells say.",
		Example: a.examples("stress NAME", "stress NAME -n 5 --property agreement --budget 1m"),
	}
	size := a.modelFlags(cmd)
	cmd.Flags().Lookup("faults").Usage = "N: " + faultyUsage + "\nLIST: the faults to try, each as FAULT[=N][:CHANNEL] (default: all four)"
	properties := cmd.Flags().StringSlice("property", nil, "try only this `PROPERTY`; may be repeated")
	budget := cmd.Flags().Duration("budget", 20*time.Second, "the time for each cell of the table; a violated one has a quarter more to find its channels")
	limits := a.searchFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *budget <= 0 {
			return fmt.Errorf("--budget %v leaves no time; write a duration such as 30s", *budget)
		}
		asked := size.faults
		size.faults = nil
		return limits.run(size, func(j job) error {
			s := &stresser{job: j, app: a, size: size, budget: *budget}
			if err := s.plan(*properties, asked); err != nil {
				return err
			}
			say, stop := a.spin("")
			s.say = say
			err := s.fill()
			if stop(); err != nil {
				return err
			}
			return a.concludeStress(j.model, s.stressed, context.Cause(j.ctx))
		})(cmd, args)
	}
	return cmd
}

func (s *stresser) under(fault string) (model, error) {
	weaker := *s.size
	weaker.faults = []string{fault}
	return weaker.modelAt(s.p.Name, int(*weaker.n), int(*weaker.f), int(*weaker.b))
}

// plan lists the cells, all inconclusive.
func (s *stresser) plan(names, asked []string) error {
	properties, err := s.p.Select(names)
	if err != nil {
		return err
	}
	properties, others := lo.FilterReject(properties, func(p *core.Property, _ int) bool { return p.Kind == core.Safety })
	if len(names) > 0 && len(others) > 0 {
		return fmt.Errorf("%s is not a safety property, and stress tries only those; check takes it, with --faults", others[0].Name)
	} else if len(properties) == 0 {
		return fmt.Errorf("%s has no safety property to try", s.p.Title())
	}
	var faults []string
	for item := range strings.SplitSeq(strings.Join(asked, ","), ",") {
		m, err := s.under(item)
		if err != nil {
			return err
		}
		faults = lo.Union(faults, m.p.Faults.Given)
	}
	for _, p := range properties {
		for _, fault := range lo.Ternary(len(faults) == 0, network.FaultNames, faults) {
			s.Cells = append(s.Cells, trial{Property: p.Name, Fault: fault, Verdict: sync.Inconclusive, Channels: []string{}})
		}
	}
	return nil
}

// fill first settles what is violated anyway, and then takes the faults in turn. The cells of one share their searches.
func (s *stresser) fill() error {
	var cells []*trial
	for i := range s.Cells {
		cells = append(cells, &s.Cells[i])
	}
	columns := lo.PartitionBy(cells, func(c *trial) string { return c.Fault })
	err := s.search(columns[0], 1, []string{""}, func(c *trial, _ int, r sync.Result) {
		if r.Verdict != sync.Violated {
			return
		}
		s.Broken = append(s.Broken, r.Name)
		for _, c := range lo.Filter(cells, func(other *trial, _ int) bool { return other.Property == c.Property }) {
			c.Verdict, c.Detail, c.Command = r.Verdict, "even with no fault added: "+r.Detail, s.command(c, "")
		}
	})
	for i := 0; err == nil && i < len(columns); i++ {
		err = s.column(lo.Reject(columns[i], func(c *trial, _ int) bool { return c.Verdict == sync.Violated }))
	}
	return err
}

// within is the budgets of some cells together, or a share of that.
func (s *stresser) within(cells []*trial, share int) (context.Context, func()) {
	total := max(s.budget, s.budget*time.Duration(len(cells))) // which may overflow
	return context.WithTimeoutCause(s.ctx, total/time.Duration(share), fmt.Errorf("the budget of %v for a cell ran out", s.budget))
}

// channelShare divides a cell's budget into the time that it has, besides, to find the channels.
const channelShare = 4

func (s *stresser) column(cells []*trial) error {
	if len(cells) == 0 {
		return nil
	}
	fault, places := cells[0].Fault, network.Places(s.p, cells[0].Fault)
	err := s.search(cells, 1, []string{fault}, func(c *trial, _ int, r sync.Result) {
		if c.Verdict, c.Detail = r.Verdict, r.Detail; r.Verdict == sync.Violated {
			c.Command = s.command(c, fault)
			*lo.Ternary(len(places) == 1, &c.Channels, &c.Open) = places
		}
	})
	if cells = lo.Filter(cells, func(c *trial, _ int) bool { return len(c.Open) > 0 }); err != nil || len(cells) == 0 {
		return err
	}
	narrowed := lo.Map(places, func(place string, _ int) string { return fault + ":" + place })
	return s.search(cells, channelShare, narrowed, func(c *trial, i int, r sync.Result) {
		if r.Verdict != sync.Inconclusive {
			c.Open = lo.Without(c.Open, places[i])
		}
		if r.Verdict == sync.Violated && !innocent(r, fault, places[i]) {
			c.Channels = append(c.Channels, places[i])
			c.Command = s.command(c, fault+":"+c.Channels[0])
		}
	})
}

// innocent reports whether a run under a role's amnesia restarts only other roles, which their volatile fields let it.
func innocent(r sync.Result, fault, role string) bool {
	if r.Counterexample == nil || !strings.HasPrefix(fault, "amnesia") {
		return false
	}
	run := core.Open(r.Counterexample).History
	return !slices.ContainsFunc(run.Restarts, func(restart core.Restart) bool { return run.Program.Roles[restart.Role].Name == role })
}

// search checks the properties of some cells under each of some faults, and notes the results in order. The searches
// run side by side, so that one which never ends takes no more than its share.
func (s *stresser) search(cells []*trial, share int, faults []string, note func(c *trial, fault int, r sync.Result)) error {
	known := s.stressed
	known.Cells = slices.Clone(known.Cells)
	s.app.ifAbandoned(func(a *app, cause error) error { return a.concludeStress(s.model, known, cause) })
	models, err := lo.MapErr(faults, func(fault string, _ int) (model, error) { return s.under(fault) })
	if err != nil {
		return err
	}
	ctx, cancel := s.within(cells, share)
	defer cancel()
	var searches errgroup.Group
	if s.opts.Workers == 1 {
		searches.SetLimit(1)
	}
	reports, done := make([]*sync.Report, len(faults)), lo.CountBy(s.Cells, func(c trial) bool { return c.Detail != "" })
	for i, m := range models {
		opts, fault := s.opts, cmp.Or(faults[i], "no fault")
		opts.Workers = max(1, cmp.Or(opts.Workers, runtime.GOMAXPROCS(0))/len(models))
		opts.Properties = lo.Map(cells, func(c *trial, _ int) string { return c.Property })
		opts.Progress = func(iteration, _ int) {
			s.say(fmt.Sprintf("%d of %d cells; %s, iteration %d", done, len(s.Cells), fault, iteration+1))
		}
		searches.Go(func() (err error) {
			opts.Progress(0, 0)
			if reports[i], err = m.Check(ctx, opts); err != nil {
				return fmt.Errorf("under %s: %w", fault, err)
			}
			return nil
		})
	}
	if err := searches.Wait(); err != nil {
		return err
	}
	for i, report := range reports {
		for j, result := range report.Results {
			note(cells[j], i, result)
		}
	}
	return nil
}

func (s *stresser) command(c *trial, fault string) string {
	return s.app.name + " " + shellLine(slices.Concat([]string{"check", s.p.Name}, s.size.words(), []string{"--property", c.Property}, flagWords("--faults", fault)))
}

// concludeStress tells the table. Cells that it never came to are inconclusive, for the given cause.
func (a *app) concludeStress(m model, out stressed, cause error) error {
	out.subject = a.heading(m)
	rows, open := [][]string{{""}}, false
	var notes [][]string
	for _, cells := range lo.PartitionBy(out.Cells, func(c trial) string { return c.Property }) {
		rows[0] = append(rows[0][:1], lo.Map(cells, func(c trial, _ int) string { return c.Fault })...)
		rows = append(rows, append([]string{cells[0].Property}, lo.Map(cells, func(c trial, _ int) string { return string(c.Verdict) })...))
	}
	for i := range out.Cells {
		c := &out.Cells[i]
		c.Detail, open = cmp.Or(c.Detail, fmt.Sprint("not tried: ", cause)), open || c.Verdict == sync.Inconclusive || len(c.Open) > 0
		switch {
		case slices.Contains(out.Broken, c.Property):
			notes = append(notes, []string{c.Property + " is violated with no fault added", c.Command})
		case c.Verdict == sync.Violated:
			notes = append(notes, []string{c.Property + ", " + c.Fault + ": " + c.blame(), c.Command})
		case c.Verdict == sync.Inconclusive:
			notes = append(notes, []string{c.Property + ", " + c.Fault + ": " + c.Detail, ""})
		}
	}
	a.table(rows)
	bounds := lo.Uniq(lo.FilterMap(out.Cells, func(c trial, _ int) (string, bool) { return c.Detail, c.Verdict == sync.Holds }))
	if len(bounds) > 0 {
		a.printf("\nholds: %s\n", strings.Join(bounds, "; "))
	}
	spans := slices.ContainsFunc(out.Cells, func(c trial) bool { return c.Fault == "late" || c.Fault == "amnesia" })
	if spans && (m.p.Once || slices.Contains(bounds, "up to 1 iteration")) {
		a.printf("With one iteration nothing can be late or forgotten.\n")
	}
	for i, note := range lo.UniqBy(notes, func(note []string) string { return note[0] }) {
		a.printf("%s%s\n", lo.Ternary(i == 0, "\n", ""), strings.TrimSpace(strings.Join(note, "\n    ")))
	}
	if open && cause != nil {
		out.Stopped = cause.Error()
	}
	return finish(a, out, nil)
}

// blame words where the fault is enough.
func (t *trial) blame() string {
	place := lo.Ternary(strings.HasPrefix(t.Fault, "amnesia"), "role", "channel")
	var words []string
	if len(t.Channels) > 0 {
		words = append(words, fmt.Sprintf("enough on %s %s", lo.Ternary(len(t.Channels) == 1, "the "+place, "any one of the "+place+"s"), strings.Join(t.Channels, ", ")))
	} else if len(t.Open) == 0 {
		words = append(words, "it needs more than one "+place)
	}
	if len(t.Open) > 0 {
		words = append(words, "the budget ran out for "+strings.Join(t.Open, ", "))
	}
	return strings.Join(words, "; ")
}

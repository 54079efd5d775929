package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/async/cluster"
	"github.com/lockstep/lockstep/internal/clusterfile"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/loopback"
	"github.com/lockstep/lockstep/protocols/cli/internal/launch"
	"github.com/lockstep/lockstep/sync"
)

const maxProcesses = 100

type clusterFlags struct {
	dir, trace        string
	crashes, restarts []string
	kills             *count
	seed              *uint64
	pause, timeout    time.Duration
}

type nodeResult struct {
	Node       string `json:"node"`
	State      string `json:"state"` // up, crashed or byzantine
	Iterations int    `json:"iterations"`
	Decision   string `json:"decision,omitempty"`
	Output     string `json:"output,omitempty"`
}

type clustered struct {
	subject
	Nodes   []nodeResult `json:"nodes"`
	Kills   int          `json:"kills"`
	Audit   *audited     `json:"audit"`
	Stopped string       `json:"stopped,omitempty"`
}

func (a *app) cluster() *cobra.Command {
	cmd := &cobra.Command{
		Use: "cluster NAME", Short: "Run a protocol as one process for each node on loopback, and audit the run",
		Example: a.examples("cluster NAME", "cluster NAME --restart NODE@2 --dir run", "cluster NAME --kills 200"),
	}
	size, flags := a.deployFlags(cmd), &clusterFlags{}
	cmd.Flags().StringVar(&flags.dir, "dir", "", "keep the cluster file, keys and stores in `DIR`")
	cmd.Flags().StringArrayVar(&flags.crashes, "crash", nil, "kill a node for good after an iteration, as `NODE@I`; with 0 it never starts")
	cmd.Flags().StringArrayVar(&flags.restarts, "restart", nil, "kill a node after an iteration and start it again, as `NODE@I`")
	flags.kills = newCount(cmd, "kills", "", "kill and restart random nodes this many times, and run for as long as that takes")
	flags.seed = cmd.Flags().Uint64("seed", 1, "picks the nodes and the pauses for --kills")
	cmd.Flags().DurationVar(&flags.pause, "pause", 20*time.Millisecond, "each node waits this long after each iteration")
	cmd.Flags().DurationVar(&flags.timeout, "timeout", 0, "give up after this long, such as 30s")
	cmd.Flags().StringVar(&flags.trace, "trace", "", "save the run to `FILE`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		m, err := size.deployable(size.model, args[0])
		if err != nil {
			return err
		}
		plan, err := flags.plan(m.p, clusterIterations(size, m.p))
		if err = errors.Join(err, checkWritable(flags.trace)); err != nil {
			return err
		}
		ctx, cancel := withTimeout(cmd.Context(), flags.timeout)
		defer cancel()
		a.release()
		dir := flags.dir
		if dir == "" {
			if dir, err = os.MkdirTemp("", "lockstep-"); err != nil {
				return err
			}
			defer func() { _ = os.RemoveAll(dir) }() // at worst a temporary folder stays
		}
		if plan.Command, err = flags.prepare(m.p, plan, dir); err != nil {
			return err
		}
		return a.runCluster(ctx, m, plan, dir, flags.trace)
	}
	return cmd
}

// plan refuses crashes that would leave the other nodes waiting for ever.
func (f *clusterFlags) plan(p *core.Program, k int) (plan launch.Plan, _ error) {
	plan = launch.Plan{Iterations: k, Kills: f.kills.or(0), Seed: *f.seed}
	if len(p.NodeNames()) > maxProcesses {
		return plan, fmt.Errorf("this size has %d nodes, and cluster starts at most %d processes", len(p.NodeNames()), maxProcesses)
	}
	for _, role := range p.Roles {
		names := lo.Times(role.N, role.Node)
		plan.Good, plan.Byzantine = append(plan.Good, names[:role.Good()]...), append(plan.Byzantine, names[role.Good():]...)
	}
	down := make([]int, len(p.Roles))
	for i, arg := range slices.Concat(f.crashes, f.restarts) {
		name, text, _ := strings.Cut(arg, "@")
		role, index, err := p.NodeNamed(name)
		if err != nil {
			return plan, err
		}
		after, err := strconv.Atoi(text)
		if err != nil || after < 0 || after > k {
			return plan, fmt.Errorf("%s: write NODE@I, where I is an iteration from 0 to %d", arg, k)
		}
		size, restart := p.Roles[role], i >= len(f.crashes)
		if index >= size.Good() {
			return plan, fmt.Errorf("%s is Byzantine, and only a good node can be crashed", name)
		}
		if slices.ContainsFunc(plan.Faults, func(g launch.Fault) bool {
			return g.Node == name && (g.After == after || !g.Restart && (!restart || g.After < after))
		}) {
			return plan, fmt.Errorf("%s: %s is already killed by then", arg, name)
		}
		if !restart {
			down[role] += size.Weight(index)
			if down[role] > size.Spare() {
				hint := ""
				if size.B > 0 {
					hint = "; its Byzantine nodes count against f, so give a smaller b"
				}
				return plan, fmt.Errorf("role %s (%v) tolerates only %d crashed for good%s", size.Name, size.Declared(), size.Spare(),
					hint)
			}
		}
		plan.Faults = append(plan.Faults, launch.Fault{Node: name, After: after, Restart: restart})
	}
	if len(plan.Good) == len(f.crashes) || plan.Kills > 0 && (p.Once || p.Finite) {
		return plan, errors.New("no node would be left running: some good node must stay up, and --kills needs a protocol that iterates")
	}
	return plan, nil
}

// prepare writes the cluster's files, and returns the command of a node.
func (f *clusterFlags) prepare(p *core.Program, plan launch.Plan, dir string) (func(string) *exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	addresses, err := loopback.Addresses(p.NodeNames())
	if err != nil {
		return nil, err
	}
	file := clusterfile.Describe(p, plan.Iterations, addresses)
	file.Startup = "3s"
	if plan.Kills > 0 {
		file.Iterations = 0
	}
	return func(name string) *exec.Cmd {
		return exec.Command(self, "node", filepath.Join(dir, clusterfile.Name), name, "--json", "--supervised", "--pause", f.pause.String()) //nolint:noctx // launch ends it
	}, clusterfile.Create(dir, file)
}

func (a *app) runCluster(ctx context.Context, m model, plan launch.Plan, dir, traceFile string) error {
	out, began := clustered{subject: a.heading(m)}, time.Now()
	tell := func(node, what string) {
		if plan.Kills == 0 {
			a.printf("%6.2fs  %s %s\n", time.Since(began).Seconds(), node, what)
		}
	}
	agrees := slices.ContainsFunc(m.p.Fields, func(f core.Field) bool { return m.p.IsDecision(f.Read.Index) })
	last := map[string]string{}
	plan.OnEvent, plan.OnReport = tell, func(r launch.Report) {
		if r.Decision != "" && last[r.Node] != r.Decision {
			tell(r.Node, fmt.Sprintf("decides %s in iteration %d", r.Decision, r.Iteration))
		} else if !agrees && last[r.Node] != r.Output {
			tell(r.Node, fmt.Sprintf("has %s after iteration %d", r.Output, r.Iteration))
		}
		if agrees {
			last[r.Node] = cmp.Or(r.Decision, last[r.Node])
		} else {
			last[r.Node] = r.Output
		}
	}
	stop := func() {}
	if plan.Kills > 0 {
		_, stop = a.spin("killing and restarting nodes")
	}
	outcome, runErr := launch.Run(ctx, plan)
	stop()
	if runErr != nil && ctx.Err() == nil && !errors.Is(runErr, launch.ErrChanged) {
		return runErr
	}
	out.Nodes, out.Kills = a.tellNodes(plan, outcome), outcome.Kills

	var err error
	out.Audit, err = a.auditDir(dir)
	if err != nil && runErr == nil {
		return err
	} else if err != nil {
		out.Audit = &audited{Verdict: sync.Inconclusive, Detail: err.Error()}
	}
	if err := a.lost(out.Audit, dir, outcome); err != nil || errors.Is(runErr, launch.ErrChanged) {
		out.Audit.Verdict, out.Audit.Detail = sync.Violated, cmp.Or(err, runErr).Error()
	} else if plan.Kills > 0 && out.Audit.Verdict == sync.Holds {
		a.printf("%s, with no output lost or changed\n", core.Count(outcome.Kills, "restart"))
	}
	end := a.tellAudit(out.Audit, dir, traceFile)
	if runErr != nil && end == nil {
		out.Stopped, end = runErr.Error(), inconclusive
		a.printf("The run was cut short: %v\n", runErr)
	}
	return finish(a, out, end)
}

// lost checks that each output which a node reported is in the audited run.
func (a *app) lost(audit *audited, dir string, outcome launch.Outcome) error {
	if len(audit.ids) == 0 {
		return nil
	}
	length := 0
	missing := func(name string, r launch.Report) error {
		return fmt.Errorf("%s reported %s in iteration %d, and its store does not have that", name, r.Output, r.Iteration)
	}
	for piece, err := range cluster.Pieces(dir, a.protocols...) {
		if err != nil {
			return err
		}
		facts := core.Open(piece.Trace)
		length = piece.After + len(facts.Outputs)
		for name, reports := range outcome.Reports {
			role, index, err := facts.Program.NodeNamed(name)
			if err != nil {
				return err
			}
			for it, r := range lo.Slice(reports, piece.After, length) {
				if facts.Outputs[it].At(facts.Program, role, index).String() != r.Output {
					return missing(name, r)
				}
			}
		}
	}
	for name, reports := range outcome.Reports {
		if len(reports) > length {
			return missing(name, reports[length])
		}
	}
	return nil
}

func (a *app) tellNodes(plan launch.Plan, outcome launch.Outcome) (nodes []nodeResult) {
	rows := [][]string{{"node", "state", "iterations", "last output"}}
	for _, name := range plan.Good {
		node := nodeResult{Node: name, State: "up", Iterations: len(outcome.Reports[name])}
		if outcome.Down[name] {
			node.State = "crashed"
		}
		for _, r := range outcome.Reports[name] {
			node.Output, node.Decision = r.Output, cmp.Or(node.Decision, r.Decision)
		}
		nodes, rows = append(nodes, node), append(rows, []string{name, node.State, fmt.Sprint(node.Iterations), node.Output})
	}
	for _, name := range plan.Byzantine {
		nodes, rows = append(nodes, nodeResult{Node: name, State: "byzantine"}), append(rows, []string{name, "byzantine"})
	}
	if plan.Kills == 0 {
		a.printf("\n")
	}
	a.table(rows)
	a.printf("\n")
	return nodes
}

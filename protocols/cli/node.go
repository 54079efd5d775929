package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/async/cluster"
	"github.com/lockstep/lockstep/internal/clusterfile"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/protocols/cli/internal/launch"
	"github.com/lockstep/lockstep/sync"
)

const clusterIterationsUsage = "times that the body runs (default 5, or all of a run that ends)"

// clusterIterations is -k, or else a number that shows a protocol at work.
func clusterIterations(size *sizing, p *core.Program) int {
	if p.Once || p.Finite {
		return p.Iterations
	}
	return size.k.or(5)
}

func (a *app) initCluster() *cobra.Command {
	cmd := &cobra.Command{
		Use: "init NAME", Short: "Write a cluster file and each node's keys, for real hosts",
		Long: "Write a cluster file and each node's keys, for real hosts.\n\n" +
			"Here b is 0 unless it is given, because a node that is Byzantine in the file really does forge messages.\n" +
			"What the protocol tolerates depends on f.",
		Example: a.examples("init NAME --dir mycluster", "init NAME --dir mycluster --address NODE=HOST:PORT"),
	}
	size := a.deployFlags(cmd)
	cmd.Flags().Lookup("byzantine").Usage = "nodes of the main role that really do forge messages (default 0)"
	cmd.Flags().Lookup("iterations").Usage += "; 0 runs until the node is stopped"
	dir := cmd.Flags().String("dir", ".", "write the files in `DIR`")
	given := cmd.Flags().StringArray("address", nil, "a node's address, as `NODE=HOST:PORT` (default: 127.0.0.1, from port 7100 up)")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		endless := *size.k == 0
		if endless {
			*size.k = sync.Default
		}
		m, err := size.deployable(size.honestModel, args[0])
		if err != nil {
			return err
		}
		p, addresses := m.p, map[string]string{}
		for i, name := range p.NodeNames() {
			addresses[name] = fmt.Sprint("127.0.0.1:", 7100+i)
		}
		for _, arg := range *given {
			name, address, _ := strings.Cut(arg, "=")
			name, address = strings.TrimSpace(name), strings.TrimSpace(address)
			if _, _, err = p.NodeNamed(name); err == nil {
				addresses[name], err = address, clusterfile.CheckAddress(address)
			}
			if err != nil {
				return fmt.Errorf("--address %s: %w", arg, err)
			}
		}
		place := func(name string) string { return clusterfile.Place(addresses[name]) }
		if twice := lo.FindDuplicatesBy(p.NodeNames(), place); len(twice) > 0 {
			same := lo.Filter(p.NodeNames(), func(name string, _ int) bool { return place(name) == place(twice[0]) })
			return fmt.Errorf("%s have the same address, %s", strings.Join(same, " and "), place(twice[0]))
		}
		a.release()
		k := clusterIterations(size, p)
		if endless {
			k = 0
		}
		if err := clusterfile.Create(*dir, clusterfile.Describe(p, k, addresses)); err != nil {
			return err
		}
		path := filepath.Join(*dir, clusterfile.Name)
		a.heading(m)
		files := ".pem and .key"
		if p.Certifies() {
			files = ".pem, .key and .sign.key"
		}
		a.printf("Wrote %s. Give each host that file, authority.pem, and its own node's %s. Then run:\n", path, files)
		for _, name := range p.NodeNames() {
			a.printf("  %s node %s %s\n", a.name, path, name)
		}
		return finish(a, struct {
			File  string   `json:"file"`
			Nodes []string `json:"nodes"`
		}{path, p.NodeNames()}, nil)
	}
	return cmd
}

// honestModel is model with b = 0 in each role for which no flag gives b.
func (s *sizing) honestModel(name string) (model, error) {
	probe := *s
	build := func() (model, error) { return probe.modelAt(name, int(*s.n), int(*s.f), s.b.or(0)) }
	probe.inputs = nil
	m, err := build()
	if err != nil {
		return m, err
	}
	probe.inputs, probe.defaults = s.inputs, netwk.Config{}
	for _, role := range m.p.Roles[1:] {
		probe.defaults[role.Name] = netwk.Size{N: role.Declared().N, F: role.Declared().F}
	}
	return build()
}

type nodeFlags struct {
	linger, pause       time.Duration
	verbose, supervised bool
}

func (a *app) node() *cobra.Command {
	var flags nodeFlags
	cmd := &cobra.Command{
		Use: "node FILE NODE", Short: "Run one node of a cluster file",
		Long: "Run one node of a cluster file, and print each iteration's output (with --json, one object a line).\n" +
			"A node that is started again resumes from its store.",
		Example: a.examples("node mycluster/cluster.toml NODE"),
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) != 2 {
				return fmt.Errorf("node needs two arguments, a cluster file and a node's name; see %s --help", cmd.CommandPath())
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.runNode(cmd.Context(), args[0], args[1], flags)
		},
	}
	cmd.Flags().DurationVar(&flags.linger, "linger", 30*time.Second, "after the last iteration, serve peers that are behind for at most this long")
	cmd.Flags().DurationVar(&flags.pause, "pause", 0, "wait this long after each iteration")
	cmd.Flags().BoolVarP(&flags.verbose, "verbose", "v", false, "log connections too")
	cmd.Flags().BoolVar(&flags.supervised, "supervised", false, "serve peers until standard input closes, and then stop")
	return cmd
}

func (a *app) runNode(ctx context.Context, path, name string, flags nodeFlags) error {
	file, err := cluster.ReadFile(path, a.protocols...)
	if err != nil {
		return err
	}
	a.release()
	cfg, instance, err := file.Node(name)
	if err != nil {
		return err
	}
	level := slog.LevelInfo
	if flags.verbose {
		level = slog.LevelDebug
	}
	cfg.Logger = slog.New(slog.NewTextHandler(a.errOut, &slog.HandlerOptions{Level: level}))
	for _, key := range core.Open(file).Exposed(name) {
		cfg.Logger.Warn("other users of this machine can read a private key; restrict it, as with chmod 600", "file", key)
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if flags.supervised {
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // however it ends, the supervisor is gone
			stop()
		}()
	}
	node, err := cluster.Start(ctx, cfg)
	if err != nil {
		return err
	}
	cfg.Logger.Info("started", "node", name, "address", core.Open(file).Nodes[name].Address, "equivocates", cfg.Equivocate)
	if !cfg.Equivocate {
		err = a.follow(ctx, node, name, instance, flags.pause)
	}
	switch {
	case err != nil:
	case flags.supervised || cfg.Equivocate:
		<-ctx.Done()
	default:
		patience, cancel := context.WithTimeout(ctx, flags.linger)
		defer cancel()
		if node.Drain(patience, instance.ID) != nil && ctx.Err() == nil {
			cfg.Logger.Warn("some peer has not finished; start this node again if that peer is to catch up")
		}
	}
	cfg.Logger.Info("stopped", "node", name, "counts", node.Stats())
	if closeErr := node.Close(); closeErr != nil || ctx.Err() != nil {
		return closeErr
	}
	return err
}

// follow prints a node's outputs. Those that it has from its store need no pause.
func (a *app) follow(ctx context.Context, node *cluster.Node, name string, instance cluster.Instance, pause time.Duration) error {
	for out, err := range node.Run(ctx, instance) {
		if err != nil {
			return err
		}
		a.printf("iteration %d: %v\n", out.Iteration, out)
		if a.json {
			if err := json.NewEncoder(a.out).Encode(launch.Report{Node: name, Iteration: out.Iteration, Output: out.String(), Decision: out.Decision()}); err != nil {
				return err
			}
		}
		if pause > 0 && node.Stats().Commits > 0 {
			select {
			case <-time.After(pause):
			case <-ctx.Done():
			}
		}
	}
	return nil
}

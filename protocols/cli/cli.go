// Package cli is the lockstep command line, for any list of protocols. A user's own command is one call:
//
//	func main() { cli.Main(myprotocol.Protocol) }
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/sync"
)

// status is an exit status. As an error, it ends a command that has already said why.
type status int

const (
	fine status = iota
	violated
	badInput
	inconclusive
)

func (s status) Error() string { return fmt.Sprint("exit status ", int(s)) }

func statusOf(v sync.Verdict) error {
	switch v {
	case sync.Violated:
		return violated
	case sync.Inconclusive:
		return inconclusive
	}
	return nil
}

var errInterrupted = errors.New("interrupted")

// Main runs the command line of this process over the given protocols, and exits: with 0 if all is
// fine, 1 for a violation, 2 for bad input or an error, and 3 if a budget ran out. The first Ctrl-C
// ends a command with what it has so far, and a second ends it at once.
func Main(protocols ...sync.AnyProtocol) {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		signal.Stop(signals)
		cancel(errInterrupted)
	}()
	if os.Getenv("GOGC") == "" {
		paceCollector()
	}
	a := &app{name: filepath.Base(os.Args[0]), protocols: protocols, out: os.Stdout, errOut: os.Stderr}
	os.Exit(int(a.run(ctx, os.Args[1:])))
}

type app struct {
	name        string
	protocols   []sync.AnyProtocol
	out, errOut io.Writer
	json        bool
	watchdog
}

func (a *app) run(ctx context.Context, args []string) status {
	root := &cobra.Command{
		Use:   a.name,
		Short: "Check and run fault-tolerant protocols written as choreographies",
		Long: "Check and run fault-tolerant protocols written as choreographies.\n\n" +
			"Exit status: 0 fine, 1 violated, 2 bad input or error, 3 inconclusive.",
		Example:       a.examples("list", "check NAME"),
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	cobra.EnableCommandSorting = false
	root.CompletionOptions.HiddenDefaultCmd = true
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print one JSON object")
	root.AddCommand(a.list(), a.show(), a.eval(), a.check(), a.stress(), a.search(), a.prove(), a.compare(), a.conform(), a.sweep(), a.sample(), a.replay(), a.view())
	root.AddCommand(a.cluster(), a.initCluster(), a.node(), a.audit())
	root.PersistentPreRunE = refuseNegativeTimes
	root.SetArgs(args)
	root.SetOut(a.out)
	root.SetErr(a.errOut)

	a.watch(ctx, int64(cmp.Or(machineMemory(), 2*budget.DefaultMemory)/2))
	a.stage("before there was a result")
	err := a.supervise(func() error { return root.ExecuteContext(ctx) })
	if err == nil {
		return fine
	}
	if s, ok := errors.AsType[status](err); ok {
		return s
	}
	a.warnf("%s: %v\n", a.name, strings.TrimSpace(err.Error()))
	return badInput
}

// examples indents command lines, with a protocol that this command really has in the place of NAME.
func (a *app) examples(lines ...string) string {
	name := "NAME"
	for _, p := range a.protocols {
		if name == "NAME" || p.Info().Name == "seqpaxos" {
			name = p.Info().Name
		}
	}
	for i, line := range lines {
		lines[i] = "  " + a.name + " " + strings.ReplaceAll(line, "NAME", name)
	}
	return strings.Join(lines, "\n")
}

// oneArg accepts exactly one argument, and says what it is when that fails.
func oneArg(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s needs one argument, %s, and has %d; see %s --help", cmd.Name(), what, len(args), cmd.CommandPath())
		}
		return nil
	}
}

// version is that of the Lockstep module in this binary.
func version() string {
	const module = "github.com/lockstep/lockstep"
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
}

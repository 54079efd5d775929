package cli_test

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/loopback"
	"github.com/lockstep/lockstep/protocols"
	"github.com/lockstep/lockstep/protocols/cli"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

// A user's own command, for a list of one.
func ExampleMain() { cli.Main(seqpaxos.Protocol) }

// own is a user's list: SeqPaxos with its hasty variant mended, and three protocols with mistakes.
func own() []sync.AnyProtocol {
	mended, panics, undeclared := seqpaxos.Protocol, seqpaxos.New(func(round int) int { return 6 / (2 - round) }), seqpaxos.Protocol
	mended.Variant, panics.Name, undeclared.Name = "hasty", "panics", "forged"
	undeclared.Roles = []sync.AnyRole{sync.Role[seqpaxos.Replica]{N: 4, F: sync.Under(3), Byzantine: true}, undeclared.Roles[1]}
	forgets := seqpaxos.Protocol
	forgets.Name, forgets.Once, forgets.Iterations = "forgets", true, 0
	forgets.Body = func(_ *sync.Scope, x seqpaxos.State[int]) sync.Prog[seqpaxos.State[int]] {
		return sync.Ret(seqpaxos.State[int]{Vote: x.Vote})
	}
	return append([]sync.AnyProtocol{mended, panics, undeclared, forgets, fickle}, runaways()...)
}

// runaways are protocols that no budget is enough for.
func runaways() []sync.AnyProtocol {
	type (
		node struct{}
		ints = sync.At[node, int]
	)
	folding := func(name string, n int, message func() ints, fold func(acc, m int) int) sync.AnyProtocol {
		return sync.Protocol[ints]{
			Name: name, Roles: []sync.AnyRole{sync.Role[node]{N: n, F: sync.Under(3), Byzantine: true}},
			Body: func(_ *sync.Scope, x ints) sync.Prog[ints] { return sync.Comm("c", message(), x, fold) },
			Properties: func(*sync.Scope, ints) []sync.Property {
				return []sync.Property{
					sync.Always("ok", func(sync.World) bool { return true }), sync.Always("bad", func(sync.World) bool { return false }).OnRequest(),
				}
			},
		}
	}
	forging := func(values int) func() ints {
		return func() ints {
			var domain []int
			for v := range values {
				domain = append(domain, v)
			}
			return sync.ID[node]().Forgeable(domain...)
		}
	}
	last := func(_, m int) int { return m }
	sleep := func(int, int) int { time.Sleep(time.Hour); return 0 }
	return []sync.AnyProtocol{
		folding("lastid", 100, forging(1), last), folding("domain", 4, forging(100_000), last), folding("hoard", 4, forging(200_000_000), last),
		folding("hangs", 4, forging(1), sleep), folding("exits", 4, func() ints { runtime.Goexit(); return ints{} }, last),
	}
}

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"lockstep": func() { cli.Main(protocols.All()...) },
		"own":      func() { cli.Main(own()...) },
	})
}

// TestScripts runs the transcripts. Their commands are real processes, and so are a cluster's nodes.
func TestScripts(t *testing.T) {
	seeded.Long(t)
	ci := func(condition string) (bool, error) { return condition == "ci" && seeded.InCI(), nil }
	testscript.Run(t, testscript.Params{Dir: "testdata/script", Condition: ci, Cmds: map[string]func(*testscript.TestScript, bool, []string){
		// exits STATUS COMMAND… runs a command, which must end with that status and without a stack trace.
		"exits": func(ts *testscript.TestScript, _ bool, args []string) {
			status := 0
			if exit, failed := ts.Exec(args[1], args[2:]...).(*exec.ExitError); failed { //nolint:errorlint // it is not wrapped
				status = exit.ExitCode()
			}
			if strconv.Itoa(status) != args[0] || strings.Contains(ts.ReadFile("stderr"), "goroutine ") {
				ts.Fatalf("exit status %d", status)
			}
			if args[len(args)-1] == "--json" && args[0] != "2" && !json.Valid([]byte(ts.ReadFile("stdout"))) {
				ts.Fatalf("the output is not one JSON value")
			}
		},
		// edit FILE OLD NEW replaces the first OLD.
		"edit": func(ts *testscript.TestScript, _ bool, args []string) {
			text := ts.ReadFile(args[0])
			if !strings.Contains(text, args[1]) {
				ts.Fatalf("%s has no %s", args[0], args[1])
			}
			ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.Replace(text, args[1], args[2], 1)), 0o600))
		},
		// addresses NAME… sets each variable to a free loopback address.
		"addresses": func(ts *testscript.TestScript, _ bool, names []string) {
			addresses, err := loopback.Addresses(names)
			ts.Check(err)
			for name, address := range addresses {
				ts.Setenv(name, address)
			}
		},
	}})
}

// started runs a command until it has printed a line with the given text.
func started(t *testing.T, text string, args ...string) (*exec.Cmd, *bufio.Scanner) {
	cmd := exec.CommandContext(t.Context(), "lockstep", args...)
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	lines := bufio.NewScanner(stdout)
	for text != "" && lines.Scan() && !strings.Contains(lines.Text(), text) {
		t.Log(lines.Text())
	}
	return cmd, lines
}

func interrupt(t *testing.T, cmd *exec.Cmd, lines *bufio.Scanner) (rest string) {
	require.NoError(t, cmd.Process.Signal(os.Interrupt))
	for lines.Scan() {
		rest += lines.Text() + "\n"
	}
	require.EqualError(t, cmd.Wait(), "exit status 3")
	return rest
}

func TestCtrlCEndsACheckAsInconclusive(t *testing.T) {
	seeded.OnlyInCI(t)
	cmd, lines := started(t, "", "check", "seqpaxos", "-n", "15", "-k", "100", "--memory", "2GiB")
	time.Sleep(2 * time.Second)
	require.Regexp(t, `agreement +inconclusive +nothing found in \d+ iterations?: interrupted`, interrupt(t, cmd, lines))
}

func TestCtrlCEndsAClusterWithItsAudit(t *testing.T) {
	cmd, lines := started(t, "decides", "cluster", "seqpaxos", "-k", "2000")
	require.Regexp(t, `(?s)audit +holds.*cut short: interrupted`, interrupt(t, cmd, lines))
}

// An audit can open the stores only once every node has gone.
func TestNoNodeOutlivesAKilledCluster(t *testing.T) {
	seeded.Long(t)
	dir := t.TempDir()
	cmd, _ := started(t, "decides", "cluster", "seqpaxos", "-k", "2000", "--dir", dir)
	audit := func() error { return exec.CommandContext(t.Context(), "lockstep", "audit", dir).Run() }
	require.EqualError(t, audit(), "exit status 2")
	require.NoError(t, cmd.Process.Kill())
	require.Error(t, cmd.Wait())
	require.Eventually(t, func() bool { return audit() == nil }, 20*time.Second, 50*time.Millisecond)
}

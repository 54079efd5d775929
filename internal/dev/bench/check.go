//go:build unix

package main

import (
	"embed"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

//go:embed peers/*.pml
var peers embed.FS

const repeats = 5

// checkOnce checks agreement or the property that is named, or runs a prove command, in a process that may use the given number of cores.
func (b *bench) checkOnce(args string, cores int) (_ measurement, violated bool, _ error) {
	if !strings.HasPrefix(args, "prove ") {
		if !strings.Contains(args, "--property") {
			args += " --property agreement"
		}
		args = "check " + args + " --runs 0"
	}
	cmd := exec.Command(b.lockstep, strings.Fields(args+" --json")...)
	cmd.Env = append(os.Environ(), fmt.Sprint("GOMAXPROCS=", cores))
	m, err := execute(cmd, 1)
	if err != nil {
		return m, false, err
	}
	var out struct{ Verdict string }
	err = json.Unmarshal([]byte(m.output), &out)
	return m, out.Verdict == "violated", err
}

// check is the median of several runs on all cores, each of which must print the same.
func (b *bench) check(args string, wantViolated bool, times int) (measurement, error) {
	var runs []measurement
	for range times {
		m, violated, err := b.checkOnce(args, runtime.NumCPU())
		if err != nil {
			return m, err
		}
		runs = append(runs, m)
		if violated != wantViolated || m.output != runs[0].output {
			return m, fmt.Errorf("check %s gives an unexpected result:\n%s", args, m.output)
		}
	}
	return median(runs), nil
}

type spinCase struct{ name, model, defines, flags string }

// verify times Spin's verifier alone, and reports whether it found the assertion violated.
func (b *bench) verify(c spinCase) (_ measurement, violated bool, _ error) {
	text, err := peers.ReadFile("peers/" + c.model)
	if err != nil {
		return measurement{}, false, err
	}
	if err := os.WriteFile(filepath.Join(b.dir, c.model), text, 0o600); err != nil {
		return measurement{}, false, err
	}
	var m measurement
	for _, line := range []string{"spin " + c.defines + " -a " + c.model, "gcc -O2 -DSAFETY -o pan pan.c", "./pan " + c.flags} {
		words := strings.Fields(line)
		cmd := exec.Command(words[0], words[1:]...)
		cmd.Dir = b.dir
		if m, err = execute(cmd, 0); err != nil {
			return m, false, err
		}
	}
	violated = strings.Contains(m.output, "pan:1: assertion violated")
	complete := strings.Contains(m.output, "errors: 0") && !strings.Contains(m.output, "too small") && !strings.Contains(m.output, "not completed")
	if !violated && !complete {
		return m, false, fmt.Errorf("the search of %s is not complete:\n%s", c.name, m.output)
	}
	return m, violated, nil
}

func (b *bench) spin() error {
	bosco := spinCase{"bosco n=100, counter abstraction", "bosco.pml", "-DN=100 -DF=33 -DCOUNTER", "-m3000000 -w26"}
	seqpaxos := spinCase{"seqpaxos n=7 k=5", "seqpaxos.pml", "-DN=7 -DK=5", "-m100000 -w26"}
	broken := func(c spinCase) spinCase {
		return spinCase{c.name + ", broken", c.model, c.defines + " -DBROKEN", c.flags}
	}
	header("check of agreement", "Lockstep", "Spin", "faster")
	for _, c := range []struct {
		args     string
		spin     spinCase
		violated bool
	}{
		{"bosco -n 100 -f 33", bosco, false},
		{"seqpaxos -n 7 -k 5", seqpaxos, false},
		{"bosco -n 100 -f 33 --variant hasty", broken(bosco), true},
		{"seqpaxos -n 7 -k 5 --variant hasty", broken(seqpaxos), true},
	} {
		theirs, violated, err := b.verify(c.spin)
		if err != nil {
			return err
		}
		if violated != c.violated {
			return fmt.Errorf("the verdict of Spin on %s is not the expected one:\n%s", c.spin.name, theirs.output)
		}
		ours, err := b.check(c.args, c.violated, repeats)
		if err != nil {
			return err
		}
		row("`"+c.args+"`", ours.String(), theirs.String(), fmt.Sprintf("%.0f×", float64(theirs.time)/float64(ours.time)))
	}
	return nil
}

// costs times what Spin has no model for.
func (b *bench) costs() error {
	header("case", "violated", "cost")
	for _, c := range []struct {
		args     string
		violated bool
	}{
		{"pbft -k 3", false}, {"tendermint -k 3", false}, {"hotstuff -k 3", false}, {"tendermint -n 7 -k 3", false}, {"hotstuff -n 7 -k 3", false},
		{"pbft --variant no-commit", true}, {"tendermint --variant stale-unlock", true}, {"hotstuff --variant no-lock", true},
		{"prove tendermint", false}, {"prove pbft", false}, {"prove hotstuff", false}, {"prove jolteon", false}, {"prove jolteon --variant gaps", true},
		{"prove raft", false}, {"prove abd", false}, {"pbft", false}, {"tendermint", false}, {"hotstuff", false},
		{"prove floodset", false}, {"prove phaseking", false}, {"prove syncbft", false},
		{"prove pbft --property termination", false}, {"prove tendermint --property termination", false}, {"prove hotstuff --property termination", false},
		{"raft --variant old-term -n 5", true},
		{"floodset -n 50 -f 49", false}, {"phaseking -n 31", false}, {"syncbft -n 7 -k 3", false},
		{"seqpaxos --variant unbounded --property terminates", false}, {"onethird --property terminates", false},
		{"pbft --property terminates", false}, {"tendermint --property terminates", false}, {"hotstuff --property terminates", false},
		{"benor --property terminates", false}, {"benor-byzantine --property terminates", false},
		{"tendermint --variant no-valid --property terminates", true}, {"hotstuff --variant two-phase --property terminates", true},
		{"benor -n 21 --property terminates", false}, {"pbft -n 7 --property terminates", false},
		{"prove bosco --property agreement", false},
		{"prove bosco --variant asymmetric --property agreement", false},
		{"prove bosco --property one-step --where n>7f", false},
		{"prove bosco --property one-step --where n>5f,b=0", false},
		{"prove bosco --property one-step --where n>=7f,f>0", true},
		{"prove bosco --variant hasty --property agreement", true},
		{"prove simplevote --property validity", false},
		{"prove seqpaxos --variant unbounded --property agreement", false},
		{"prove benor --property agreement", false},
		{"prove benor-byzantine --property agreement", false},
		{"prove benor-byzantine --property agreement --where n>=5f,f>0", true},
		{"prove onethird --property agreement --where f<=n", false},
		{"prove bracha --property agreement", false},
	} {
		m, err := b.check(c.args, c.violated, 3)
		if err != nil {
			return err
		}
		row("`"+c.args+"`", fmt.Sprint(c.violated), m.String())
	}
	return nil
}

func (b *bench) growth() error {
	for _, grid := range []struct {
		protocol string
		ns, ks   []int
	}{
		{"seqpaxos", []int{5, 7, 9, 11}, []int{3, 4, 5, 6}},
		{"chandratoueg", []int{3, 5}, []int{2, 3, 5, 10}},
		{"bosco", []int{100, 250, 500, 1000}, []int{100}},
	} {
		cells := []string{grid.protocol}
		for _, k := range grid.ks {
			cells = append(cells, fmt.Sprint("k=", k))
		}
		header(cells...)
		for _, n := range grid.ns {
			cells = []string{fmt.Sprint("n=", n)}
			for _, k := range grid.ks {
				m, err := b.check(fmt.Sprintf("%s -n %d -k %d", grid.protocol, n, k), false, 3)
				if err != nil {
					return err
				}
				cells = append(cells, seconds(m.time))
			}
			row(cells...)
		}
		fmt.Println()
	}
	return nil
}

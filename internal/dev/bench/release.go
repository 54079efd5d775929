//go:build unix

package main

import (
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
)

const released = "a6df052"

// release builds the released commit, and takes turns with it. That is for finding what has got slower, and is not in the manual.
func (b *bench) release() error {
	source, old := filepath.Join(b.dir, "released"), &bench{b.dir, filepath.Join(b.dir, "lockstep-released")}
	for _, words := range [][]string{
		{"git", "clone", "-q", ".", source}, {"git", "-C", source, "checkout", "-q", released}, {"go", "build", "-C", source, "-o", old.lockstep, "./cmd/lockstep"},
	} {
		if _, err := execute(exec.Command(words[0], words[1:]...), 0); err != nil {
			return err
		}
	}
	header("case", "now", released, "faster", "less memory")
	cases := []string{
		"seqpaxos -n 11 -k 6", "chandratoueg -n 7 -k 3", "paxos -n 3 -k 4 --param proposers=3", "benor-byzantine -n 501", "raft -n 5", "hotstuff -k 6",
		"prove pbft", "prove tendermint",
	}
	speed, room := 1.0, 1.0
	for _, args := range cases {
		var runs [2][]measurement
		for len(runs[1]) < 3 && (len(runs[1]) == 0 || runs[1][0].time.Seconds() < 20) { // a long run varies little
			for i, side := range []*bench{b, old} {
				m, err := side.check(args, false, 1)
				if err != nil {
					return err
				}
				runs[i] = append(runs[i], m)
			}
		}
		now, then := median(runs[0]), median(runs[1])
		faster, smaller := float64(then.time)/float64(now.time), then.memory/now.memory
		speed, room = speed*math.Pow(faster, 1/float64(len(cases))), room*math.Pow(smaller, 1/float64(len(cases)))
		row("`"+args+"`", now.String(), then.String(), fmt.Sprintf("%.1f×", faster), fmt.Sprintf("%.1f×", smaller))
	}
	row("geometric mean", "", "", fmt.Sprintf("%.1f×", speed), fmt.Sprintf("%.1f×", room))
	return nil
}

//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"github.com/lockstep/lockstep/protocols"
)

// stress times that command for each protocol, beside Spin's time for seqpaxos, and says what its budgets left open.
func (b *bench) stress(spin time.Duration) error {
	fmt.Println()
	header("stress", "", "faster than Spin's "+seconds(spin), "left open", "target")
	for _, p := range protocols.All() {
		if p.Info().Variant != "" {
			continue
		}
		m, err := execute(exec.Command(b.lockstep, "stress", p.Info().Name, "--json"), 0)
		if err != nil {
			return err
		}
		var out struct {
			Cells []struct {
				Fault, Verdict string
				Open           []string
			}
		}
		if err := json.Unmarshal([]byte(m.output), &out); err != nil {
			return err
		}
		var open []string
		for _, c := range out.Cells {
			if c.Verdict == "inconclusive" {
				open = append(open, c.Fault)
			}
			for _, channel := range c.Open {
				open = append(open, c.Fault+":"+channel)
			}
		}
		ratio := float64(spin) / float64(m.time)
		row(p.Info().Name, m.String(), fmt.Sprintf("%.1f×", ratio), strings.Join(open, ", "), met(ratio >= 3, "3×"))
	}
	return nil
}

// Package benorbyzantine is Ben-Or's randomised consensus with the thresholds for Byzantine faults,
// which need n > 5f.
package benorbyzantine

import (
	"github.com/lockstep/lockstep/protocols/benor"
	"github.com/lockstep/lockstep/sync"
)

// Protocol proposes and decides on more than (n+f)/2 equal messages, and adopts on f + 1.
var Protocol = func() sync.Protocol[benor.State] {
	p := benor.New(sync.Role[benor.Process]{N: 6, F: sync.Under(5), Byzantine: true}, func(n, f int) benor.Thresholds {
		return benor.Thresholds{Propose: (n+f)/2 + 1, Decide: (n+f)/2 + 1, Adopt: f + 1}
	})
	p.Name, p.Summary = "benor-byzantine", "randomised consensus under Byzantine faults"
	return p
}()

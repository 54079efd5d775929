package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/samber/lo"
)

// Wait is a receive that has not ended.
type Wait struct {
	Instance    uint64
	Iteration   int               // from 1
	Channel     string            // or "" if the node is content, and waits for those in Missing to be so too
	Heard, Need int               // messages, or their weight
	Missing     map[string]string // by each peer that is not heard: "not connected", "refused: …", "has ended the instance" or "connected"
	Since       time.Time
}

// String is w in one line.
func (w Wait) String() string {
	missing := lo.MapToSlice(w.Missing, func(name, why string) string { return name + " (" + why + ")" })
	slices.Sort(missing)
	if w.Channel == "" {
		return fmt.Sprintf("instance %d is done here, and waits for others to be: %s", w.Instance, cmp.Or(strings.Join(missing, ", "), "some that are not its peers"))
	}
	return fmt.Sprintf("instance %d waits on %s in iteration %d, with %d of the %d messages that it needs, for %s",
		w.Instance, w.Channel, w.Iteration, w.Heard, w.Need, strings.Join(missing, ", "))
}

// Waiting lists what each running instance waits for, the longest wait first.
func (n *Node) Waiting() (waits []Wait) { return n.raw.waiting() }

// stuckAfter is how long a wait lasts before it is logged. Each further line comes after twice as long, and at least once an hour.
var stuckAfter = 5 * time.Second

// watch logs the longest wait, and keeps the store's note of finished instances fresh, until the node stops.
func (n *Node) watch() {
	tick := time.NewTicker(stuckAfter / 5)
	defer tick.Stop()
	var since time.Time
	for due := stuckAfter; ; {
		select {
		case <-n.ctx.Done():
			return
		case <-tick.C:
		}
		if err := n.noteFinished(); err != nil {
			_ = n.fail(err)
		}
		waits := n.Waiting()
		if len(waits) == 0 {
			continue
		}
		if !waits[0].Since.Equal(since) {
			since, due = waits[0].Since, stuckAfter
		}
		if waited := time.Since(since); waited >= due {
			n.log.Warn(waits[0].String(), "waited", waited.Round(time.Second), "instances_waiting", len(waits))
			due = waited + min(waited, time.Hour)
		}
	}
}

package cluster

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// Wait is a receive that has not ended.
type Wait struct {
	Instance    uint64
	Iteration   int               // from 1
	Channel     string            // or "" if the node is content, and waits for those in Missing to be so too
	Heard, Need int               // messages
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
func (n *Node) Waiting() (waits []Wait) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, in := range n.instances {
		if len(n.prog.Steps) == 0 || in.ended || in.since.IsZero() && in.content.IsZero() {
			continue
		}
		step, heard := n.stepAt(in.at), in.inbox[in.at]
		w := Wait{in.id, n.iterationAt(in.at), step.Name, len(heard), step.Delivery.Least(), map[string]string{}, in.since}
		peers := lo.Filter(n.byRole[step.From], func(p *peer, _ int) bool { return missing(p, heard) })
		if !in.content.IsZero() {
			w = Wait{Instance: in.id, Iteration: w.Iteration, Missing: w.Missing, Since: in.content}
			peers = lo.Filter(lo.Values(n.peers), func(p *peer, _ int) bool {
				return n.good(p) && (p.levels[in.id] == 0 || p.session == nil) && !p.finished.has(in.id)
			})
		}
		for _, p := range peers {
			switch {
			case p.session == nil && p.complaint != "":
				w.Missing[p.name] = "refused: " + p.complaint
			case p.done.has(in.id):
				w.Missing[p.name] = "has ended the instance"
			default:
				w.Missing[p.name] = lo.Ternary(p.session == nil, "not connected", "connected")
			}
		}
		waits = append(waits, w)
	}
	slices.SortFunc(waits, func(a, b Wait) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.Instance, b.Instance)) })
	return waits
}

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

// noteFinished writes the finished instances, if they have changed. Callers that come together share one write.
func (n *Node) noteFinished() error {
	n.noting.Lock()
	defer n.noting.Unlock()
	n.mu.Lock()
	data := encode(n.finished)
	none := len(n.finished) == 0 && n.noted == nil
	n.mu.Unlock()
	if n.store == nil || none || bytes.Equal(data, n.noted) || errors.As(context.Cause(n.ctx), new(fatal)) {
		return nil
	}
	n.noted = data
	return n.store.Note(finishedNote, data)
}

var errVolatile = errors.New("a node without a store keeps no instances")

// Instances lists those that the store has, in order.
func (n *Node) Instances() ([]uint64, error) {
	if n.store == nil {
		return nil, errVolatile
	}
	return n.store.Instances()
}

// Outputs yields the outputs that the store has of an instance, without running it. An error is the last thing yielded.
func (n *Node) Outputs(instance uint64) iter.Seq2[Output, error] {
	return func(yield func(Output, error) bool) {
		for iteration := 1; ; iteration++ {
			values, err := n.storedOutput(instance, iteration)
			if err != nil {
				yield(Output{}, err)
			}
			if values == nil || !yield(n.output(iteration, values), nil) {
				return
			}
		}
	}
}

func (n *Node) storedOutput(instance uint64, iteration int) ([]any, error) {
	if n.store == nil {
		return nil, errVolatile
	}
	data, err := n.store.Get(outputKey(n.prog, instance, iteration))
	if data == nil || err != nil {
		return nil, unsound(err)
	}
	var payloads map[string][]byte
	if err := decoder.Unmarshal(data, &payloads); err != nil {
		return nil, recordsError{err}
	}
	return lo.MapErr(n.prog.FieldsOf(n.role), func(f, _ int) (any, error) {
		switch payload, ok := payloads[n.prog.Fields[f].Name]; {
		case !ok:
			return nil, nil //nolint:nilnil // the output leaves the field out
		case n.prog.Fields[f].Hidden != "" && bytes.Equal(payload, encodeValue(value.Idle{})):
			return value.Idle{}, nil
		default:
			return decodeValue(n.prog.Fields[f].Type, payload)
		}
	})
}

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
	Iteration   int // from 1
	Channel     string
	Heard, Need int               // messages
	Missing     map[string]string // by each peer that is not heard: "not connected", "refused: …", "has ended the instance" or "connected"
	Since       time.Time
}

// String is w in one line.
func (w Wait) String() string {
	missing := lo.MapToSlice(w.Missing, func(name, why string) string { return name + " (" + why + ")" })
	slices.Sort(missing)
	return fmt.Sprintf("instance %d waits on %s in iteration %d, with %d of the %d messages that it needs, for %s",
		w.Instance, w.Channel, w.Iteration, w.Heard, w.Need, strings.Join(missing, ", "))
}

// Waiting lists what each running instance waits for, the longest wait first.
func (n *Node) Waiting() (waits []Wait) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, in := range n.instances {
		if in.ended || in.since.IsZero() {
			continue
		}
		step, heard := n.stepAt(in.at), in.inbox[in.at]
		w := Wait{in.id, n.iterationAt(in.at), step.Name, len(heard), step.Delivery.Least(), map[string]string{}, in.since}
		for _, p := range n.byRole[step.From] {
			switch {
			case !missing(p, heard):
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

// noteFinished may lag, since a peer that is not told only waits longer.
func (n *Node) noteFinished() error {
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

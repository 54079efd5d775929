package cluster

import (
	"errors"
	"fmt"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A node's store does not say that it crashed: its records just end. Sync has a node choose to crash as it sends, and go on idly.
// So the audit takes the steps of a node that has stopped for it, and has it crash where a synchronous receive first misses it.

// ErrSynchrony is in the error for a run in which the network was not synchronous, or more nodes stopped than may. The protocol
// is not to blame for such a run, and nothing is claimed of it.
var ErrSynchrony = errors.New("the assumption of synchrony was broken")

type sender struct{ role, index int }

func (m *merger) nameOf(s sender) string { return m.prog.Roles[s.role].Node(s.index) }

// place is the position of a record, and its part there. It reports false for an output.
func (m *merger) place(slot uint64) (at position, part uint64, ok bool) {
	iteration, offset := (slot-1)/slotsPerIteration(m.prog), (slot-1)%slotsPerIteration(m.prog)
	return iteration*position(len(m.prog.Steps)) + offset/2, offset % 2, offset/2 < position(len(m.prog.Steps))
}

// withCrashes adds to the records of k iterations one without data for each step that a stopped node must take.
func (m *merger) withCrashes(id uint64, entries []entry, k int) ([]entry, error) {
	m.missed = map[sender]position{}
	slots, horizon := slotsPerIteration(m.prog), uint64(0)
	for _, e := range entries {
		at, part, ok := m.place(e.Slot)
		if !ok || part != slotLearn || !m.stepAt(at).Delivery.Synchronous {
			continue
		}
		if err := m.noteMissed(e, at); err != nil {
			return nil, err
		}
		horizon = e.Slot - 1
	}
	if m.offset+k < m.lengths[id] && slices.ContainsFunc(m.prog.Steps, func(s core.Step) bool { return s.Delivery.Synchronous }) { // the next piece starts from their states
		horizon = uint64(m.offset+k) * slots
	}
	last := map[sender]uint64{}
	for _, e := range entries {
		last[sender{e.role, e.index}] = e.Slot
	}
	for r, role := range m.prog.Roles {
		for index := 0; role.Budgeted && index < role.Good(); index++ {
			for slot := max(last[sender{r, index}], uint64(m.offset)*slots) + 1; slot <= horizon; slot++ {
				entries = append(entries, entry{store.Record{Key: store.Key{Instance: id, Slot: slot}}, &holder{role: r, index: index}})
			}
		}
	}
	return aligned(entries), nil
}

// noteMissed notes the good nodes that a synchronous receive went without. Each must have stopped by then.
func (m *merger) noteMissed(e entry, at position) error {
	var heard []heardRecord
	if m.idleAt(e, at) || decoder.Unmarshal(e.Data, &heard) != nil {
		return nil //nolint:nilerr // the record's own turn reports that
	}
	s := m.stepAt(at)
	for index := range s.Size.Good() {
		from := sender{s.From, index}
		if lo.HasKey(m.missed, from) || slices.ContainsFunc(heard, func(r heardRecord) bool { return r.From == index }) {
			continue
		}
		m.missed[from] = at
		where := fmt.Sprintf("on %s in iteration %d, %s went on without %s", s.Label, m.iterationAt(at), m.nameOf(sender{e.role, e.index}), m.nameOf(from))
		if m.goesOn(from, e.Key) {
			return fmt.Errorf("%w: %s, which was alive", ErrSynchrony, where)
		}
		if !m.prog.Roles[s.From].Budgeted {
			return fmt.Errorf("%w: %s, and no good node of that role may crash", ErrSynchrony, where)
		}
	}
	return nil
}

// idleAt reports whether a receiver had ended before an iteration, and so waited for nobody.
func (m *merger) idleAt(e entry, at position) bool {
	ended := m.prog.Roles[e.role].Ended
	if ended == nil {
		return false
	}
	data, _ := e.Get(outputKey(m.prog, e.Instance, m.iterationAt(at)-1)) // with none it has not ended
	values, err := decodeOutput(m.prog, e.role, data)
	return err == nil && values[slices.Index(m.prog.FieldsOf(e.role), ended.Index)] == true
}

// goesOn reports whether a node has a record from some key on.
func (m *merger) goesOn(node sender, from store.Key) bool {
	return slices.ContainsFunc(m.stores, func(h *holder) bool {
		if (sender{h.role, h.index}) != node {
			return false
		}
		later, _ := h.Range(from.Instance, from.Slot, from.Slot+slotsPerIteration(m.prog)) // the store has been checked
		return len(later) > 0
	})
}

// crashesAt reports whether a position is the choice of a node to crash in the send that follows, where it is first missed.
func (m *merger) crashesAt(e entry, at position) bool {
	missed, ok := m.missed[sender{e.role, e.index}]
	return ok && missed == at+1 && m.stepAt(at).Faulty != nil
}

func (m *merger) crash(system *async.System, l async.Label) error {
	l.Value = true
	if err := system.Step(l); err != nil {
		return fmt.Errorf("%w: %s%d had stopped by iteration %d, and with it more nodes than f allows", ErrSynchrony, l.Role, l.Node, m.offset+l.Iteration)
	}
	return nil
}

// standIn takes the step of a stopped node that belongs in a slot, if it has one there. It hears all that there is.
func (m *merger) standIn(system *async.System, e entry) error {
	at, part, ok := m.place(e.Slot)
	role, s := m.prog.Roles[e.role], m.stepAt(at)
	a := lo.Must(system.Node(role.Name, e.index)).Next()
	if !ok || a.Channel != s.Name || m.offset+a.Iteration != m.iterationAt(at) || (a.Kind == async.KindSend) != (part == slotSend) {
		return nil
	}
	l := async.Label{Kind: a.Kind, Iteration: a.Iteration, Channel: a.Channel, Role: role.Name, Node: e.index, Value: lo.FirstOrEmpty(a.Values)}
	switch {
	case s.Kind == core.Lead:
		l.Value = m.leaderOf(e.Instance, at)
	case a.Kind == async.KindReceive:
		l.Heard = lo.Reject(system.Inbox(a.Iteration, a.Channel, e.index), func(m async.Message, _ int) bool { return s.Presence != nil && value.IsIdle(m.Value) })
	case m.crashesAt(e, at) && !value.IsIdle(l.Value):
		return m.crash(system, l)
	}
	if err := system.Step(l); err != nil {
		return fmt.Errorf("%w: %s had stopped, and its part cannot be finished: %w", ErrSynchrony, role.Node(e.index), err)
	}
	return nil
}

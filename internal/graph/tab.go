package graph

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// A Tab keeps one run within the budgets of its faults. It goes by the place of each fault in the program, so the
// order in which they are charged does not matter. Iterations count from 0.
type Tab struct {
	prog      *Program
	waiting   []int // by position: the late messages that wait after it
	twice     []int // by iteration
	delivered map[Delay]bool
	Restarts  []Restart
}

// Delay names a message that is delivered late.
type Delay struct{ Sent, Step, From, To int }

// Restart is a node that forgets, before an iteration.
type Restart struct{ Iteration, Role, Node int }

// Reset starts a run of k iterations.
func (t *Tab) Reset(p *Program, k int) {
	if t.prog, t.Restarts = p, nil; p.Faults.Late+p.Faults.Duplicate > 0 {
		t.waiting, t.twice, t.delivered = make([]int, k*len(p.Steps)), make([]int, k), map[Delay]bool{}
	}
}

// Clone is a copy that shares nothing.
func (t *Tab) Clone() Tab {
	return Tab{t.prog, slices.Clone(t.waiting), slices.Clone(t.twice), maps.Clone(t.delivered), slices.Clone(t.Restarts)}
}

// Delivered reports whether a missed message has come late.
func (t *Tab) Delivered(d Delay) bool { return t.delivered[d] }

// Delay charges a missed message that comes in a later iteration, or says why it cannot.
func (t *Tab) Delay(d Delay, iteration int) error {
	steps := len(t.prog.Steps)
	span := t.waiting[d.Sent*steps+d.Step : iteration*steps+d.Step]
	switch {
	case t.delivered[d]:
		return errors.New("that message has come late already")
	case slices.Max(span) == t.prog.Faults.Late:
		return fmt.Errorf("over %s would wait at once", Count(t.prog.Faults.Late, "late message"))
	}
	for i := range span {
		span[i]++
	}
	t.delivered[d] = true
	return nil
}

// Spare is how many more messages may be heard twice in an iteration.
func (t *Tab) Spare(iteration int) int { return t.prog.Faults.Duplicate - t.twice[iteration] }

// Repeat charges the messages that a list has twice, or says why it cannot.
func (t *Tab) Repeat(iteration int, heard []Envelope) error {
	if t.prog.Faults.Duplicate == 0 {
		return nil
	}
	current := lo.Filter(heard, func(m Envelope, _ int) bool { return m.Late == 0 })
	twice := lo.FindDuplicatesBy(current, func(m Envelope) int { return m.From })
	switch {
	case len(twice) > t.Spare(iteration):
		return fmt.Errorf("over %s would be heard twice in this iteration", Count(t.prog.Faults.Duplicate, "message"))
	case len(lo.UniqBy(current, func(m Envelope) [2]any { return [2]any{m.From, m.Value} })) > len(current)-len(twice):
		return errors.New("a duplicate differs from its message")
	case slices.ContainsFunc(twice, func(m Envelope) bool { return value.IsIdle(m.Value) }):
		return errors.New("an idle node has no message to hear twice")
	}
	t.twice[iteration] += len(twice)
	return nil
}

// Restart charges one, or says why it cannot.
func (t *Tab) Restart(r Restart) error {
	switch role := t.prog.Roles[r.Role]; {
	case !role.Forgets || r.Node < 0 || r.Node >= role.Good():
		return errors.New("no such node has amnesia")
	case r.Iteration < 1:
		return errors.New("a restart comes between two iterations")
	case len(t.Restarts) == t.prog.Faults.Amnesia:
		return fmt.Errorf("a run has at most %s", Count(t.prog.Faults.Amnesia, "restart"))
	}
	t.Restarts = append(t.Restarts, r)
	return nil
}

// AppendKey spells out what has been charged.
func (t *Tab) AppendKey(key []byte) []byte {
	for _, n := range slices.Concat(t.waiting, t.twice, []int{len(t.Restarts)}) {
		key = binary.AppendUvarint(key, uint64(n))
	}
	return key
}

// MarkLate finds each of some late messages in a list, by its sender and value, and gives it its Late there. It reports
// whether it found them all.
func MarkLate(heard, late []Envelope) bool {
	return lo.EveryBy(late, func(m Envelope) bool {
		i := slices.IndexFunc(heard, func(h Envelope) bool { return h.Late == 0 && h.From == m.From && h.Value == m.Value })
		if i >= 0 {
			heard[i].Late = m.Late
		}
		return i >= 0
	})
}

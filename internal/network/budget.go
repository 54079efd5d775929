package network

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A Budget keeps one run within the budgets of its faults. It goes by the place of each fault in the program, so the
// order in which they are charged does not matter. Iterations count from 0.
type Budget struct {
	prog      *core.Program
	waiting   []int // by position: the late messages that wait after it
	twice     []int // by iteration
	delivered map[Delay]bool
	Restarts  []core.Restart
}

// Delay names a message that is delivered late.
type Delay struct{ Sent, Step, From, To int }

// Reset starts a run of k iterations.
func (b *Budget) Reset(p *core.Program, k int) {
	b.prog, b.Restarts = p, nil
	if p.Faults.Late+p.Faults.Duplicate > 0 {
		b.waiting, b.twice, b.delivered = make([]int, k*len(p.Steps)), make([]int, k), map[Delay]bool{}
	}
}

// Clone is a copy that shares nothing.
func (b *Budget) Clone() Budget {
	return Budget{b.prog, slices.Clone(b.waiting), slices.Clone(b.twice), maps.Clone(b.delivered), slices.Clone(b.Restarts)}
}

// Delivered reports whether a missed message has come late.
func (b *Budget) Delivered(d Delay) bool { return b.delivered[d] }

// Delay charges a missed message that comes in a later iteration, or says why it cannot.
func (b *Budget) Delay(d Delay, iteration int) error {
	steps := len(b.prog.Steps)
	span := b.waiting[d.Sent*steps+d.Step : iteration*steps+d.Step]
	switch {
	case b.delivered[d]:
		return errors.New("that message has come late already")
	case slices.Max(span) == b.prog.Faults.Late:
		return fmt.Errorf("over %s would wait at once", core.Count(b.prog.Faults.Late, "late message"))
	}
	for i := range span {
		span[i]++
	}
	b.delivered[d] = true
	return nil
}

// Spare is how many more messages may be heard twice in an iteration.
func (b *Budget) Spare(iteration int) int { return b.prog.Faults.Duplicate - b.twice[iteration] }

// Repeat charges the messages that a list has twice, or says why it cannot.
func (b *Budget) Repeat(iteration int, heard []core.Envelope) error {
	if b.prog.Faults.Duplicate == 0 {
		return nil
	}
	current := lo.Filter(heard, func(m core.Envelope, _ int) bool { return m.Late == 0 })
	twice := lo.FindDuplicatesBy(current, func(m core.Envelope) int { return m.From })
	switch {
	case len(twice) > b.Spare(iteration):
		return fmt.Errorf("over %s would be heard twice in this iteration", core.Count(b.prog.Faults.Duplicate, "message"))
	case len(lo.UniqBy(current, func(m core.Envelope) [2]any { return [2]any{m.From, m.Value} })) > len(current)-len(twice):
		return errors.New("a duplicate differs from its message")
	case slices.ContainsFunc(twice, func(m core.Envelope) bool { return value.IsIdle(m.Value) }):
		return errors.New("an idle node has no message to hear twice")
	}
	b.twice[iteration] += len(twice)
	return nil
}

// Restart charges one, or says why it cannot.
func (b *Budget) Restart(r core.Restart) error {
	switch role := b.prog.Roles[r.Role]; {
	case !role.Forgets || r.Node < 0 || r.Node >= role.Good():
		return errors.New("no such node has amnesia")
	case r.Iteration < 1:
		return errors.New("a restart comes between two iterations")
	case len(b.Restarts) == b.prog.Faults.Amnesia:
		return fmt.Errorf("a run has at most %s", core.Count(b.prog.Faults.Amnesia, "restart"))
	}
	b.Restarts = append(b.Restarts, r)
	return nil
}

// AppendKey spells out what has been charged.
func (b *Budget) AppendKey(key []byte) []byte {
	for _, n := range slices.Concat(b.waiting, b.twice, []int{len(b.Restarts)}) {
		key = binary.AppendUvarint(key, uint64(n))
	}
	return key
}

// MarkLate finds each of some late messages in a list, by its sender and value, and gives it its Late there. It reports
// whether it found them all.
func MarkLate(heard, late []core.Envelope) bool {
	return lo.EveryBy(late, func(m core.Envelope) bool {
		i := slices.IndexFunc(heard, func(h core.Envelope) bool { return h.Late == 0 && h.From == m.From && h.Value == m.Value })
		if i >= 0 {
			heard[i].Late = m.Late
		}
		return i >= 0
	})
}

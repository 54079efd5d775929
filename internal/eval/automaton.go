package eval

import (
	"encoding/binary"
	"slices"
	stdsync "sync"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// An automaton is a fold tabulated over a set of messages, on every accumulator that up to n of them
// reach. One for commute.go exists only if swapping two neighbouring messages was found to change nothing anywhere
// in that table, which makes every order of a heard multiset give the same result.
type automaton struct {
	messages []word    // value IDs, in order
	accs     []any     // the initial value first
	columns  [][]int32 // by column, then accumulator: the next accumulator
	column   []word    // by message; messages that act alike share a column
}

type sharedAutomaton struct {
	stdsync.Mutex
	*automaton
	refuted bool // the fold does not commute on these messages
	tried   int  // the largest limit on accumulators that was too small
}

func (e *Evaluator) automatonFor(key []word) *sharedAutomaton {
	name, _ := binary.Append(nil, binary.LittleEndian, key)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.automata[string(name)] == nil {
		e.automata[string(name)] = &sharedAutomaton{}
	}
	return e.automata[string(name)]
}

// get returns the automaton, or nil with the limit up to which asking again is pointless.
func (s *sharedAutomaton) get(c *stageCache, r *receiver, ids []word, limit int) (*automaton, int) {
	s.Lock()
	defer s.Unlock()
	if s.automaton == nil && !s.refuted && limit > 2*s.tried {
		s.tried = limit
		s.automaton, s.refuted = c.tabulate(r, ids, limit, true)
	}
	if s.refuted {
		return nil, 1 << 62
	}
	return s.automaton, 2 * s.tried
}

// tabulate builds the automaton breadth first, and gives up past limit accumulators. The table also
// covers lists that no run can hear, on which the fold may rightly panic. That only refutes it: the
// lattice then makes exactly the calls that the semantics makes.
func (c *stageCache) tabulate(r *receiver, ids []word, limit int, commuting bool) (_ *automaton, refuted bool) {
	defer excuse(&refuted)
	messages := lo.Map(ids, func(id word, _ int) any { return c.Value(id) })
	var accs intern.Numbering
	accs.Of(r.init)
	next := make([][]int32, len(messages))
	checked, done := 0, 0 // accumulators whose swaps are checked, and whose rows are filled
	for depth := 0; depth < c.Prog.Roles[c.From].N+c.Prog.Faults.Late+c.Prog.Faults.Duplicate && done < len(accs.Values); depth++ {
		ready := done
		for end := len(accs.Values); done < end; done++ {
			for i, m := range messages {
				v := c.call(c.Fold, [core.MaxArgs]any{r.own, accs.Values[done], m})
				next[i] = append(next[i], int32(accs.Of(v)))
			}
			if len(accs.Values) > limit {
				return nil, false
			}
		}
		if done == len(accs.Values) {
			ready = done // the table is closed, so the last rows lead to filled rows too
		}
		for ; commuting && checked < ready; checked++ {
			if !c.swapsAgree(next, checked) {
				return nil, true
			}
		}
	}
	a := &automaton{messages: slices.Clone(ids), accs: accs.Values}
	for _, column := range next {
		c.Tick(len(a.columns))
		i := slices.IndexFunc(a.columns, func(other []int32) bool { return slices.Equal(other, column) })
		if i < 0 {
			i, a.columns = len(a.columns), append(a.columns, column)
		}
		a.column = append(a.column, word(i))
	}
	return a, false
}

// excuse, when deferred, stops a panic of a function, or its failing to keep a passenger, in a call which perhaps no run makes.
func excuse(panicked *bool) {
	p := recover()
	if fault, ok := p.(*core.Error); ok && !fault.Unstable || p == (intern.Stopped{Err: ErrNoPassenger}) {
		*panicked = true
	} else if p != nil {
		panic(p)
	}
}

func (w *Worker) swapsAgree(next [][]int32, acc int) bool {
	for i, first := range next {
		w.Tick(i)
		for _, second := range next[:i] {
			if second[first[acc]] != first[second[acc]] {
				return false
			}
		}
	}
	return true
}

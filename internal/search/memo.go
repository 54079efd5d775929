package search

import (
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// Properties are pure, and mostly read an aspect or two of a node: a field, or a decision that is worked out from fields. So worlds that are
// alike in every aspect that any of them has read so far, and in their memories, get one answer, and only some are shown to the properties.

// aspectsOf begins with the fields. A Map that a property makes in its own call is no aspect, as its function may read the world.
func aspectsOf(p *core.Program, properties []*core.Property) []*core.Expr {
	aspects := lo.Map(p.Fields, func(f core.Field, _ int) *core.Expr { return f.Read })
	for _, property := range properties {
		aspects = lo.Union(aspects, property.Joined)
	}
	return aspects
}

// A memo is what one worker has learnt of that in the iteration at hand.
type memo struct {
	room int           // for answers
	read []atomic.Bool // by aspect; a property may read from several goroutines
	more atomic.Bool   // whether read has grown since the tables were begun

	at      int          // the iteration that they are for
	seenAs  []word       // by state index: a reference to what can be seen of it, plus one
	visibly intern.Table // what can be seen of a state → that reference
	answers intern.Table // what can be seen of a world → a place in known
	known   []answer
	outline []word
	asked   int // of answers, since it was begun
}

type answer struct {
	memories word // the next ones
	worlds   int  // that have looked like this
}

// trustAfter is how many worlds that look alike are each judged, and then how rarely one is. A property that ranges over a
// small map gets the same order seven times in eight, so a few calls would not show it up.
const trustAfter = 64

func (m *memo) notice(aspect int) {
	if !m.read[aspect].Load() {
		m.read[aspect].Store(true)
		m.more.Store(true)
	}
}

// recall is the answer for an earlier world that looks like this one, or else what judge gives.
func (o *observer) recall(world []word, judge func() word) word {
	m := &o.memo
	if m.more.Swap(false) || m.at != o.Iteration {
		m.at, m.asked, m.visibly, m.answers = o.Iteration, 0, intern.Table{}, intern.Table{}
		clear(m.seenAs)
	}
	if m.answers.Len >= m.room {
		if m.asked <= 2*m.room {
			return judge()
		}
		m.asked = 0
		m.answers.Reset()
	}
	outline := m.outline[:0]
	for _, class := range world {
		outline = append(outline, o.outlineOf(class)|class&o.Mask)
	}
	outline = o.Sorted(outline)
	m.outline = outline
	m.asked++
	at, fresh := m.answers.Add(outline, word(m.answers.Len))
	if fresh {
		m.known = append(m.known[:at], answer{})
	}
	a := &m.known[at]
	if a.worlds < trustAfter || a.worlds%trustAfter == 0 {
		a.memories = judge() // if it reads another field, this is dropped before the next use
	}
	a.worlds++
	return a.memories
}

// outlineOf refers to what the properties can see of a state.
func (o *observer) outlineOf(class word) word {
	m := &o.memo
	if i := o.Index(class); i < len(m.seenAs) && m.seenAs[i] != 0 {
		return m.seenAs[i] - 1
	}
	ref, _ := m.visibly.Add(o.sight(class, func(aspect int) bool { return m.read[aspect].Load() }), o.RefTo(m.visibly.Len))
	*intern.Slot(&m.seenAs, o.Index(class)) = ref + 1
	return ref
}

// sight is a key that two states share only if they are alike in some aspects. One in which those cannot be worked out is like no other.
func (o *observer) sight(class word, read func(aspect int) bool) []word {
	s := o.State(class)
	key := []word{word(s.Kind), word(s.Role), word(s.Fate), word(s.Now)}
	if s.Kind == intern.OfTuple {
		return append(key, o.Ref(class))
	}
	if s.Kind != intern.OfNode {
		return key
	}
	key = append(key, word(o.Prog.Roles[s.Role].Weight(s.Tag)))
	for i, aspect := range o.aspects {
		if read(i) && aspect.RoleType == o.Prog.Roles[s.Role].Type {
			v, failed := o.Derive(aspect, s)
			if failed {
				return []word{o.Ref(class)}
			}
			key = append(key, o.ValueID(v))
		}
	}
	return key
}

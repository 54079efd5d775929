package engine

import (
	"sync/atomic"

	"github.com/samber/lo"
)

// Properties are pure, and mostly read a field or two. So worlds that are alike in every field that any of them has
// read so far, and in their memories, get one answer, and only some of them are shown to the properties.

// A sight is what one worker has learnt of that in the iteration at hand.
type sight struct {
	read []atomic.Bool // by field; a property may read from several goroutines
	more atomic.Bool   // whether read has grown since the tables were begun

	at      int    // the iteration that they are for
	seenAs  []word // by state index: a reference to what can be seen of it, plus one
	visibly table  // what can be seen of a state → that reference
	answers table  // what can be seen of a world → a place in known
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

// maxAnswers bounds a table that is only a waste if worlds are seldom alike. It is 0 in the tests that compare with no table.
var maxAnswers = 1 << 15

func (v *sight) notice(field int) {
	if !v.read[field].Load() {
		v.read[field].Store(true)
		v.more.Store(true)
	}
}

// recall is the answer for an earlier world that looks like this one, or else what judge gives.
func (w *worker) recall(world []word, judge func() word) word {
	v := &w.sight
	if v.more.Swap(false) || v.at != w.iteration {
		v.at, v.asked, v.visibly, v.answers = w.iteration, 0, table{}, table{}
		clear(v.seenAs)
	}
	if v.answers.count >= maxAnswers {
		if v.asked <= 2*maxAnswers {
			return judge()
		}
		v.asked = 0
		v.answers.reset()
	}
	outline := v.outline[:0]
	for _, class := range world {
		outline = append(outline, w.outlineOf(class)|class&w.mask)
	}
	outline = w.sorted(outline)
	v.outline = outline
	v.asked++
	at, fresh := v.answers.add(outline, word(v.answers.count))
	if fresh {
		v.known = append(v.known[:at], answer{})
	}
	a := &v.known[at]
	if a.worlds < trustAfter || a.worlds%trustAfter == 0 {
		a.memories = judge() // if it reads another field, this is dropped before the next use
	}
	a.worlds++
	return a.memories
}

func (w *worker) outlineOf(class word) word {
	v := &w.sight
	if i := w.index(class); i < len(v.seenAs) && v.seenAs[i] != 0 {
		return v.seenAs[i] - 1
	}
	s := w.state(class)
	key := []word{word(s.role), word(s.fate), word(s.now)}
	if s.role == len(w.prog.Roles) {
		key = append(key, lo.Ternary(w.isAmbient(s), setFlag, w.ref(class)))
	} else {
		for place, field := range w.plan.fields[s.role] {
			if v.read[field].Load() {
				key = append(key, w.valueID(s.values[place]))
			}
		}
	}
	ref, _ := v.visibly.add(key, w.refTo(v.visibly.count))
	*slot(&v.seenAs, w.index(class)) = ref + 1
	return ref
}

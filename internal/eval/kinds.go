package eval

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// A message often has much in it that one receiver does not read. Two are of one kind if its fold does the same with both, at every
// accumulator that it can reach. With each message replaced by the first of its kind, millions of bags are a few hundred.

type kindCache struct {
	kinds      []*kinds // by receiver
	sorted     []class  // the classes at hand, by kind
	kindKey    []word
	heardKinds intern.Table // a receiver and such classes → options
}

// kinds is what one receiver has found out. It spends on that only a part of what its bags would cost without.
type kinds struct {
	*automaton        // of the first message of each kind, or nil
	first      []word // by message: that of its kind, or 0 if that is not known
	credit     int    // in calls of the fold
	asks       int    // the credit that the next automaton needs
	off        bool
	repeated   bool // whether the kinds of its last bag were those of an earlier one
}

// maxKinds is the most that are worth telling apart.
const maxKinds = 96

func (c *stageCache) knowsKinds(index word) bool {
	all := c.folds.kinds
	return int(index) < len(all) && all[index] != nil && all[index].repeated
}

// byKind fills in c.folds.sorted, unless the kind of some message is not known.
func (c *stageCache) byKind(index word, classes []class, size int) bool {
	known := intern.Slot(&c.folds.kinds, int(index))
	if *known == nil {
		*known = &kinds{asks: c.shortcuts.KindsAfter}
	}
	r, k := c.receiver(index), *known
	k.credit, k.repeated = min(k.credit+min(size, 64), 1<<30), false
	for i := 0; i < len(classes) && !k.off; i++ {
		if m := classes[i].message; *intern.Slot(&k.first, int(m)) == 0 && !c.findKind(r, k, m) {
			if !c.widen(r, k, classes) {
				return false
			}
			i = len(classes)
		}
	}
	if k.off {
		return false
	}
	sorted := c.folds.sorted[:0]
	for _, cl := range classes {
		cl.message = k.first[cl.message]
		sorted = addClass(sorted, cl)
	}
	c.folds.sorted = sorted
	return len(sorted) < len(classes) || !slices.Equal(sorted, classes)
}

// findKind reports whether a new message does what some known one does.
func (c *stageCache) findKind(r *receiver, k *kinds, id word) bool {
	if k.automaton == nil || k.credit < len(k.columns[0]) {
		return false
	}
	defer excuse(&k.off)
	message, like := c.Value(id), lo.Range(len(k.columns))
	for row := 0; row < len(k.columns[0]) && len(like) > 0; row++ {
		v := c.call(c.Fold, [core.MaxArgs]any{r.own, k.accs[row], message})
		like, k.credit = slices.DeleteFunc(like, func(i int) bool { return k.accs[k.columns[i][row]] != v }), k.credit-1
	}
	if len(like) > 0 {
		k.first[id] = k.messages[slices.Index(k.column, word(like[0]))]
	}
	return len(like) > 0
}

// widen tabulates the fold on the known kinds and on some classes. More accumulators may then be reached, at which other messages
// differ, so the kinds of those are forgotten.
func (c *stageCache) widen(r *receiver, k *kinds, classes []class) bool {
	if k.off || k.credit < k.asks || len(classes) > maxKinds {
		return false
	}
	var ids []word
	for i := 0; k.automaton != nil && i < len(k.columns); i++ {
		ids = append(ids, k.messages[slices.Index(k.column, word(i))])
	}
	ids = lo.Union(ids, lo.Map(classes, func(cl class, _ int) word { return cl.message }))
	a, panicked := c.tabulate(r, ids, max(k.credit/len(ids), 8), false)
	k.off = panicked || a != nil && len(a.columns) > maxKinds
	if a == nil || k.off {
		k.asks, k.credit = min(2*k.credit, 1<<30), k.credit/2
		return false
	}
	cost := len(ids) * len(a.columns[0])
	k.automaton, k.asks, k.credit = a, min(cost, c.shortcuts.KindsAfter*cost), k.credit-cost
	clear(k.first)
	for i, id := range ids {
		*intern.Slot(&k.first, int(id)) = ids[slices.Index(a.column, a.column[i])]
	}
	return true
}

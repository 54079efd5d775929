package eval

import (
	"math"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/netwk"
)

// This file finds the results of folding each multiset that netwk.Quota allows, in every order, for any
// fold. commute.go is the faster way for one that commutes.

type foldCache struct {
	lattices map[[2]word]*lattice // by the receiver's own and initial values
	settled  intern.Table         // a receiver and an accumulator of its lattice → a state
	multiset []word
	commuteCache
	kindCache
}

// hear is the options of a receiver, given c.bag.
func (c *stageCache) hear(index word) word {
	if c.responsive() {
		return c.hearResponsive(index)
	}
	return c.hearAll(index)
}

// hearAll is those of one that hears all that it must.
func (c *stageCache) hearAll(index word) word {
	if c.Waits {
		return c.hearWaiting(index)
	}
	return c.hearEnough(index)
}

// hearEnough is its results for the lists that are long enough.
func (c *stageCache) hearEnough(index word) word {
	classes := c.classes()
	if c.Fold.Gather != nil {
		return c.hearTally(index, classes)
	}
	if c.tellsPlainly(c.receiver(index)) {
		return c.hearTell(index, classes)
	}
	size := c.latticeSize(classes)
	if !c.mergeable() || !c.byKind(index, classes, size) {
		return c.hearClasses(index, classes, size)
	}
	f := &c.folds
	key := f.kindKey[:0]
	key = append(key, index, word(c.deviation.Lies), word(c.least()))
	for _, cl := range f.sorted {
		key = append(key, cl.message<<1|flag(cl.Forgeable), word(cl.Sent<<16|cl.Must))
	}
	f.kindKey = key
	options, ok := f.heardKinds.Get(key)
	f.kinds[index].repeated = ok
	if !ok {
		options, _ = f.heardKinds.Add(key, c.hearClasses(index, f.sorted, c.latticeSize(f.sorted)))
	}
	return options
}

// mergeable reports whether classes can be merged. Those with true senders would lose their liars, and those with stake their weights.
func (c *stageCache) mergeable() bool {
	return (c.Stamp == nil || c.Delivery.Senders.B == 0) && c.Weights == nil
}

func (c *stageCache) latticeSize(classes []class) int {
	size, quota := 1, c.Delivery.Quota(0)
	for i := range classes {
		most := classes[i].Sent
		if classes[i].Forgeable {
			_, most = quota.Range(classes[i].Class, false)
		}
		size = min(size*(most+1), 1<<30)
	}
	return size
}

func (c *stageCache) hearClasses(index word, classes []class, size int) word {
	if size > c.shortcuts.SmallLattice && c.mergeable() {
		if options, ok := c.hearCommuting(index, classes, size); ok {
			return options
		}
	}
	l := c.lattice(index)
	enough, capped := l.enough(classes, size), make([]int, len(classes))
	c.eachLegalUpTo(enough, classes, func(heard []int, cost int) {
		for i, n := range heard {
			capped[i] = min(n, enough)
		}
		for _, acc := range l.results(classes, capped) {
			c.Offer(c.settleLattice(index, l, acc), cost)
		}
	})
	return c.TakeOptions()
}

// least is the least weight that the receiver at hand hears.
func (c *stageCache) least() int {
	if c.hasty {
		return max(c.Hasty()-c.severed, 0)
	}
	return max(c.Least()-c.severed, 0)
}

func (c *stageCache) quota(classes []class) netwk.Quota {
	sent := 0
	for i := range classes {
		sent += classes[i].Sent * max(classes[i].Weight, 1)
	}
	quota := netwk.Quota{Spare: sent - c.least(), Lies: c.Delivery.Senders.B - c.deviation.Lies, Spoken: c.deviation.Spoken}
	if c.Weights != nil {
		quota.Lies = 0
		for i := range c.Size.B {
			quota.Lies += c.Weight(c.Size.Good()+i) * int(^quota.Spoken>>i&1)
		}
	}
	return quota
}

// faults is the missed and forged messages that take one quota to another.
func faults(from, to netwk.Quota) int { return from.Spare - to.Spare + 2*(from.Lies-to.Lies) }

func (c *stageCache) settleLattice(index word, l *lattice, acc word) word {
	key := [2]word{index, acc}
	state, ok := c.folds.settled.Get(key[:])
	if !ok {
		state, _ = c.folds.settled.Add(key[:], c.settle(c.receiver(index), l.accs.Values[acc]))
	}
	return state
}

// eachLegal visits each legal multiset, as a count for each class, with its missed plus forged messages.
func (c *stageCache) eachLegal(classes []class, visit func(heard []int, cost int)) {
	c.eachLegalUpTo(math.MaxInt, classes, visit)
}

// eachLegalUpTo is for a fold to which copies past enough make no difference. Of those it need only hear all that were sent.
func (c *stageCache) eachLegalUpTo(enough int, classes []class, visit func(heard []int, cost int)) {
	heard, start := make([]int, len(classes)), c.quota(classes)
	var pick func(i int, quota netwk.Quota)
	pick = func(i int, quota netwk.Quota) {
		c.Tick(1)
		if i == len(classes) {
			c.Tick(len(classes))
			visit(heard, faults(start, quota))
			return
		}
		for n, most := quota.Range(classes[i].Class, i == len(classes)-1); n <= most; n++ {
			if n >= enough {
				n = max(n, classes[i].Sent)
			}
			heard[i] = n
			pick(i+1, quota.After(classes[i].Class, n))
		}
	}
	pick(0, start)
}

// A lattice holds, for one fold from one initial value, the accumulators that each multiset of
// messages can lead to. Every world shares it.
type lattice struct {
	*stageCache
	own     any
	accs    intern.Numbering
	next    intern.Table // an accumulator and a message → an accumulator
	heard   intern.Table // a multiset → its place in lists
	lists   []word       // each is a length, then accumulators
	enoughs intern.Table // some messages → what enough has found, or 0
	stack   []word
}

func (c *stageCache) lattice(index word) *lattice {
	r := c.receiver(index)
	key := [2]word{r.ownID, r.initID}
	l := c.folds.lattices[key]
	if l == nil {
		l = &lattice{stageCache: c, own: r.own, lists: []word{1, 0}}
		l.accs.Of(r.init)
		l.heard.Add(nil, 0)
		if c.folds.lattices == nil {
			c.folds.lattices = map[[2]word]*lattice{}
		}
		c.folds.lattices[key] = l
	}
	return l
}

// multiset is so many copies of each class, as a key. It lasts until the next call.
func (c *stageCache) multiset(classes []class, heard []int) []word {
	key := c.folds.multiset[:0]
	for i, n := range heard {
		if n > 0 {
			key = append(key, c.RefTo(int(classes[i].message))|word(n))
		}
	}
	c.folds.multiset = key
	return key
}

// maxEnough is the most copies that enough tries.
const maxEnough = 3

// enough is a number of copies past which more of any of these messages change no result, or MaxInt. It is so for all
// multisets if it is so for those with at most one copy more of each, because results has the same recursion above as there.
func (l *lattice) enough(classes []class, size int) int {
	box := func(copies int) float64 { return math.Pow(float64(copies+2), float64(len(classes))) }
	if size <= l.shortcuts.SmallLattice || box(1) > 4*float64(size) {
		return math.MaxInt
	}
	key := lo.Map(classes, func(cl class, _ int) word { return cl.message })
	found, known := l.enoughs.Get(key)
	for copies := 1; !known && found == 0 && copies <= maxEnough && copies < int(l.Mask) && box(copies) <= 1<<12; copies++ {
		if l.saturates(classes, copies) {
			found = word(copies)
		}
	}
	l.enoughs.Add(key, found)
	if found == 0 {
		return math.MaxInt
	}
	return int(found)
}

func (l *lattice) saturates(classes []class, copies int) bool {
	defer func(depth int) { l.stack = l.stack[:depth] }(len(l.stack))
	defer excuse(new(bool))
	heard, capped := make([]int, len(classes)), make([]int, len(classes))
	for i := 0; i < len(heard); {
		if !slices.Equal(l.results(classes, heard), l.results(classes, capped)) {
			return false
		}
		for i = 0; i < len(heard) && heard[i] > copies; i++ {
			heard[i], capped[i] = 0, 0
		}
		if i < len(heard) {
			heard[i], capped[i] = heard[i]+1, min(heard[i]+1, copies)
		}
	}
	return true
}

// results is the union, over the last message heard, of the results for the rest.
func (l *lattice) results(classes []class, heard []int) []word {
	l.Tick(len(heard))
	at, ok := l.heard.Get(l.multiset(classes, heard))
	if !ok {
		base := len(l.stack)
		for i := range heard {
			if heard[i] > 0 {
				heard[i]--
				for _, acc := range l.results(classes, heard) {
					l.stack = append(l.stack, l.fold(acc, classes[i].message))
				}
				heard[i]++
			}
		}
		slices.Sort(l.stack[base:])
		accs := slices.Compact(l.stack[base:])
		l.Tick(len(l.stack) - base)
		at, _ = l.heard.Add(l.multiset(classes, heard), word(len(l.lists)))
		l.lists, l.stack = append(append(l.lists, word(len(accs))), accs...), l.stack[:base]
	}
	return l.lists[at+1 : at+1+l.lists[at]]
}

func (l *lattice) fold(acc, message word) word {
	key := [2]word{acc, message}
	next, ok := l.next.Get(key[:])
	if !ok {
		v, m := l.accs.Values[acc], l.unseal(message)
		for range m.weight {
			v = l.call(l.Fold, [core.MaxArgs]any{l.own, v, m.message})
		}
		next, _ = l.next.Add(key[:], l.accs.Of(v))
	}
	return next
}

// order finds a list with the given counts whose fold is acc, one of their results.
func (l *lattice) order(classes []class, heard []int, acc word) []any {
	var list []any
search:
	for slices.ContainsFunc(heard, func(n int) bool { return n > 0 }) {
		for i := range heard {
			if heard[i] == 0 {
				continue
			}
			heard[i]--
			for _, before := range l.results(classes, heard) {
				if l.fold(before, classes[i].message) == acc {
					list, acc = append(list, l.Value(classes[i].message)), before
					continue search
				}
			}
			heard[i]++
		}
		panic("no order gives the result")
	}
	slices.Reverse(list)
	return list
}

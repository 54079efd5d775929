package eval

import "github.com/lockstep/lockstep/internal/intern"

// emit sends a product to the level for its number of sets.
func (w *Worker) emit(product []word) {
	level := 0
	for level < len(product) && product[len(product)-1-level]&intern.SetFlag != 0 {
		level++
	}
	if level == 1 && w.Count(product[len(product)-1]) == 1 {
		w.expand(product) // one node's options are too few to be worth a table
		return
	}
	w.put(level, product, 0)
}

// Put adds a world to the result of the pass at hand. cost is the faults that it took, when tracing. Within a stage it may change the list.
func (w *Worker) Put(world []word, cost int) { w.put(0, world, cost) }

func (w *Worker) put(level int, product []word, cost int) {
	if w.divert != nil {
		w.divert(product)
		return
	}
	if w.Tracing {
		w.level(level).Add(product, intern.Trail{Cost: w.Trail.Cost + cost, From: w.Trail.From})
		return
	}
	if level == 0 && w.stepping && w.Reducer.CloseGaps(product) {
		product = w.Sorted(product)
	}
	for len(w.sinks) <= level {
		w.sinks = append(w.sinks, &intern.Sink{})
	}
	k := w.sinks[level]
	if k.Set == nil {
		k.Set = w.level(level)
	}
	k.Put(product)
}

func (w *Worker) closeSinks() {
	for _, k := range w.sinks {
		k.Close()
	}
}

// expand replaces the last set of a product by each way of sharing its nodes among its options.
func (w *Worker) expand(product []word) {
	last, rest := product[len(product)-1], product[:len(product)-1]
	states := len(rest)
	for states > 0 && rest[states-1]&intern.SetFlag != 0 {
		states--
	}
	w.added = w.added[:0]
	w.share(rest, len(rest)-states, w.OptionsOf(last), w.Count(last), 0)
}

func (w *Worker) share(rest []word, level int, options []intern.Option, nodes, cost int) {
	if nodes == 0 {
		w.Tick(1)
		w.base = w.Merge(w.base[:0], rest, w.added)
		w.put(level, w.base, cost)
		return
	}
	depth := len(w.added)
	for i, o := range options {
		least := 1
		if i == len(options)-1 {
			least = nodes
		}
		for n := least; n <= nodes; n++ {
			w.added = append(w.added[:depth], o.State|word(n))
			w.share(rest, level, options[i+1:], nodes-n, cost+n*o.Cost)
		}
	}
}

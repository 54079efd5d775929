package engine

// emit sends a product to the level for its number of sets.
func (w *worker) emit(product []word) {
	level := 0
	for level < len(product) && product[len(product)-1-level]&setFlag != 0 {
		level++
	}
	if level == 1 && w.count(product[len(product)-1]) == 1 {
		w.expand(product) // one node's options are too few to be worth a table
		return
	}
	w.put(level, product, 0)
}

func (w *worker) put(level int, product []word, cost int) {
	if w.tracing {
		w.level(level).add(product, trail{w.trail.cost + cost, w.trail.from})
		return
	}
	for len(w.sinks) <= level {
		w.sinks = append(w.sinks, &sink{})
	}
	k := w.sinks[level]
	if k.set == nil {
		k.set = w.level(level)
	}
	k.put(product)
}

func (w *worker) closeSinks() {
	for _, k := range w.sinks {
		k.close()
	}
}

// expand replaces the last set of a product by each way of sharing its nodes among its options.
func (w *worker) expand(product []word) {
	last, rest := product[len(product)-1], product[:len(product)-1]
	states := len(rest)
	for states > 0 && rest[states-1]&setFlag != 0 {
		states--
	}
	w.added = w.added[:0]
	w.share(rest, len(rest)-states, w.optionsOf(last), w.count(last), 0)
}

func (w *worker) share(rest []word, level int, options []option, nodes, cost int) {
	if nodes == 0 {
		w.tick(1)
		w.base = w.merge(w.base[:0], rest, w.added)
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
			w.added = append(w.added[:depth], o.state|word(n))
			w.share(rest, level, options[i+1:], nodes-n, cost+n*o.cost)
		}
	}
}

// merge appends the sum of two sorted lists to out.
func (p packing) merge(out, a, b []word) []word {
	i := 0
	for _, w := range b {
		for ; i < len(a) && a[i]|p.mask < w; i++ {
			out = append(out, a[i])
		}
		if i < len(a) && a[i]^w <= p.mask {
			w += a[i] & p.mask
			i++
		}
		out = append(out, w)
	}
	return append(out, a[i:]...)
}

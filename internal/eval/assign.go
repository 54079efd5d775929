package eval

import (
	"math"
	"slices"
)

// assign gives each node one of its options so that together they make the target world, at the
// least cost. It is a transport problem between the distinct option sets and the target's states.
func (w *Worker) assign(choices, target []word) []word {
	var sets []word
	for _, c := range choices {
		sets = w.Insert(sets, c|1)
	}
	const source, sink = 0, 1
	setAt, stateAt := 2, 2+len(sets)
	net := make(flowNetwork, stateAt+len(target))
	for i, set := range sets {
		net.connect(source, setAt+i, w.Count(set), 0)
		for _, o := range w.OptionsOf(set) {
			if j := slices.IndexFunc(target, func(class word) bool { return w.Ref(class) == o.State }); j >= 0 {
				net.connect(setAt+i, stateAt+j, w.Count(set), o.Cost)
			}
		}
	}
	for j, class := range target {
		net.connect(stateAt+j, sink, w.Count(class), 0)
	}
	for net.augment(source, sink) {
		w.Tick(len(net))
	}

	states := make([]word, len(choices))
	for n, c := range choices {
		edges := net[setAt+slices.IndexFunc(sets, func(set word) bool { return w.Ref(set) == c })]
		e := edges[slices.IndexFunc(edges, func(e *edge) bool { return e.to >= stateAt && e.back.room > 0 })]
		e.back.room--
		states[n] = w.Ref(target[e.to-stateAt])
	}
	return states
}

// A flowNetwork lists the edges out of each vertex.
type flowNetwork [][]*edge

type edge struct {
	to, room, cost int
	back           *edge
}

func (net flowNetwork) connect(from, to, room, cost int) {
	e := &edge{to: to, room: room, cost: cost}
	e.back = &edge{to: from, cost: -cost, back: e}
	net[from], net[to] = append(net[from], e), append(net[to], e.back)
}

// augment sends all it can along a cheapest path, and reports whether there was one.
func (net flowNetwork) augment(source, sink int) bool {
	distance, via := slices.Repeat([]int{math.MaxInt}, len(net)), make([]*edge, len(net))
	distance[source] = 0
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		for _, e := range net[queue[0]] {
			if d := distance[queue[0]] + e.cost; e.room > 0 && d < distance[e.to] {
				distance[e.to], via[e.to], queue = d, e, append(queue, e.to)
			}
		}
	}
	if via[sink] == nil {
		return false
	}
	flow := math.MaxInt
	for v := sink; v != source; v = via[v].back.to {
		flow = min(flow, via[v].room)
	}
	for v := sink; v != source; v = via[v].back.to {
		via[v].room -= flow
		via[v].back.room += flow
	}
	return true
}

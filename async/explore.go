package async

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/netwk"
)

// Explore tries all interleavings from all declared inputs, and calls visit with s in a completed
// state at least once for each output. It returns the number of distinct states that it stored.
// memory is a budget for the heap in bytes, with 0 for 2 GiB. visit must not step s.
//
// Receives are tried in every order, each with every list that it could hear. Steps whose timing
// cannot matter are not: a send or a choice is taken as soon as it is due, since that takes no option
// from any other node, and a Byzantine send just before the one receive that can read it.
func (s *System) Explore(ctx context.Context, memory int64, visit func()) (states int, err error) {
	x := &explorer{
		System: s, budget: budget.New(ctx, memory), visit: visit,
		visited: map[string]struct{}{}, ids: map[any]uint64{}, lists: map[string][][]any{},
	}
	defer func() { states = len(x.visited) }()
	defer graph.Catch(&err)
	chosen := lo.Map(s.facts.Inputs, func(vector []any, _ int) []int { return make([]int, len(vector)) })
	for more := true; more; more = x.nextInputs(chosen) {
		if err := x.tick(); err != nil {
			return 0, err
		}
		s.restart(func(input, node int) any { return s.prog.Inputs[input].At(node)[chosen[input][node]] })
		if err := x.search(); err != nil {
			return 0, err
		}
	}
	return 0, nil
}

type explorer struct {
	*System
	budget  budget.Budget
	visit   func()
	visited map[string]struct{}
	ids     map[any]uint64
	lists   map[string][][]any // a node's state and inbox → a list for each state that it can reach
	key     []byte
	sorted  []uint64
	work    int
}

func (x *explorer) nextInputs(chosen [][]int) bool {
	for input, vector := range chosen {
		for node := range vector {
			if vector[node]++; vector[node] < len(x.prog.Inputs[input].At(node)) {
				return true
			}
			vector[node] = 0
		}
	}
	return false
}

func (x *explorer) tick() error {
	if x.work++; x.work%4096 == 1 || x.budget.Err() != nil {
		return x.budget.Check()
	}
	return nil
}

func (x *explorer) search() error {
	if err := x.tick(); err != nil {
		return err
	}
	for place := range x.nodes {
		m := &x.nodes[place]
		switch kind, _ := m.next(); kind {
		case KindSend:
			return x.try(place, m.message(), nil)
		case KindChoose:
			for _, v := range m.options() {
				if err := x.try(place, v, nil); err != nil {
					return err
				}
			}
			return nil
		}
	}
	if _, seen := x.visited[string(x.stateKey())]; seen {
		return nil
	}
	x.visited[string(x.key)] = struct{}{}
	if x.Completed() {
		x.visit()
	}
	for place := range x.nodes {
		if kind, _ := x.nodes[place].next(); kind == KindReceive {
			lists, err := x.listsFor(&x.nodes[place])
			for i := 0; err == nil && i < len(lists); i++ {
				err = x.try(place, nil, lists[i])
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// try takes a node's next action by the rules, searches on from there, and takes it back.
func (x *explorer) try(place int, v any, list []any) error {
	m, running, length := x.nodes[place], x.running, len(x.trace.labels)
	kind, step := m.next()
	l := Label{Kind: kind, Iteration: m.iteration + 1, Channel: m.channel(), Role: x.prog.Roles[m.plan.role].Name, Node: m.index, Value: v}
	var c *channel
	if kind != KindChoose {
		c = x.channel(m.iteration, step)
	}
	for _, v := range list {
		sender := -1
		for from, sent := range c.sent {
			if sent == v && !slices.ContainsFunc(l.Heard, func(m Message) bool { return m.From == from }) {
				sender = from
				break
			}
		}
		if sender < 0 {
			sender = len(c.sent) + len(x.trace.labels) - length
			forged := Label{Kind: KindByzSend, Iteration: l.Iteration, Channel: l.Channel, Role: c.sender.Name, Node: sender, To: m.index, Value: v}
			if err := x.step(&forged); err != nil {
				return err
			}
		}
		l.Heard = append(l.Heard, Message{sender, v})
	}
	x.nodes[place] = m.fork()
	if err := x.step(&l); err != nil {
		return err
	}
	if err := x.search(); err != nil {
		return err
	}
	x.nodes[place], x.running, x.trace.labels = m, running, x.trace.labels[:length]
	switch kind {
	case KindSend:
		c.sent[m.index], c.senders = nil, c.senders[:len(c.senders)-1]
	case KindReceive:
		if c.received[m.index] = false; c.forged != nil {
			clear(c.forged[m.index])
		}
	}
	return nil
}

// listsFor enumerates Netwk_Async of the node's inbox with each way to forge, and keeps one list for
// each state that the node can reach.
func (x *explorer) listsFor(m *Machine) ([][]any, error) {
	_, step := m.next()
	c := x.channel(m.iteration, step)
	if len(c.senders)+c.sender.B < c.step.Delivery.Least() {
		return nil, nil
	}
	x.key = x.inboxKey(x.nodeKey(binary.AppendUvarint(x.key[:0], uint64(x.first[m.plan.role]+m.index)), m), c)
	lists, known := x.lists[string(x.key)]
	if known {
		return lists, nil
	}
	key, reached := string(x.key), map[string]bool{}
	var forge func(inbox, domain []any, left int) error
	forge = func(inbox, domain []any, left int) error {
		for list := range netwk.Async(c.step.Delivery.Senders, inbox).All() {
			if err := x.tick(); err != nil {
				return err
			}
			next := m.fork()
			next.step(list)
			if x.key = x.nodeKey(x.key[:0], &next); !reached[string(x.key)] {
				reached[string(x.key)], lists = true, append(lists, list)
			}
		}
		for i := 0; left > 0 && i < len(domain); i++ {
			if err := forge(append(inbox, domain[i]), domain[i:], left-1); err != nil {
				return err
			}
		}
		return nil
	}
	err := forge(lo.Compact(c.sent), c.step.Domain, c.sender.B)
	x.lists[key] = lists
	return lists, err
}

// stateKey spells out all that the future depends on: the nodes, and the channels still to be read.
func (x *explorer) stateKey() []byte {
	x.key = x.key[:0]
	for place := range x.nodes {
		x.key = x.nodeKey(x.key, &x.nodes[place])
	}
	for _, c := range x.channels {
		if c != nil && slices.Contains(c.received, false) {
			x.key = x.inboxKey(x.key, c)
		} else {
			x.key = append(x.key, 0)
		}
	}
	return x.key
}

func (x *explorer) nodeKey(key []byte, m *Machine) []byte {
	key = binary.AppendUvarint(binary.AppendUvarint(key, uint64(m.iteration)), uint64(m.pc))
	if m.hand != nil {
		return binary.AppendUvarint(key, x.id(string(m.hand.history)))
	}
	for _, slot := range m.plan.ops[m.pc].live() {
		key = binary.AppendUvarint(key, x.id(m.env[slot]))
	}
	return key
}

func (x *explorer) inboxKey(key []byte, c *channel) []byte {
	x.sorted = x.sorted[:0]
	for _, sender := range c.senders {
		x.sorted = append(x.sorted, x.id(c.sent[sender]))
	}
	slices.Sort(x.sorted)
	for _, id := range x.sorted {
		key = binary.AppendUvarint(key, id)
	}
	return append(key, 0)
}

func (x *explorer) id(v any) uint64 {
	id, ok := x.ids[v]
	if !ok {
		id = uint64(len(x.ids) + 1)
		x.ids[v] = id
	}
	return id
}

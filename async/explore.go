package async

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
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
		visited: map[string]struct{}{}, ids: map[any]uint64{}, lists: map[string][][]any{}, assembled: map[string][]recipe{},
		faulty: map[string][][]core.Envelope{}, decided: make([]int, len(s.nodes)),
	}
	defer func() { states = len(x.visited) }()
	defer core.Catch(&err)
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
	budget    budget.Budget
	visit     func()
	visited   map[string]struct{}
	ids       map[any]uint64
	lists     map[string][][]any           // a node's state and inbox → a list for each state that it can reach
	assembled map[string][]recipe          // what was sent on the certified channels up to one → what it gives
	faulty    map[string][][]core.Envelope // lists, for a channel with late messages or duplicates
	decided   []int                        // by place: the last iteration, from 0, before which it is settled whether the node restarts
	key       []byte
	sorted    []uint64
	work      int
}

func (x *explorer) nextInputs(chosen [][]int) bool {
	for input, vector := range chosen {
		for node := range vector {
			vector[node]++
			if vector[node] < len(x.prog.Inputs[input].At(node)) {
				return true
			}
			vector[node] = 0
		}
	}
	return false
}

func (x *explorer) tick() error {
	x.work++
	if x.work%4096 == 1 || x.budget.Err() != nil {
		return x.budget.Check()
	}
	return nil
}

func (x *explorer) search() error {
	if err := x.tick(); err != nil {
		return err
	}
	if place := x.undecided(); place >= 0 {
		return x.tryRestart(place)
	}
	for place := range x.nodes {
		m := &x.nodes[place]
		switch kind, _ := m.next(); kind {
		case KindSend:
			return x.try(place, m.message(), nil)
		case KindChoose:
			for _, v := range x.options(m) {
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
			if err := x.tryReceive(place); err != nil {
				return err
			}
		}
	}
	return nil
}

func (x *explorer) tryReceive(place int) error {
	m := &x.nodes[place]
	_, step := m.next()
	c := x.channel(m.iteration, step)
	if c.step.Delivery.Late || c.step.Delivery.Duplicate || c.step.BySender() {
		return x.tryFaults(place, c)
	}
	lists, err := x.listsFor(m)
	for i := 0; err == nil && i < len(lists); i++ {
		err = x.try(place, nil, x.attribute(c, lists[i]))
	}
	return err
}

// try takes a node's next action by the rules, searches on from there, and takes it back.
func (x *explorer) try(place int, v any, list []core.Envelope) error {
	m, running, length, certs := x.nodes[place], x.running, len(x.trace.labels), len(x.certs)
	kind, step := m.next()
	l := Label{Kind: kind, Iteration: m.iteration + 1, Channel: m.channel(), Role: x.prog.Roles[m.plan.role].Name, Node: m.index, Value: v}
	leaders := slices.Clone(x.leaders[m.iteration*len(x.prog.Steps):][:len(x.prog.Steps)])
	failed := len(x.failed[m.plan.role])
	var c *channel
	if kind != KindChoose {
		c = x.channel(m.iteration, step)
	}
	for i, heard := range list {
		l.Heard = append(l.Heard, Message{heard.From, heard.Value})
		if slices.Index(list, heard) == i {
			if err := x.bring(c, &l, heard); err != nil {
				return err
			}
		}
	}
	x.nodes[place] = m.fork()
	if err := x.step(&l); err != nil {
		return err
	}
	if err := x.search(); err != nil {
		return err
	}
	copy(x.leaders[m.iteration*len(x.prog.Steps):], leaders)
	x.forget(certs)
	x.failed[m.plan.role] = x.failed[m.plan.role][:failed]
	x.nodes[place], x.running, x.trace.labels = m, running, x.trace.labels[:length]
	switch kind {
	case KindSend:
		c.sent[m.index], c.senders = nil, c.senders[:len(c.senders)-1]
	case KindReceive:
		c.received[m.index] = false
		if c.forged != nil {
			clear(c.forged[m.index])
		}
		if c.late != nil {
			c.late[m.index] = nil
		}
		for _, heard := range list {
			if heard.Late > 0 && heard.From >= len(c.sent) {
				x.named(c.iteration-heard.Late, l.Channel).forged[m.index][heard.From-len(c.sent)] = nil
			}
		}
	}
	return nil
}

// bring takes the steps that put a message of a receive's list in its inbox, if no good node has.
func (x *explorer) bring(c *channel, receive *Label, m core.Envelope) error {
	sent := c.iteration - m.Late
	if m.From >= len(c.sent) {
		forged := Label{Kind: KindByzSend, Iteration: sent, Channel: receive.Channel, Role: c.sender.Name, Node: m.From, To: receive.Node, Value: m.Value}
		if err := cmp.Or(x.procure(m.Value, c.position), x.step(&forged)); err != nil {
			return err
		}
	}
	if m.Late == 0 {
		return nil
	}
	late := *receive
	late.Kind, late.To, late.Heard = KindLate, sent, []Message{{m.From, m.Value}}
	return x.step(&late)
}

// attribute gives each value a sender that can have sent it. Those that any Byzantine node could send come last.
func (x *explorer) attribute(c *channel, list []any) []core.Envelope {
	heard, used := lo.Map(list, func(v any, _ int) core.Envelope { return core.Envelope{From: -1, Value: v} }), make([]bool, c.sender.N)
	for _, rest := range []bool{false, true} {
		for i, v := range list {
			for from := 0; heard[i].From < 0 && from < c.sender.N; from++ {
				can := from < len(c.sent) && c.sent[from] == v
				if from >= len(c.sent) && (rest || v != c.step.Nothing()) {
					can = c.step.Vouch(v, from, x.speaker(c)) == v
				}
				if can && !used[from] {
					heard[i].From, used[from] = from, true
				}
			}
		}
	}
	return heard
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
	x.key = binary.AppendVarint(x.key, int64(x.speaker(c)))
	certs := x.showable(c)
	for _, cert := range certs {
		x.key = binary.AppendUvarint(x.key, x.id(cert))
	}
	lists, known := x.lists[string(x.key)]
	if known {
		return lists, nil
	}
	key, reached := string(x.key), map[string]bool{}
	alike := c.step.Stamp == nil && c.step.Leader == 0 // whether it does not matter which Byzantine node says what
	var forge func(inbox, domain []any, liar int) error
	forge = func(inbox, domain []any, liar int) error {
		for list := range c.step.Lists(inbox) {
			if err := x.tick(); err != nil {
				return err
			}
			next := m.fork()
			next.step(list)
			x.key = x.nodeKey(x.key[:0], &next)
			if !reached[string(x.key)] {
				reached[string(x.key)], lists = true, append(lists, list)
			}
		}
		for from := liar; from < c.sender.N && (from == liar || !alike); from++ {
			for i, v := range lo.Uniq(lo.Map(domain, func(v any, _ int) any { return c.step.Vouch(v, from, x.speaker(c)) })) {
				untried := 0
				if alike {
					untried = i
				}
				if err := forge(append(inbox, v), domain[untried:], from+1); err != nil {
					return err
				}
			}
		}
		return nil
	}
	err := forge(lo.Filter(c.sent, func(v any, _ int) bool { return v != nil }), x.forgeries(step, certs), len(c.sent))
	x.lists[key] = lists
	return lists, err
}

// stateKey spells out all that the future depends on: the nodes, and the channels still to be read.
func (x *explorer) stateKey() []byte {
	x.key = x.key[:0]
	earliest := len(x.facts.Outputs)
	for place := range x.nodes {
		m := &x.nodes[place]
		x.key = x.nodeKey(x.key, m)
		if m.iteration < earliest {
			if kind, _ := m.next(); kind != KindReturn {
				earliest = m.iteration
			}
		}
	}
	first := earliest * len(x.prog.Steps)
	if x.prog.Faults.Late > 0 || slices.ContainsFunc(x.prog.Steps, func(s core.Step) bool { return s.Certifies() && s.Leader > 0 }) {
		first = 0
	}
	for _, leader := range x.leaders[first:] {
		x.key = binary.AppendUvarint(x.key, uint64(leader))
	}
	for _, c := range x.channels {
		if c != nil && (slices.Contains(c.received, false) || adversary.Leaks(x.prog, c.step)) {
			x.key = x.inboxKey(x.key, c)
		} else {
			x.key = append(x.key, 0)
		}
	}
	x.key = x.faultsKey(x.key)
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
		v := c.sent[sender]
		if c.step.BySender() {
			v = [3]any{v, c.presence[sender], c.step.Weight(sender)}
		}
		x.sorted = append(x.sorted, x.id(v))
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

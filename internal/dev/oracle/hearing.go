package oracle

import (
	"fmt"
	"slices"
	"strings"

	"github.com/samber/lo"
)

// A letter is a message as its receiver reads it. The zero letter is that of a node that is idle.
type letter struct {
	Value
	weight int8
	sent   bool
	some   bool // false if it is for another node, or from one that does not lead
}

// A parcel is a missed letter that is still on its way. The zero parcel is none.
type parcel struct {
	place, to int8
	letter
}

// An ending is one way in which a channel goes for one receiver.
type ending struct {
	result Value
	taken  [2]bool   // of the parcels that wait
	held   [2]parcel // those that it leaves waiting
	twice  int8
	stuck  bool
	progress
}

// progress is what a receiver has so far. It is no part of the ending that it comes to.
type progress struct {
	weight     int
	missedSure bool
	hasty      bool // whether it has missed a message that a responsive network would bring
}

// comm gives each receiver each of its endings, under each leader, and keeps the states that are within the budgets.
func (m *Meaning) comm(st Statement, start State, here flags) States {
	all := States{}
	for _, leader := range m.leaders(st, &start) {
		var share func(s State, node int, held []parcel, cost int)
		endings := lo.Times(m.Sizes[st.To].Good(), func(node int) costs[ending] { return m.receive(st, &start, here, node, leader) })
		share = func(s State, node int, held []parcel, cost int) {
			if !m.spend() || int(s.twice) > m.Faults.Duplicate || len(held) > m.Faults.Late {
				return
			}
			if node == len(endings) {
				if s.wait(held, m.Faults.Late) {
					all.add(s, cost)
				}
				return
			}
			for e, more := range endings[node] {
				next := s
				next.X[st.To][node], next.twice = e.result, s.twice+e.twice
				if e.stuck {
					next.down[st.To][node], next.gone[st.To][node] = true, true
				}
				for i, taken := range e.taken {
					if taken {
						next.waiting[i] = parcel{}
					}
				}
				share(next, node+1, slices.Concat(held, lo.Compact(e.held[:])), cost+more)
			}
		}
		s := m.sign(st, start, here, leader)
		if st.InTurn {
			s = m.led(s, leader)
		}
		share(s, 0, nil, 0)
	}
	return all
}

// wait adds some parcels to those that wait, and reports whether there is room.
func (e *environment) wait(held []parcel, room int) bool {
	waiting := lo.Compact(append(e.waiting[:], held...))
	slices.SortFunc(waiting, func(a, b parcel) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
	e.waiting = [2]parcel{lo.NthOrEmpty(waiting, 0), lo.NthOrEmpty(waiting, 1)}
	return len(waiting) <= room
}

// sign is s with what good nodes sign in a statement, if there is a liar to keep it.
func (m *Meaning) sign(st Statement, s State, here flags, leader int) State {
	if st.Announced && m.Sizes[0].B > 0 {
		s.announcers[m.now-1] = int8(leader)
	}
	for from := 0; st.certifies() && m.Sizes[0].B > 0 && from < m.Sizes[0].Good(); from++ {
		s.signed[m.now-1][st.Form-CertifyFirst][from] = m.says(st, &s, here, from, 0, leader)
	}
	return s
}

func (m *Meaning) leaders(st Statement, s *State) []int {
	switch size := m.Sizes[st.From]; {
	case !st.led():
		return []int{-1}
	case st.InTurn:
		return m.turns(s)
	case m.Order != nil:
		earlier := lo.CountBy(m.Body, func(other Statement) bool { return other.led() && other.Place < st.Place })
		return m.Order[(m.now+earlier)%size.N:][:1]
	case m.GoodLeader:
		return lo.Without(lo.Range(size.Good()), m.Down...)
	default:
		return lo.Range(size.N)
	}
}

// parts is those of a value that a statement sends.
func (m *Meaning) parts(st Statement, v Value) Value {
	switch {
	case st.Form == CertifySecond:
		return Value{A: v.A}
	case st.Bare || st.Form == CertifyFirst:
		return Value{Bit: v.Bit}
	}
	return m.Holds.of(v)
}

func (m *Meaning) nothing(st Statement, from int) letter {
	return letter{weight: int8(m.weight(st.From, from)), sent: true}
}

func (m *Meaning) sealed(st Statement, v Value, from int) letter {
	if st.Signed { // the program reads the sender in place of the message's own peer
		v.Peer = int8(from + 1)
	}
	return letter{v, int8(m.weight(st.From, from)), true, true}
}

// says is what a good node sends to a receiver.
func (m *Meaning) says(st Statement, s *State, here flags, from, to, leader int) letter {
	v := m.operand(s, st.Msg, st.From, from)
	switch {
	case !here[st.From][from] || s.down[st.From][from]:
		return letter{}
	case st.Addressed && int(v.Peer) != to+1, st.Form == Tell && !v.Bit, st.led() && from != leader:
		return m.nothing(st, from)
	}
	return m.sealed(st, m.parts(st, v), from)
}

// lies is all that a liar can send in a statement of some iteration.
func (m *Meaning) lies(st Statement, s *State, iteration, from, leader int) (all []letter) {
	if st.Addressed || st.tells() || st.Announced {
		all = []letter{m.nothing(st, from)}
	}
	if st.led() && from != leader {
		return all
	}
	values := []Value{{}, {Bit: true}}
	vary := func(n int, set func(v *Value, i int)) {
		values = lo.Uniq(lo.CrossJoinBy2(values, lo.Range(n), func(v Value, i int) Value {
			set(&v, i)
			m.spend()
			return m.parts(st, v)
		}))
	}
	vary(m.Horizon+1, func(v *Value, i int) { v.Round = int8(i) })
	vary(m.Sizes[0].N+1, func(v *Value, i int) { v.Peer = int8(i) })
	if m.Holds.Certs && !st.Bare && st.Form != CertifyFirst {
		firsts := m.assemble(CertifyFirst, s, iteration, st.Place)
		vary(len(firsts), func(v *Value, i int) { v.A = firsts[i].A })
	}
	if m.Holds.Certs && !st.Bare && !st.certifies() {
		seconds := m.assemble(CertifySecond, s, iteration, st.Place)
		vary(len(seconds), func(v *Value, i int) { v.B = seconds[i].B })
	}
	return lo.Uniq(append(all, lo.Map(values, func(v Value, _ int) letter { return m.sealed(st, v, from) })...))
}

// assemble is each certificate of a form that liars can make of what was signed before a place in some iteration, and none.
func (m *Meaning) assemble(form Form, s *State, iteration, place int) []Value {
	all := []Value{{}}
	st, ok := lo.Find(flatten(m.Body), func(st Statement) bool { return st.Form == form })
	for it := 1; ok && (it < iteration || it == iteration && st.Place < place); it++ {
		offers := lo.Chunk(lo.Compact(s.signed[it-1][form-CertifyFirst][:]), 1)
		for liar := m.Sizes[0].Good(); liar < m.Sizes[0].N; liar++ {
			offers = append(offers, m.lies(st, s, it, liar, int(s.announcers[it-1])))
		}
		var extend func(list []letter, offers [][]letter)
		extend = func(list []letter, offers [][]letter) {
			switch {
			case !m.spend():
			case len(offers) > 0:
				extend(list, offers[1:])
				for _, l := range offers[0] {
					extend(append(list, l), offers[1:])
				}
			case len(weighed(list)) >= m.least(st)-max(m.unreached(st, 0), m.unreached(st, 1)):
				all = append(all, m.certify(st, it, weighed(list)))
			}
		}
		extend(nil, offers)
	}
	return lo.Uniq(all)
}

// least is the least weight that a receiver hears, idle ones included.
func (m *Meaning) least(st Statement) int {
	switch {
	case st.Lossy || m.Faults.Lossy || st.Synchronous:
		return 0
	case st.Weak:
		return m.Sizes[st.From].N
	}
	return m.Sums(st.From).Quorum()
}

// A receiver is one node's part in one channel.
type receiver struct {
	*Meaning
	Statement
	node    int
	state   *State
	idle    bool
	offers  [][]letter // by sender
	waiting [2]parcel
	result  func(list []letter) Value
	endings costs[ending]
}

func (m *Meaning) receive(st Statement, s *State, here flags, node, leader int) costs[ending] {
	if st.To == 0 && slices.Contains(m.Down, node) {
		return costs[ending]{{}: 0}
	}
	r := &receiver{Meaning: m, Statement: st, node: node, state: s, waiting: s.waiting, endings: costs[ending]{}}
	for from := range m.Sizes[st.From].N {
		if from >= m.Sizes[st.From].Good() {
			r.offers = append(r.offers, m.lies(st, s, m.now, from, leader))
		} else {
			r.offers = append(r.offers, []letter{m.says(st, s, here, from, node, leader)})
		}
	}
	r.idle = !here[st.To][node] || s.down[st.To][node] || m.crashing(s, st.To, node)
	if r.idle && (st.Synchronous || m.waits(st)) {
		return costs[ending]{{result: s.X[st.To][node]}: 0}
	}
	r.result = func(list []letter) Value {
		if r.idle {
			return s.X[st.To][node]
		}
		return m.result(st, m.operand(s, st.Own, st.To, node), weighed(list))
	}
	r.pick(nil, 0, ending{}, 0)
	return r.endings
}

// pick settles what becomes of each sender's letter, from the given one on.
func (r *receiver) pick(heard []letter, from int, e ending, cost int) {
	heard = slices.Clip(heard)
	switch {
	case !r.spend() || int(e.twice) > r.Faults.Duplicate:
		return
	case from == len(r.offers):
		r.pickLate(heard, 0, e, cost)
		return
	case r.severed(r.Statement, from, r.node), r.From == 0 && slices.Contains(r.Down, from), from < 3 && r.state.gone[r.From][from]:
		r.pick(heard, from+1, e, cost)
		return
	}
	missing, hearing := cost, cost+1
	missed, weight := e, r.weight(r.From, from)
	if good := from < r.Sizes[r.From].Good(); good {
		missing, hearing = cost+1, cost
		missed.missedSure = e.missedSure || !r.state.Faulty[r.From][from] && !r.Lossy && !r.Faults.Lossy
	}
	if due := missing != cost && r.Calm && !r.state.Faulty[r.From][from]; !due || r.Responsive {
		missed.hasty = missed.hasty || due
		r.pick(heard, from+1, missed, missing)
	}
	e.weight += weight
	for _, l := range r.offers[from] {
		r.pick(append(heard, l), from+1, e, hearing)
		if !l.sent || r.certifies() { // a signed message has its round and its sender in it
			continue
		}
		twice, held := e, missed
		twice.twice++
		twice.weight += weight
		r.pick(append(heard, l, l), from+1, twice, hearing+1)
		if free := slices.Index(e.held[:r.Faults.Late], parcel{}); free >= 0 {
			held.held[free] = parcel{int8(r.Place), int8(r.node), l}
			r.pick(heard, from+1, held, missing)
		}
	}
}

// pickLate settles which of the parcels come now, from the given one on.
func (r *receiver) pickLate(heard []letter, i int, e ending, cost int) {
	if i == len(r.waiting) {
		switch {
		case r.Synchronous && e.missedSure:
		case e.hasty && (!r.Synchronous || r.Faults.Lossy) && !r.mayHasten(heard, e):
		case e.weight >= r.least(r.Statement)-r.unreached(r.Statement, r.node):
			r.order(nil, lo.Compact(heard), e, cost)
		case r.waits(r.Statement):
			r.stick(e, cost)
		}
		return
	}
	r.pickLate(heard, i+1, e, cost)
	if p := r.waiting[i]; int(p.place) == r.Place && int(p.to) == r.node {
		e.taken[i] = true
		e.weight += int(p.weight)
		r.pickLate(append(slices.Clip(heard), p.letter), i+1, e, cost+1)
	}
}

// mayHasten reports whether a receiver may go on with a list, though more would come.
func (r *receiver) mayHasten(heard []letter, e ending) bool {
	switch list := weighed(lo.Compact(heard)); {
	case e.weight < r.Sums(r.From).Quorum()-r.unreached(r.Statement, r.node):
		return false
	case r.idle:
		return true
	case r.certifies():
		return r.certify(r.Statement, r.now, list) != Value{}
	default:
		return !r.tells() || lo.SomeBy(list, func(l letter) bool { return l.some })
	}
}

func (m *Meaning) severed(st Statement, from, to int) bool {
	return m.Cut && st.From == 0 && st.To == 0 && from+to == 1
}

// unreached is the weight of the senders that cannot reach a receiver.
func (m *Meaning) unreached(st Statement, to int) int {
	if to > 1 || !m.severed(st, 1-to, to) {
		return 0
	}
	return m.weight(0, 1-to)
}

// stick ends with the receiver stuck, unless a message is sure to come yet.
func (r *receiver) stick(e ending, cost int) {
	if !e.missedSure && !e.hasty {
		e.result, e.stuck, e.progress = r.state.X[r.To][r.node], true, progress{}
		r.endings.add(e, cost)
	}
}

// order ends with list followed by the rest in each order.
func (r *receiver) order(list, rest []letter, e ending, cost int) {
	if len(rest) == 0 || r.Form == Gather || r.Form == Await || r.certifies() {
		e.result = r.result(append(list, rest...))
		if r.Form == Await && !e.result.Bit {
			r.stick(e, cost)
			return
		}
		e.progress = progress{}
		r.endings.add(e, cost)
		return
	}
	for i := 0; i < len(rest) && r.spend(); i++ {
		r.order(append(list, rest[i]), slices.Concat(rest[:i], rest[i+1:]), e, cost)
	}
}

// result is what a node makes of a list with no idle letter.
func (m *Meaning) result(st Statement, own Value, list []letter) Value {
	some := lo.FilterMap(list, func(l letter, _ int) (Value, bool) { return l.Value, l.some })
	switch {
	case st.certifies():
		return m.apply(st.Table, m.certify(st, m.now, list), own)
	case st.Form == Fold:
		return lo.Reduce(some, func(acc, v Value, _ int) Value { return m.apply(st.Table, acc, v) }, own)
	case st.Form == Gather || st.Form == Await:
		return m.gather(st, own, some, len(list))
	case len(some) > 0:
		return m.apply(st.Table, some[0], own)
	}
	return own
}

func (m *Meaning) gather(st Statement, own Value, heard []Value, length int) (out Value) {
	n, f := m.Sums(st.From).N, m.Sizes[st.From].F
	var winners []int8 // faults can give two a majority
	for _, v := range heard {
		out.Round, out.A = max(out.Round, v.Round), later(out.A, v.A)
		if 2*lo.CountBy(heard, func(other Value) bool { return other.Peer == v.Peer }) > n {
			winners = lo.Union(winners, []int8{v.Peer})
		}
	}
	if len(winners) == 1 {
		out.Peer = winners[0]
	}
	ayes := lo.CountBy(heard, func(v Value) bool { return m.row(st.Table, v, own).bit })
	out.Bit = [...]bool{2*ayes > n, ayes >= n-f, ayes > len(heard)-ayes, 3*ayes >= length+f+1}[st.Threshold]
	return m.Holds.of(out)
}

func later(a, b First) First {
	if b.Round > a.Round || b.Round == a.Round && b.Bit {
		return b
	}
	return a
}

// certify is the certificate that some signed letters of a round make, or none.
func (m *Meaning) certify(st Statement, round int, list []letter) Value {
	enough := func(v Value) bool {
		count, size := lo.CountBy(list, func(l letter) bool { return l.Value == v }), m.Sums(0)
		return [...]bool{count >= size.Quorum(), 2*count > size.N, count > size.F, count > 0}[st.Threshold]
	}
	latest := lo.Reduce(list, func(a First, l letter, _ int) First { return later(a, l.A) }, First{})
	word, announced := lo.Find(list, func(l letter) bool { return l.some })
	switch {
	case st.Announced && announced:
		return Value{A: First{int8(round), word.Bit}}
	case st.Announced:
	case st.Form == CertifySecond && enough(Value{A: latest}):
		return Value{B: Second{int8(round), latest}}
	case st.Form == CertifyFirst && (enough(Value{Bit: true}) || enough(Value{})):
		return Value{A: First{int8(round), enough(Value{Bit: true})}}
	}
	return Value{}
}

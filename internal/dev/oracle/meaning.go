package oracle

import (
	"maps"
	"math"
	"slices"

	"github.com/samber/lo"
)

// Vectors is a value at each good node.
type Vectors [Roles][3]Value

type flags [Roles][3]bool

// State is all that the rest of a run can depend on.
type State struct {
	X            Vectors
	start, first Vectors // as the iteration found it; as the run did, if a restart can bring that back
	down, ended  flags
	Faulty, gone flags // it has failed on a synchronous or awaited channel; it has crashed so or is stuck, and is down
	environment
}

// An environment is what belongs to no node.
type environment struct {
	signed          [4][2][3]letter // by iteration, form of certificate and sender
	announcers      [4]int8         // by iteration: the leader that may sign
	order           [4]int8         // those that have led in turn, plus one, the latest last
	waiting         [2]parcel
	twice, restarts int8
}

// States is a set, with the fewest missed and forged messages that lead to each member.
type States = costs[State]

type costs[T comparable] map[T]int

func (c costs[T]) add(v T, cost int) {
	if old, ok := c[v]; !ok || cost < old {
		c[v] = cost
	}
}

// Network narrows what may happen to the first role, for a progress property. The zero Network is the paper's.
type Network struct {
	Down             []int // never heard; what they hold is meaningless
	Calm, GoodLeader bool
	Responsive       bool  // with Calm: whether a receiver may go on early
	Settled          bool  // whether no further node fails, as under Calm
	Order            []int // if not nil, the nodes in the order that they lead
}

// Meaning is the literal meaning of a program, for up to four iterations if it has certificates.
type Meaning struct {
	*Program
	Network
	Horizon   int // the last round that is forged
	now, last int
	fuel      int // the work that is left; at 0 a result is meaningless
}

// Meaning is that of a run of k iterations.
func (p *Program) Meaning(k int) *Meaning {
	return &Meaning{Program: p, Horizon: k + 2, last: k, fuel: math.MaxInt}
}

func (m *Meaning) spend() bool {
	m.fuel--
	return m.fuel > 0
}

func (m *Meaning) bind(states States, f func(State) States) States {
	next := States{}
	for s, before := range states {
		if !m.spend() {
			break
		}
		for after, cost := range f(s) {
			next.add(after, before+cost)
		}
	}
	return next
}

// eachNode binds f for each good node of a role in turn.
func (m *Meaning) eachNode(states States, role int, f func(s State, node int) States) States {
	for node := range m.Sizes[role].Good() {
		states = m.bind(states, func(s State) States { return f(s, node) })
	}
	return states
}

// After is the states after k iterations. The inputs are any bits at the first role.
func (m *Meaning) After(k int) States {
	states := m.eachNode(States{{}: 0}, 0, func(s State, node int) States {
		set := s
		set.X[0][node].Bit = true
		if m.Faults.Amnesia > 0 {
			set.first = set.X
		}
		return States{s: 0, set: 0}
	})
	for it := range k {
		states = m.Next(states, it+1)
	}
	return states
}

// Next is one iteration, whose round is now, and the restarts before it.
func (m *Meaning) Next(states States, now int) States {
	m.now = now
	return m.iterate(m.restart(states, now))
}

func (m *Meaning) restart(states States, now int) States {
	for role := 0; role < Roles && now > 1; role++ {
		states = m.eachNode(states, role, func(s State, node int) States {
			if int(s.restarts) == m.Faults.Amnesia || s.X[role][node] == s.first[role][node] {
				return States{s: 0}
			}
			restarted := s
			restarted.X[role][node] = s.first[role][node]
			restarted.restarts++
			return States{s: 0, restarted: 1}
		})
	}
	return states
}

func (m *Meaning) iterate(states States) States {
	return m.bind(states, func(s State) States {
		var here flags
		s.start = s.X
		states := States{s: 0}
		for role := range Roles {
			for node := range m.Sizes[role].Good() {
				here[role][node] = !s.ended[role][node]
			}
			if m.Has(func(st Statement) bool { return st.From == role && st.Weak }) {
				states = m.crash(states, role, here)
			}
		}
		return m.bind(m.run(m.Body, states, here), m.finish)
	})
}

// finish keeps of an iteration what the next one sees. A node that has crashed keeps the state that it began with.
func (m *Meaning) finish(s State) States {
	for role := range Roles {
		for node, v := range s.X[role] {
			if s.down[role][node] {
				v = s.start[role][node]
			}
			if role == 0 && slices.Contains(m.Down, node) {
				v = Value{}
			}
			s.X[role][node] = m.Keeps.of(v)
		}
	}
	s.start, s.twice = Vectors{}, 0
	return States{s: 0}
}

func (m *Meaning) crash(states States, role int, here flags) States {
	return m.eachNode(states, role, func(s State, node int) States {
		crashed := s
		crashed.down[role][node] = s.down[role][node] || here[role][node] && m.Sizes[role].F > 0
		return States{crashed: 0, s: 0}
	})
}

// run is some statements, at the nodes that are here.
func (m *Meaning) run(body []Statement, states States, here flags) States {
	for _, st := range body {
		if st.Weak {
			states = m.crash(states, st.From, here)
		}
		states = m.bind(m.fail(states, st, here), func(s State) States {
			switch st.Form {
			case Branch:
				return m.branch(st, s, here)
			case Choose, Compute:
				return m.local(st, s, here)
			}
			return m.bind(m.comm(st, s, here), m.bury)
		})
	}
	return states
}

func (m *Meaning) operand(s *State, which Operand, role, node int) Value {
	switch {
	case which == Latest:
		return s.X[role][node]
	case which == Start:
		return s.start[role][node]
	case role == 0:
		return m.Holds.of(Value{Bit: m.Finite && m.now == m.last, Round: int8(m.now), Peer: int8(node + 1)})
	}
	return m.Holds.of(Value{Bit: m.Finite && m.now == m.last, Round: int8(m.now)})
}

func (m *Meaning) local(st Statement, start State, here flags) States {
	if st.Coin == Common {
		both := m.sides(st, start, here, 0, 0)
		maps.Copy(both, m.sides(st, start, here, 1, 1))
		return both
	}
	return m.sides(st, start, here, 0, 1)
}

// sides lets each node have the own value if least is 0, and the table's if most is 1.
func (m *Meaning) sides(st Statement, start State, here flags, least, most int) States {
	return m.eachNode(States{start: 0}, st.To, func(s State, node int) States {
		if !here[st.To][node] || s.down[st.To][node] {
			return States{s: 0}
		}
		of := func(which Operand) Value { return m.operand(&start, which, st.To, node) }
		if st.Form == Compute {
			s.X[st.To][node] = m.apply(st.Table, m.apply(st.Table+1, of(Here), of(Start)), of(Latest))
			return States{s: 0}
		}
		other := s
		s.X[st.To][node], other.X[st.To][node] = of(st.Own), m.apply(st.Table, of(st.Msg), of(st.Own))
		return States{[...]State{s, other}[least]: 0, [...]State{s, other}[most]: 0}
	})
}

// branch runs each arm at the nodes that take it, if any do. A node gets the values of the first that it is in, and ends if all of them do.
func (m *Meaning) branch(st Statement, start State, here flags) States {
	states, settled := States{start: 0}, flags{}
	for i, arm := range st.Arms {
		in := m.takers(st, i, &start, here)
		states = m.bind(states, func(before State) States {
			fresh := start
			fresh.environment = before.environment
			return m.bind(m.run(arm.Body, States{fresh: 0}, in), func(out State) States {
				s := before
				s.environment = out.environment
				for r, node := range in.all {
					s.ended[r][node] = (arm.Ends || out.ended[r][node]) && (s.ended[r][node] || !settled[r][node])
					s.down[r][node] = s.down[r][node] || out.down[r][node]
					if !settled[r][node] {
						s.X[r][node] = out.X[r][node]
					}
				}
				return States{s: 0}
			})
		})
		for r, node := range in.all {
			settled[r][node] = true
		}
	}
	return states
}

// takers is the selectors that select an arm and, if there is one, the other roles' nodes.
func (m *Meaning) takers(st Statement, arm int, s *State, here flags) (in flags) {
	var selectors [3]bool
	for node := range m.Sizes[st.From].N {
		selected := m.row(st.Table, s.X[st.From][node], s.start[st.From][node]).arm % len(st.Arms)
		if s.down[st.From][node] {
			selected = len(st.Arms) - 1
		}
		selectors[node] = here[st.From][node] && selected == arm
	}
	if slices.Contains(selectors[:], true) {
		in = here
		in[st.From] = selectors
	}
	return in
}

// all yields the role and the index of each node whose flag is set.
func (f flags) all(yield func(role, node int) bool) {
	for i := range 3 * Roles {
		if f[i/3][i%3] && !yield(i/3, i%3) {
			return
		}
	}
}

func (p *Program) row(t Table, x, y Value) row {
	return t.row(x.Bit, y.Bit, x.Round < y.Round, x.Round > y.Round, p.Follows && x.Round == y.Round+1, x.Peer == y.Peer, x.Peer == 0,
		x.A.Bit, x.A.Round < y.A.Round, x.A.Round == 0, x.B.Round < y.B.Round, y.B.Inner == x.A)
}

func (p *Program) apply(t Table, x, y Value) Value {
	r := p.row(t, x, y)
	return p.Holds.of(Value{
		r.bit, [...]int8{x.Round, y.Round, 0}[r.round], [...]int8{x.Peer, y.Peer, 0}[r.peer], [...]First{x.A, y.A, y.B.Inner}[r.a], [...]Second{x.B, y.B}[r.b],
	})
}

// Outputs is the distinct fields of some states.
func Outputs(states States) []Vectors {
	return lo.Uniq(lo.Map(lo.Keys(states), func(s State, _ int) Vectors { return s.X }))
}

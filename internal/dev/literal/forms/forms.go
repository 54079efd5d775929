// Package forms is for tests only. It is package literal for rounds, peers, tallies and leaders: it draws
// random programs of one role that use them, and gives their meaning twice. Here a round is its true number,
// a peer is its index plus one, and every list that a node may hear is written out.
package forms

import (
	"cmp"
	"slices"

	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/netwk"
)

// Value is what every variable holds.
type Value struct {
	Round, Peer int
	Bit         bool
}

// A relation is all that a program may learn of two values.
type relation struct {
	order                       int // of the rounds, from 0 to 2
	follows, same, nobody, a, b bool
}

func (r relation) index() (i int) {
	for _, bit := range []bool{r.follows, r.same, r.nobody, r.a, r.b} {
		if i *= 2; bit {
			i++
		}
	}
	return 3*i + r.order
}

// A Table is a random function of two values. It takes a round and a peer from either or from neither.
type Table [96]struct {
	round, peer int
	bit         bool
}

// Step is a let. Its variable is the next one, after x and here, which is Now with Self.
type Step struct {
	Form      string // fold, gather, tell, lead or choose; lead is a Lead and a Tell
	A, B      int    // variables: the message, and the receiver's own
	Signed    bool
	Addressed bool // to the peer of variable A
	Threshold int  // which comparison a gather makes
	Table     Table
}

// Program is a body with its size. Its one field is x.
type Program struct {
	Size    netwk.Size
	Steps   []Step
	Out     [2]Table
	Watch   Table // for a monitor
	Follows bool  // whether its functions ask that
	// Which of Round and Peer the field holds, and which a message holds.
	Keeps, Sends Parts
}

// Parts says which parts of a value a type has.
type Parts struct{ Round, Peer bool }

func (parts Parts) of(v Value) Value {
	if !parts.Round {
		v.Round = 0
	}
	if !parts.Peer {
		v.Peer = 0
	}
	return v
}

// ForgesRounds reports whether Byzantine nodes can make up a round.
func (p *Program) ForgesRounds() bool {
	return p.Size.B > 0 && p.Sends.Round && slices.ContainsFunc(p.Steps, func(s Step) bool { return s.Form != "choose" })
}

func (p *Program) relate(a, b Value) relation {
	return relation{1 + cmp.Compare(a.Round, b.Round), p.Follows && a.Round == b.Round+1, a.Peer == b.Peer, a.Peer == 0, a.Bit, b.Bit}
}

func (p *Program) apply(t *Table, a, b Value) Value {
	row := t[p.relate(a, b).index()]
	return Value{[]int{a.Round, b.Round, 0}[row.round], []int{a.Peer, b.Peer, 0}[row.peer], row.bit}
}

func drawTable(draw literal.Draw) (t Table) {
	for i := range t {
		t[i].round, t[i].peer, t[i].bit = draw(9)/4, draw(9)/4, draw(2) == 1
	}
	return t
}

// Random draws a program with up to three good nodes, for which the literal meaning of k iterations is quick.
// It satisfies want, unless that is nil.
func Random(draw literal.Draw, k int, want func(*Program) bool) *Program {
	for {
		good, b := 1+draw(3), draw(5)/2
		b = min(b, 4-good)
		p := &Program{
			Size: netwk.Size{N: good + b, F: b + draw(2), B: b}, Follows: draw(3) == 0,
			Out: [2]Table{drawTable(draw), drawTable(draw)}, Watch: drawTable(draw),
			Keeps: []Parts{{true, true}, {true, false}, {false, true}}[draw(3)], Sends: Parts{true, true},
		}
		if b > 0 {
			p.Sends = []Parts{{true, false}, {false, true}, {false, true}}[draw(3)]
		}
		for i := range 1 + draw(2) {
			s := Step{Form: []string{"fold", "gather", "gather", "tell", "lead", "choose"}[draw(6)], A: draw(i + 2), B: draw(i + 2), Table: drawTable(draw), Threshold: draw(4)}
			if s.Form == "fold" || s.Form == "gather" {
				s.Signed, s.Addressed = draw(2) == 0, draw(3) == 0
			}
			p.Steps = append(p.Steps, s)
		}
		if want != nil && !want(p) {
			continue
		}
		m := &Meaning{Program: p, Horizon: k + 2, fuel: 60_000}
		states := m.Start()
		for it := range k {
			states = m.Next(states, it+1, Network{})
		}
		if m.fuel > 0 {
			return p
		}
	}
}

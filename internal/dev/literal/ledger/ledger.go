// Package ledger is for tests only. It is package literal for certificates. Here liars hold no certificate: they hold
// every message that a good node has ever signed, and make one from those each time that they want to show it.
package ledger

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/netwk"
)

// First is a certificate of a bit. It is none if its round is 0.
type First struct {
	Round int
	Bit   bool
}

// Second is a certificate that has a First in its claim.
type Second struct {
	Round int
	Inner First
}

// Value is what every variable holds.
type Value struct {
	Bit bool
	A   First
	B   Second
}

// A Table is a random function of two values. It takes each certificate from either, or from a claim.
type Table [64]struct {
	a, b int
	bit  bool
}

// row picks by all that a program may learn of two values, given how their rounds compare.
func (t *Table) row(facts ...bool) (a, b int, bit bool) {
	i := 0
	for _, fact := range facts {
		i = (5*i + lo.Ternary(fact, 1, 0)) % 61
	}
	return t[i].a, t[i].b, t[i].bit
}

func (t *Table) apply(x, y Value) Value {
	a, b, bit := t.row(x.Bit, y.Bit, x.A.Bit, y.A.Bit, x.A.Round < y.A.Round, x.A.Round == 0, x.B.Round < y.B.Round, y.B.Inner == x.A, y.A.Round < y.B.Round)
	return Value{bit, []First{x.A, y.A, y.B.Inner}[a], []Second{x.B, y.B}[b]}
}

// Step gives each node a value, which it combines with its own.
type Step struct {
	// Form is first, which certifies bits; second, which certifies the latest First; lead, which tells a leader's
	// value; or gather, which takes the latest First.
	Form      string
	Threshold int
	Table     Table
}

// Program is a body with its size.
type Program struct {
	Size  netwk.Size
	Steps []Step
	Watch Table
}

// Breaks is a random invariant's failure, at one node.
func (p *Program) Breaks(v Value) bool { return v.A.Round > 0 && p.Watch.apply(v, v).Bit }

// Random draws a program with a liar or two, whose literal meaning is quick for k iterations.
func Random(draw literal.Draw, k int) *Program {
	for {
		good, b := 1+draw(3), 1+draw(4)/3
		p := &Program{Size: netwk.Size{N: good + b, F: min(b+draw(4)/3, good+b-1), B: b}, Watch: drawTable(draw)}
		forms := []string{"first", []string{"lead", "gather"}[draw(2)], "second"}[:2+draw(2)]
		for len(forms) > 0 {
			i := draw(len(forms))
			p.Steps, forms = append(p.Steps, Step{forms[i], draw(3), drawTable(draw)}), slices.Delete(forms, i, i+1)
		}
		m := &Meaning{Program: p, Fuel: 40_000}
		if m.After(k); m.Fuel > 0 {
			return p
		}
	}
}

func drawTable(draw literal.Draw) (t Table) {
	for i := range t {
		t[i].a, t[i].b, t[i].bit = []int{0, 1, 1, 1, 2}[draw(5)], min(draw(3), 1), draw(2) == 1
	}
	return t
}

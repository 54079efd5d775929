// Package network is what a program assumes of its network, beyond one receiver's list, which is package netwk. It says which
// faults a program is under (faults.go), keeps a run within their budgets (budget.go), lists what they can do to one receiver
// (deviation.go), and has netwk's rule as constraints for a solver (rule.go).
package network

import "github.com/lockstep/lockstep/netwk"

// A Quantity is a number that the rule speaks of.
type Quantity struct {
	Symbol Symbol
	Class  int // of messages, for Sent, Heard and Forged
}

// Symbol is the kind of a Quantity.
type Symbol int

// The size of the senders' role, and the copies of one class of messages.
const (
	N Symbol = iota
	F
	B
	Sent   // by good nodes
	Sure   // those of them whose senders are not failing
	Heard  // by the receiver at hand
	Forged // for that receiver
)

// A Constraint says that one sum is at most another.
type Constraint struct{ Small, Large []Quantity }

// Rule is netwk.Quota as linear constraints: a receiver may hear a multiset if some Forged counts meet them all.
func Rule(d netwk.Delivery, classes int) (rule []Constraint) {
	var heard, forged []Quantity
	for class := range classes {
		heard, forged = append(heard, Quantity{Heard, class}), append(forged, Quantity{Forged, class})
		rule = append(rule, Constraint{[]Quantity{{Heard, class}}, []Quantity{{Sent, class}, {Forged, class}}})
		if d.Synchronous {
			rule = append(rule, Constraint{[]Quantity{{Sure, class}, {Forged, class}}, []Quantity{{Heard, class}}})
		}
	}
	if !d.Lossy && !d.Synchronous {
		rule = append(rule, Constraint{[]Quantity{{Symbol: N}}, append(heard, Quantity{Symbol: F})})
	}
	return append(rule, Constraint{forged, []Quantity{{Symbol: B}}})
}

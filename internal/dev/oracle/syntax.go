// Package oracle is for tests only. It draws random programs that mix all the forms of Sync, and gives their meaning twice: as
// a protocol for the product, and literally. The literal meaning lowers nothing and shares no code with the product. In it a round
// is its true number, a peer is its index plus one, a branch is a walk down a tree, and each list that a node may hear is written
// out. Liars hold no certificate, but every message that a good node has signed.
package oracle

import (
	"math/rand/v2"
	"slices"

	"github.com/lockstep/lockstep/netwk"
)

// Roles is the number of roles. Peers, liars and signatures are those of the first, which has up to three good nodes.
const Roles = 3

// Value is what each variable holds.
type Value struct {
	Bit         bool
	Round, Peer int8
	A           First
	B           Second
}

// First is a certificate of a bit. It is none if its round is 0.
type First struct {
	Round int8
	Bit   bool
}

// Second is a certificate that has a First as its claim.
type Second struct {
	Round int8
	Inner First
}

// Parts says which parts of a Value a type has, besides the bit.
type Parts struct{ Round, Peer, Certs bool }

func (parts Parts) of(v Value) Value {
	kept := Value{Bit: v.Bit}
	if parts.Round {
		kept.Round = v.Round
	}
	if parts.Peer {
		kept.Peer = v.Peer
	}
	if parts.Certs {
		kept.A, kept.B = v.A, v.B
	}
	return kept
}

// A Table is a random function of two values.
type Table uint64

// A row says where each part of a result comes from: the first value, the second, or neither.
type row struct {
	bit               bool
	round, peer, a, b int
	arm               int
}

// row picks by all that a program may learn of two values.
func (t Table) row(facts ...bool) row {
	var index uint64
	for i, fact := range facts {
		if fact {
			index |= 1 << i
		}
	}
	r := rand.NewPCG(uint64(t), index).Uint64()
	pick := func(n uint64) int {
		digit := r % n
		r /= n
		return int(digit)
	}
	return row{pick(2) == 1, pick(9) / 4, pick(9) / 4, pick(9) / 4, pick(2), pick(6)}
}

// Form is the kind of a statement.
type Form int

// The forms. Each gives the nodes of one role their next value, but for a branch.
const (
	Fold          Form = iota
	Choose             // between the own value and the table's
	Gather             // counts the messages of which the table has the bit
	Tell               // from each node whose message has the bit
	Lead               // a Lead and a Tell
	CertifyFirst       // of bits
	CertifySecond      // of the latest First
	Compute            // the table of all three operands
	Branch
	Await // a Gather that waits until its result has the bit
)

// Operand is one of the values that a node has.
type Operand int

// The operands.
const (
	Latest Operand = iota // as the last statement left it
	Start                 // as the iteration found it
	Here                  // Now and Self
)

// Statement is one step, or a branch.
type Statement struct {
	Form      Form
	Name      string
	Place     int // in the order of the text
	From, To  int
	Msg, Own  Operand
	Table     Table
	Threshold int // which comparison a tally is put to

	Bare, Signed, Addressed bool // only the bit is sent; WithSender; To the peer of Msg
	Weak, Lossy             bool // the link. The last arm of a weak branch is its default

	Synchronous       bool
	InTurn, Announced bool // a Lead is a Rotate; a CertifyFirst is a Lead and an Announce

	Coin Coin // of a Choose

	Told []int
	Arms []Arm
}

// Coin says whether a Choose is a toss. Two of its three sides give the own value.
type Coin int

// The coins.
const (
	Local Coin = iota + 1
	Common
)

// Arm is one alternative of a branch.
type Arm struct {
	Label int
	Body  []Statement
	Ends  bool
}

// Faults is the budgets of a weaker network, on every channel and node. At most two messages wait.
type Faults struct {
	Lossy, Omission          bool
	Late, Duplicate, Amnesia int
}

// Program is a body with its sizes. Each role has one field.
type Program struct {
	Sizes        [Roles]netwk.Size
	Holds, Keeps Parts // of a variable, and of a field
	Follows      bool  // whether its functions ask that
	Body         []Statement
	Watch        Table // for the properties
	Faults       Faults
	Weights      []int // of the first role, whose F is then a weight
	Lively       bool  // whether it has the properties of liveness
	Cut          bool  // whether the link between the first role's first two nodes is down
	Finite       bool  // whether its runs end, and Here has the bit in the last iteration
}

// Has reports whether some statement, at any depth, satisfies f.
func (p *Program) Has(f func(Statement) bool) bool { return slices.ContainsFunc(flatten(p.Body), f) }

func flatten(body []Statement) (all []Statement) {
	for _, s := range body {
		all = append(all, s)
		for _, arm := range s.Arms {
			all = append(all, flatten(arm.Body)...)
		}
	}
	return all
}

// ForgesRounds reports whether liars can make up a round.
func (p *Program) ForgesRounds() bool {
	return p.Sizes[0].B > 0 && p.Holds.Round && p.Has(func(s Statement) bool { return s.From == 0 && s.sendsValues() && !s.Bare })
}

func (s Statement) sendsValues() bool {
	return s.Form == Fold || s.Form == Gather || s.Form == Await || s.tells()
}
func (s Statement) tells() bool     { return s.Form == Tell || s.Form == Lead }
func (s Statement) certifies() bool { return s.Form == CertifyFirst || s.Form == CertifySecond }
func (s Statement) led() bool       { return s.Form == Lead || s.Announced }

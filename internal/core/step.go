package core

import (
	"iter"
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// StepKind is the form of a step.
type StepKind uint8

// The kinds of step.
const (
	Comm   StepKind = iota // each receiver folds a list that the Delivery allows
	Choice                 // each node gets any one of its Options
	Lead                   // all nodes get the same index, and learn whether it is their own
)

// Coin says whether chance makes a choice. Only the odds of liveness tell that from any other.
type Coin uint8

// The coins.
const (
	NoCoin     Coin = iota
	LocalCoin       // each node tosses its own
	CommonCoin      // all nodes get the same value
)

// Envelope is a message in transit.
type Envelope = netwk.Envelope[any]

// Step is one let of the normal form.
type Step struct {
	Kind     StepKind
	Name     string // no other step has it
	Label    string // its name in session types, which steps in different arms may share
	Pos      Pos
	From, To int // roles; without messages, both are the role that takes the step
	Result   *Expr
	Domain   []any // a choice's values, or what a Byzantine sender forges, with no Round or Cert but the zero ones
	Own      *Expr // the receiver's value that a fold is given, or the Set that a choice is from, or nil
	Coin     Coin  // of a choice

	// Of a comm.
	Delivery netwk.Delivery
	Size     netwk.Size // of the sending role, as a tally shows it
	Msg      *Expr
	Init     *Expr // nil if Fold takes a whole tally
	Fold     *Func // of the receiver's value, the accumulator and a message
	Enough   *Func // of the accumulator: whether waiting for more is pointless; may be nil
	Tells    *Expr // of a Tell, whose Fold takes the first message that is not None: where a node speaks
	Dropped  Marks // those that were lost on the way to Msg
	Declared bool  // whether Domain is the author's, and so may leave out values of the type
	Link     Link
	Cuts     [][]int // by receiver: the senders that cannot reach it; nil if all can reach all
	Stake            // of the sending role
	Post
	Flow
	Timing
}

// Link is what an author says of a channel's failures.
type Link uint8

// The links, as package sync describes them.
const (
	Unreliable Link = iota
	Reliable
	Weak
	Lossy
	Synchronous
)

// Flow says who takes part in a step. Its expressions are tokens: true at a node that does, and else idle.
// They are nil in a step that all take part in.
type Flow struct {
	Speaks, Hears *Expr
	Crash         bool // whether it is the choice of a node to crash there
	// Twin is not 0 for sends that are one to their sender, and is the same for all of those.
	Twin int

	// Of a step that carries a label.
	Labels  []any       // those that its senders can select
	Default any         // nil if the branch is strongly reliable
	Due     *Expr       // where the sender has come to the branch, crashed or not
	Selects []Selection // one for each arm that the step is in
}

// Selection is a branch as its selector sees it.
type Selection struct {
	Due, Label *Expr
	Labels     []any
}

// Post is what a comm wraps around the author's message.
type Post struct {
	Content  reflect.Type // of the author's message
	Listed   []any        // the contents that are forged, if the author lists them
	Contents []any        // those that are forged, listed or derived
	// Wrap, if not nil, turns contents into the messages that carry them, with the one that says nothing.
	Wrap func(p *Program, contents []any) []any
	// Stamp, if not nil, writes a sender into a message.
	Stamp func(message any, from int) any
	// Address, if not nil, is what one receiver gets of a message. It gets Nothing's if it is no addressee.
	Address    func(message any, to int) any
	Addressees reflect.Type // their role
	// Leader is the place, plus one, of the Lead step whose leader alone may say more than nothing.
	Leader int
	// ForgesRounds says that the forgeries are derived, and hold rounds.
	ForgesRounds bool
	Longest      int // if not 0, the most elements that are forged in a List
	// Shows lists the types of the certificates in the forgeries, if those are derived.
	Shows []reflect.Type
	// Round makes the round of the certificates that the step gives, if it gives any.
	Round    func(number int, watch *value.Watch) any
	OwnLists int // how many types' own lists the derivation used
}

// Options lists the values that a node may get in a choice or a Lead, given its Own.
func (s *Step) Options(own any) []any {
	if value.IsIdle(own) {
		return []any{own}
	}
	if len(s.Domain) > 0 {
		return s.Domain
	}
	options := value.Parts(own)
	if len(options) == 0 {
		Failf(s.Pos, "choice %q is from an empty set; give it an Option, with None for no choice", s.Name)
	}
	return options
}

// Bind is the result at a node that has got v in a choice or a Lead.
func (s *Step) Bind(v any, node int) any {
	if s.Kind == Lead {
		return v == node
	}
	return v
}

// Nothing is the message that says nothing, on a channel that is addressed or led.
func (s *Step) Nothing() any { return reflect.Zero(s.Msg.Type).Interface() }

// Open is what a receiver's fold is given of a message.
func (s *Step) Open(message any, to int) any {
	if s.Address == nil || value.IsIdle(message) {
		return message
	}
	return s.Address(message, to)
}

// Hear is the result of folding a list of messages at a receiver.
func (s *Step) Hear(own, init any, messages []any, to int) any {
	if s.Waits && len(messages) < s.LeastAt(to) {
		return value.Idle{}
	}
	if s.Address != nil {
		messages = lo.Map(messages, func(m any, _ int) any { return s.Open(m, to) })
	}
	if s.Fold.Gather == nil {
		return s.Fold.FoldAll(own, init, messages)
	}
	var entries []counts.Entry
	for _, m := range messages {
		i := 0
		for i < len(entries) && entries[i].Value != m {
			i++
		}
		if i == len(entries) {
			entries = append(entries, counts.Entry{Value: m})
		}
		entries[i].Copies.Value++
	}
	slices.SortFunc(entries, func(a, b counts.Entry) int { return value.Compare(a.Value, b.Value) })
	return s.Fold.Tally(own, s.Multiset(entries))
}

// Multiset is the tally of some messages on s.
func (s *Step) Multiset(entries []counts.Entry) *counts.Multiset {
	size := s.Size
	if s.Weights != nil {
		size = s.Sums
	}
	both := &struct { // one allocation
		counts.Multiset
		judge counts.Judge
	}{counts.Multiset{Entries: entries, N: counts.Form{Value: size.N}, F: counts.Form{Value: size.F}}, counts.Judge{Down: size.N, Up: size.N}}
	both.Judge = &both.judge
	return &both.Multiset
}

// Redact is a message as it travels to one receiver: whole if that is an addressee, and else Nothing.
func (s *Step) Redact(message any, to int) any {
	if s.Address != nil && s.Open(message, to) == s.Address(s.Nothing(), to) {
		return s.Nothing()
	}
	return message
}

// Lists is the lists that a receiver may hear from an inbox, which has what is forged in it.
func (s *Step) Lists(inbox []any) iter.Seq[[]any] {
	n := s.Delivery.Senders.N
	return netwk.Async(netwk.Size{N: n, F: n - s.Delivery.Least()}, inbox).All()
}

// MayIdle reports whether a step's messages, or a choice's values, can be idle.
func (s *Step) MayIdle() bool { return s.Speaks != nil || s.Kind == Choice && s.Hears != nil }

// Certifies reports whether the result of s is a certificate.
func (s *Step) Certifies() bool { return s.Fold != nil && s.Fold.Certifies }

// Sends reports whether the nodes of a role send in s.
func (s *Step) Sends(role int) bool { return s.Kind == Comm && s.From == role }

// Carries reports whether s takes messages from one role to another.
func (s *Step) Carries(from, to int) bool { return s.Sends(from) && s.To == to }

// Payload is the type of a comm's messages, of a choice's values, or of a leader's index.
func (s *Step) Payload() reflect.Type {
	switch s.Kind {
	case Comm:
		return s.Msg.Type
	case Lead:
		return reflect.TypeFor[int]()
	}
	return s.Result.Type
}

// Channels lists the comms.
func (p *Program) Channels() []Step {
	return lo.Filter(p.Steps, func(s Step, _ int) bool { return s.Kind == Comm })
}

// Spoken is the messages that are not idle.
func Spoken(messages []any) []any {
	return lo.Reject(messages, func(m any, _ int) bool { return value.IsIdle(m) })
}

// Vouch is what a receiver takes a message for, knowing who sent it and who leads.
func (s *Step) Vouch(message any, from, leader int) any {
	switch {
	case value.IsIdle(message):
	case s.Leader > 0 && from != leader:
		return s.Nothing()
	case s.Stamp != nil:
		return s.Stamp(message, from)
	}
	return message
}

// Wrapped is the messages that carry some contents.
func (s *Step) Wrapped(p *Program, contents []any) []any {
	if s.Wrap == nil {
		return contents
	}
	return s.Wrap(p, contents)
}

// Certify is the certificate that some messages make on s, or nil if they make none. Iterations count from 1.
func (s *Step) Certify(iteration int, messages []any) any {
	return lo.FirstOrEmpty(value.Certs(s.Hear(s.Round(iteration, nil), nil, messages, s.Loneliest())))
}

// Liars lists the Byzantine senders of s.
func (s *Step) Liars() []int { return lo.RangeFrom(s.Size.Good(), s.Size.B) }

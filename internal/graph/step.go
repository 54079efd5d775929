package graph

import (
	"reflect"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/netwk"
)

// StepKind is the form of a step.
type StepKind uint8

// The kinds of step.
const (
	Comm   StepKind = iota // each receiver folds a list that the Delivery allows
	Choice                 // each node gets any one value of the Domain
)

// Envelope is a message in transit.
type Envelope = netwk.Envelope[any]

// Step is one let of the normal form.
type Step struct {
	Kind     StepKind
	Name     string
	Pos      Pos
	From, To int // roles; without messages, both are the role that takes the step
	Result   *Expr
	Domain   []any // a choice's values, or what a Byzantine sender forges

	// Of a comm.
	Delivery netwk.Delivery
	Msg      *Expr
	Init     *Expr
	Own      *Expr // the receiver's value that the fold is given, or nil
	Fold     *Func // of the receiver's value, the accumulator and a message
	Enough   *Func // of the accumulator: whether waiting for more is pointless; may be nil
	Declared bool  // whether Domain is the author's, and so may leave out values of the type
}

// Sends reports whether the nodes of a role send in s.
func (s *Step) Sends(role int) bool { return s.Kind == Comm && s.From == role }

// Carries reports whether s takes messages from one role to another.
func (s *Step) Carries(from, to int) bool { return s.Sends(from) && s.To == to }

// Payload is the type of a comm's messages, or of a choice's values.
func (s *Step) Payload() reflect.Type {
	if s.Kind == Comm {
		return s.Msg.Type
	}
	return s.Result.Type
}

// Channels lists the comms.
func (p *Program) Channels() []Step {
	return lo.Filter(p.Steps, func(s Step, _ int) bool { return s.Kind == Comm })
}

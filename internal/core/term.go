package core

import "slices"

// Term is one item of a global type: a step, a branch, or with no Steps the end of the session.
type Term struct {
	Steps []int // of a branch: one for each role that is told
	Arms  []Arm
}

// Arm is one alternative of a branch.
type Arm struct {
	Label any
	Body  []Term
}

// MayEnd reports whether the session can end in t.
func (t Term) MayEnd() bool {
	return t.Steps == nil || slices.ContainsFunc(t.Arms, func(a Arm) bool { return slices.ContainsFunc(a.Body, Term.MayEnd) })
}

// Action is one prefix of a local type. A step without messages counts as a receive.
type Action struct {
	Step    int
	Receive bool
}

// LocalTerm is one item of a local type.
type LocalTerm struct {
	Action
	End  bool
	Told []int // of a selection: the roles
	Arms []LocalArm
}

// LocalArm is one alternative of a selection or an offer.
type LocalArm struct {
	Label any
	Body  []LocalTerm
}

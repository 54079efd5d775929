package core

// Timing is what a step needs where receivers can tell a crash from a delay, or leaders take turns.
type Timing struct {
	Presence *Expr // of a comm: a Presence at each sender; nil if all are Sure
	Waits    bool  // whether a receiver can be stuck here for good. Its result is then idle
	Awaits   bool  // whether that may be so even with n − f messages
	Faulty   *Expr // of a choice to fail within the role's budget: whether the node has failed before
	Turn     *Expr // of a Lead in turn: Due, or at a node that has not led yet the turns that are left for such nodes, or 0
}

// Due is the Turn of the node that must lead.
const Due = -1

// Presence is what becomes of a good node's message.
type Presence int

// The presences.
const (
	Sure   Presence = iota // it arrives: in time if the channel is synchronous, and else in the end
	Unsure                 // its sender is failing, so each receiver may get it or not
	Absent                 // its sender has crashed or is stuck
)

// PresenceOf is the value of a step's Presence, which is nil if the step has none.
func PresenceOf(v any) Presence {
	presence, _ := v.(Presence)
	return presence
}

// BySender reports whether it takes more than the messages' values to say what a receiver may hear on s.
func (s *Step) BySender() bool {
	return s.Presence != nil || s.Waits || s.Weights != nil || s.Delivery.Synchronous || s.Cuts != nil
}

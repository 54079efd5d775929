package async

import (
	"fmt"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// Label is a global label of Definition 4.8, or a node's choice.
type Label struct {
	Kind      Kind
	Iteration int    // from 1; each iteration has channels of its own
	Channel   string // or the name of a choice
	Role      string // of the node that acts
	Node      int
	To        int       // byz_send: the receiver; late: the iteration that the message was sent in
	Value     any       // send, byz_send and choose
	Heard     []Message // receive and assemble: the list, in the order that it is folded
}

// Message is a value with the index of its sender.
type Message struct {
	From  int
	Value any
}

// String prints l as "replica2 sends true on vote in iteration 1".
func (l Label) String() string {
	who, what := fmt.Sprint(value.Printable(l.Role), l.Node), value.Format(l.Value)
	heard := "[" + strings.Join(lo.Map(l.Heard, func(m Message, _ int) string { return fmt.Sprint(value.Format(m.Value), " from ", m.From) }), ", ") + "]"
	switch l.Kind {
	case KindSend:
		what = "sends " + what
	case KindByzSend:
		what = fmt.Sprintf("forges %s for node %d", what, l.To)
	case KindChoose:
		what = "chooses " + what
	case KindRestart:
		return fmt.Sprintf("%s restarts before iteration %d", who, l.Iteration)
	case KindLate:
		what = fmt.Sprintf("gets %s of iteration %d", heard, l.To)
	case KindAssemble:
		who, what = "a liar", "assembles "+heard
	default:
		what = "receives " + heard
	}
	return fmt.Sprintf("%s %s on %s in iteration %d", who, what, value.Printable(l.Channel), l.Iteration)
}

type facts = core.Handle[*bigstep.Facts]

// Trace is a run of a model: its inputs, its steps, and what the nodes returned. It may end early.
type Trace struct {
	facts
	model  sync.AnyModel
	labels []Label
}

func (t *Trace) inner() *bigstep.Facts { return core.Open(t.facts) }

// Violation is the property that t was saved as a counterexample to, or "".
func (t *Trace) Violation() string { return t.inner().Property }

// Model is the model that t is a run of.
func (t *Trace) Model() sync.AnyModel { return t.model }

// Iterations is the number of iterations that the run was set to have.
func (t *Trace) Iterations() int { return len(t.inner().Outputs) }

// Labels is the steps in order. The caller must not change them.
func (t *Trace) Labels() []Label { return t.labels }

// With is a copy of t that has other steps.
func (t *Trace) With(labels []Label) *Trace {
	labels = slices.Clone(labels)
	for i := range labels {
		labels[i].Heard = slices.Clone(labels[i].Heard)
	}
	return &Trace{core.Hold(t.inner().Clone()), t.model, labels}
}

// OfNode is filter_i of Definition 4.9 for a good node: the steps that it takes.
func (t *Trace) OfNode(role string, index int) []Label {
	return lo.Filter(t.labels, func(l Label, _ int) bool { return l.Role == role && l.Node == index })
}

// OfChannel is filter_i of Definition 4.9 for a channel: the steps on it.
func (t *Trace) OfChannel(iteration int, name string) []Label {
	return lo.Filter(t.labels, func(l Label, _ int) bool { return l.Iteration == iteration && l.Channel == name })
}

// GoString is String on lines of its own, for test frameworks that show the values they drew.
func (t *Trace) GoString() string { return "\n" + t.String() }

// String lists the steps, one a line.
func (t *Trace) String() string {
	var b strings.Builder
	for i, l := range t.labels {
		fmt.Fprintf(&b, "%3d  %v\n", i+1, l)
	}
	return b.String()
}

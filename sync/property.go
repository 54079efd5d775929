package sync

import (
	"errors"
	"reflect"
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Property is a claim about a protocol.
type Property struct{ inner *core.Property }

// Named is p under another name.
func (p Property) Named(name string) Property {
	q := *p.inner
	q.Name = name
	return Property{&q}
}

// OnRequest is p, checked only when it is asked for by name.
func (p Property) OnRequest() Property {
	q := *p.inner
	q.OnRequest = true
	return Property{&q}
}

var errFalse = errors.New("it is false in this state")

// Always claims that holds is true of the input, and of the output of every iteration. [World.Because] gives
// a reason when it is not.
func Always(name string, holds func(w World) bool) Property {
	return Monitor(name, nil, func(nothing struct{}, w World) (struct{}, error) {
		if holds(w) {
			return nothing, nil
		}
		if why := w.reason.Load(); why != nil {
			return nothing, errors.New(*why)
		}
		return nothing, errFalse
	})
}

// Monitor is a safety property that remembers something from one iteration to the next. start sees the
// input, and step sees each output in turn. If start is nil, step sees the input too, with the zero M.
// An error from either is a violation, and ends its story. The less that M tells apart, the faster the check.
func Monitor[M comparable](name string, start func(w World) (M, error), step func(memory M, w World) (M, error)) Property {
	p := &core.Property{Name: name, Pos: core.Here(), Kind: core.Safety}
	if err := value.Validate(reflect.TypeFor[M]()); err != nil {
		core.Failf(p.Pos, "the memory of property %s: %v", name, err)
	}
	if start == nil {
		start = func(w World) (zero M, _ error) { return step(zero, w) }
	}
	p.Start = func(inner core.World) (any, error) {
		w, judge := lend(inner)
		defer judge.End()
		return start(w)
	}
	p.Step = func(memory any, inner core.World) (any, error) {
		w, judge := lend(inner)
		defer judge.End()
		next, err := step(memory.(M), w)
		if next == memory.(M) {
			return memory, err
		}
		return next, err
	}
	return Property{p}
}

// Reachable claims that goal is true of some input or output. Put one beside each safety property,
// so that a protocol that does nothing cannot pass.
func Reachable(name string, goal func(w World) bool) Property {
	return Property{goalProperty(name, core.Reachability, goal)}
}

func goalProperty(name string, kind core.Kind, goal func(World) bool) *core.Property {
	return &core.Property{Name: name, Pos: core.Here(), Kind: kind, Goal: func(inner core.World) bool {
		w, judge := lend(inner)
		defer judge.End()
		return goal(w)
	}}
}

// Progress claims that from every reachable world, and whichever tolerated set of nodes has crashed
// there, goal is true of the live nodes after one of the next within iterations.
//
// It assumes that the network is calm from then on: live nodes hear all live good nodes. Byzantine
// nodes go on forging and count against f, and [Choose] gives any value unless [Chooses] or [OneChooses] restricts it.
// If the protocol runs once, nodes crash at any moment of that run, and each receiver may hear or miss them at each step.
func Progress(name string, within int, goal func(w World) bool, assume ...Assumption) Property {
	p := goalProperty(name, core.Progress, goal)
	p.Within = within
	for _, a := range assume {
		switch {
		case a.choice != nil && a.choice.One && slices.ContainsFunc(p.Choices, func(c core.Settled) bool { return c.One }):
			core.Failf(p.Pos, "property %s has more than one OneChooses", name)
		case a.choice != nil:
			p.Choices = append(p.Choices, *a.choice)
		case a.goodLeader:
			p.GoodLeader = true
		case a.up != nil && !slices.Contains(p.Up, a.up):
			p.Up = append(p.Up, a.up)
		case a.trusted != nil && p.Trusted != nil:
			core.Failf(p.Pos, "property %s has more than one OneHeard", name)
		case a.trusted != nil:
			p.Trusted = a.trusted
		}
	}
	return Property{p}
}

// Assumption changes what [Progress] assumes.
type Assumption struct {
	up, trusted reflect.Type
	goodLeader  bool
	choice      *core.Settled
}

// Up assumes that no good node of R crashes.
func Up[R any]() Assumption { return Assumption{up: reflect.TypeFor[R]()} }

// OneHeard replaces the calm network by a weaker assumption: some one live node of R, and it may be any,
// is always heard. Other messages are missed as before.
func OneHeard[R any]() Assumption { return Assumption{trusted: reflect.TypeFor[R]()} }

// GoodLeader assumes that each [Lead] picks a live good node. Without it, any may be crashed or Byzantine.
func GoodLeader() Assumption { return Assumption{goodLeader: true} }

// Chooses assumes that each node gets one of vs in the named [Choose] or [ChooseFrom], as when no timeout fires.
// It is an error for a node to have none of them among its options.
func Chooses[T comparable](choice string, vs ...T) Assumption {
	return Assumption{choice: &core.Settled{Name: choice, Values: value.Box(vs)}}
}

// OneChooses assumes that an election has settled: some one live node, which may be any that has not come to an
// [End], gets v in the named choice every time, and no other node does.
func OneChooses[T comparable](choice string, v T) Assumption {
	return Assumption{choice: &core.Settled{Name: choice, Values: []any{v}, One: true}}
}

package sync

import (
	"reflect"
	"slices"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/lower"
	"github.com/lockstep/lockstep/internal/value"
)

// Arm is one alternative of a [Branch].
type Arm[L comparable, T any] struct {
	label    L
	body     Prog[T]
	fallback bool
}

// Case is the arm that runs body when its label is selected.
func Case[L comparable, T any](label L, body func(s *Scope) Prog[T]) Arm[L, T] {
	if body == nil {
		core.Failf(core.Here(), "the arm has no body")
	}
	return Arm[L, T]{label: label, body: Do(body)}
}

// OnCrash is a [Case] that is also the default: it is taken when the selector has crashed for good.
func OnCrash[L comparable, T any](label L, body func(s *Scope) Prog[T]) Arm[L, T] {
	arm := Case(label, body)
	arm.fallback = true
	return arm
}

// Branch has the node of S select a label, and tell role R. Both then run that label's arm, whose result is the
// branch's (Torres, section 2.2). Any other role must do the same in each arm, until a branch within tells it.
// Build compares such a role's channels and choices, which must come in one order in all arms. It cannot compare
// functions, so a check refuses other values.
//
// With an [OnCrash] arm the branch is weakly reliable: either role may fail, and the label reaches all of R or
// none. A selector that has crashed sends nothing from then on, and keeps the state that it began the iteration
// with. Without such an arm the branch is strongly reliable, and Build refuses it unless both roles have f = 0.
//
// If S has several nodes, each selects for a session of its own, and S needs b = 0, and f = 0 or f = n. Those with
// one label run its arm together. R runs each arm that any of them selects, and its result is that of the first of
// these, in the order given. It ends when all sessions have.
func Branch[R, S any, L comparable, T any](name string, label At[S, L], arms ...Arm[L, T]) Prog[T] {
	pos := core.Here()
	fork := lower.Fork{Name: name, Pos: pos, Label: label.expr, Fold: foldOf(Set[L].With), Empty: Set[L]{}}
	for _, arm := range arms {
		if slices.Contains(fork.Labels, any(arm.label)) || arm.fallback && fork.Default != nil {
			core.Failf(pos, "branch %q has two arms for the label %s, or two for a crash", name, value.Format(arm.label))
		}
		fork.Labels = append(fork.Labels, arm.label)
		if arm.fallback {
			fork.Default = arm.label
		}
	}
	if len(arms) == 0 {
		core.Failf(pos, "branch %q has no arm", name)
	}
	return Prog[T]{pos, func(s *Scope) (out T) {
		fork := fork
		fork.Told, s.build.informed = append([]reflect.Type{reflect.TypeFor[R]()}, s.build.informed...), nil
		lost := map[string]core.Marks{} // by field: no mark outlasts an arm
		posts := map[string][]*core.Post{}
		fork.Arm = func(i int) (fields []*core.Expr) {
			result := let(s, arms[i].body, pos)
			eachField(&result, pos, func(name string, at located) {
				lost[name] |= at.derived()
				posts[name] = append(posts[name], at.marks())
				fields = append(fields, nil)
				if *at.slot() != nil {
					fields[len(fields)-1] = s.build.Use(*at.slot(), pos)
				}
			})
			return fields
		}
		fields := s.build.Branch(fork)
		eachField(&out, pos, func(name string, at located) {
			at.remark(nil, core.Common(posts[name]), lost[name])
			if e := fields[0]; e != nil {
				*at.slot() = &core.Expr{Op: core.Alias, RoleType: e.RoleType, Type: e.Type, Pos: pos, Scope: s.extent, Args: []*core.Expr{e}}
			}
			fields = fields[1:]
		})
		return out
	}}
}

// Inform is a [Branch] that tells role R too, in the same broadcast.
func Inform[R, T any](branch Prog[T]) Prog[T] {
	pos := core.Here()
	return Prog[T]{pos, func(s *Scope) T {
		s.build.informed = append(s.build.informed, reflect.TypeFor[R]())
		out := let(s, branch, pos)
		if s.build.informed != nil {
			core.Failf(pos, "Inform needs a Branch")
		}
		return out
	}}
}

// End is [Ret] in an arm after which the session is over: its nodes keep their state and take no further part.
// No channel or choice may follow it in the body.
// A role with no step at all is not in the session, and a [Lead] may still pick a node that has ended.
func End[T any](record T) Prog[T] {
	ret := Ret(record)
	return Prog[T]{ret.pos, func(s *Scope) T {
		s.build.End(ret.pos)
		return ret.run(s)
	}}
}

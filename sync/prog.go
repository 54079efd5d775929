package sync

import (
	"reflect"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Scope is where a program's lets bind their variables.
type Scope struct {
	build  *building
	extent *core.Scope
}

// Prog is a program of Definition 2.1 whose result is the record T: an [At], or a struct of them.
// It does nothing until [Let] runs it or a body returns it.
type Prog[T any] struct {
	pos core.Pos
	run func(s *Scope) T
}

// Let runs p and binds its result. The rest of the function is the let's body.
func Let[T any](s *Scope, p Prog[T]) T { return let(s, p, core.Here()) }

func let[T any](s *Scope, p Prog[T], pos core.Pos) T {
	s.check(pos, "Let")
	switch {
	case p.run == nil:
		core.Failf(pos, "the program is empty; end it with Ret or Comm")
	case s.build.lets == maxLets:
		core.Failf(pos, "one iteration has more than %d lets; iterate the body with -k, and Repeat less of it", maxLets)
	}
	s.build.lets++
	return p.run(s)
}

func (s *Scope) check(pos core.Pos, form string) {
	if s.extent == nil {
		core.Failf(pos, "%s belongs in a protocol's Body, and not in its Init or Properties", form)
	}
	if s.extent.Closed {
		core.Failf(pos, "%s is given the scope of a program that has ended", form)
	}
}

// Ret is the program that returns a record and communicates nothing.
func Ret[T any](record T) Prog[T] {
	pos := core.Here()
	return Prog[T]{pos, func(s *Scope) T { return rebind(s, record, pos) }}
}

// rebind checks that a record's variables are in scope, and makes its fields variables of s.
func rebind[T any](s *Scope, record T, pos core.Pos) T {
	eachField(&record, pos, func(_ string, at located) {
		if e := *at.slot(); e != nil {
			*at.slot() = &core.Expr{
				Op: core.Alias, RoleType: e.RoleType, Type: e.Type, Pos: pos, Scope: s.extent,
				Args: []*core.Expr{s.build.Use(e, pos)},
			}
		}
	})
	return record
}

// Comm is one round of communication. Each node of S sends msg to every node of R. A receiver hears
// at least n − f of the messages, in any order and with up to b of them forged, and folds them from init.
// A channel's name is used once in a body.
func Comm[S, R any, M, T comparable](channel string, msg At[S, M], init At[R, T], fold func(acc T, m M) T) Prog[At[R, T]] {
	f := foldOf(fold)
	return comm[R, T](channel, msg, nil, given(init, f.Pos, "initial"), f)
}

func foldOf[M, T comparable](fold func(acc T, m M) T) *core.Func {
	f := core.NewFunc(fold, func(v [core.MaxArgs]any) any { return fold(v[1].(T), v[2].(M)) })
	f.Reduce = func(_, init any, messages []any) any {
		acc := init.(T)
		for _, m := range messages {
			acc = fold(acc, m.(M))
		}
		return acc
	}
	return f
}

// CommWith is [Comm] with a fold that is also given the receiver's own value.
func CommWith[S, R any, M, O, T comparable](
	channel string, msg At[S, M], own At[R, O], init At[R, T], fold func(own O, acc T, m M) T,
) Prog[At[R, T]] {
	f := core.NewFunc(fold, func(v [core.MaxArgs]any) any { return fold(v[0].(O), v[1].(T), v[2].(M)) })
	f.Reduce = func(own, init any, messages []any) any {
		mine, acc := own.(O), init.(T)
		for _, m := range messages {
			acc = fold(mine, acc, m.(M))
		}
		return acc
	}
	return comm[R, T](channel, msg, given(own, f.Pos, "own"), given(init, f.Pos, "initial"), f)
}

func given[R any, T comparable](a At[R, T], pos core.Pos, what string) *core.Expr {
	if a.expr == nil {
		core.Failf(pos, "the receiver's %s value was never set", what)
	}
	return a.expr
}

func comm[R any, T comparable, S any, M comparable](channel string, msg At[S, M], own, init *core.Expr, fold *core.Func) Prog[At[R, T]] {
	return stepProg[R, T](commStep[R](channel, msg, own, init, fold))
}

func commStep[R, S any, M comparable](channel string, msg At[S, M], own, init *core.Expr, fold *core.Func) core.Step {
	step := core.Step{Kind: core.Comm, Name: channel, Pos: fold.Pos, Msg: msg.expr, Init: init, Own: own, Fold: fold, Post: msg.posted(), Dropped: msg.lost}
	if step.Address != nil {
		step.Msg = msg.expr.Args[0]
		if step.Addressees != reflect.TypeFor[R]() {
			core.Failf(step.Pos, "channel %q goes to role %s, but is addressed to peers of role %s", channel, roleName(reflect.TypeFor[R]()), roleName(step.Addressees))
		}
	}
	return step
}

// Choose gives each node of R any one of vs, whatever the others get: a timeout, a request, an election.
// Like a channel's, its name is used once in a body.
func Choose[R any, T comparable](name string, vs ...T) Prog[At[R, T]] {
	return stepProg[R, T](core.Step{Kind: core.Choice, Name: name, Pos: core.Here(), Domain: value.Box(vs)})
}

// Toss is a fair coin at each node of R, with the sides vs. It is a [Choose] to every property but [Eventually] and its kin.
func Toss[R any, T comparable](name string, vs ...T) Prog[At[R, T]] {
	return stepProg[R, T](core.Step{Kind: core.Choice, Coin: core.LocalCoin, Name: name, Pos: core.Here(), Domain: value.Box(vs)})
}

// TossCommon is a [Toss] of one coin that all nodes of R share. A cluster has none, so its program must supply one.
func TossCommon[R any, T comparable](name string, vs ...T) Prog[At[R, T]] {
	return stepProg[R, T](core.Step{Kind: core.Choice, Coin: core.CommonCoin, Name: name, Pos: core.Here(), Domain: value.Box(vs)})
}

// ChooseFrom is [Choose] from a set of each node's own. It is an error for that to be empty.
func ChooseFrom[R any, T comparable](name string, options At[R, Set[T]]) Prog[At[R, T]] {
	pos := core.Here()
	return stepProg[R, T](core.Step{Kind: core.Choice, Name: name, Pos: pos, Own: given(options, pos, "own")})
}

func stepProg[R any, T comparable](step core.Step) Prog[At[R, T]] {
	return Prog[At[R, T]]{step.Pos, func(s *Scope) At[R, T] {
		result := &core.Expr{RoleType: reflect.TypeFor[R](), Type: reflect.TypeFor[T](), Pos: step.Pos, Scope: s.extent}
		return At[R, T]{expr: s.build.AddStep(step, result)}
	}}
}

// Until is comm, a [Comm] or a [Gather], with a hint for real networks: a receiver that has n − f
// messages, and whose fold so far satisfies enough, does not wait for more. No verdict depends on it.
func Until[R any, T comparable](comm Prog[At[R, T]], enough func(acc T) bool) Prog[At[R, T]] {
	f := core.NewFunc(enough, func(v [core.MaxArgs]any) any { return enough(v[0].(T)) })
	return Prog[At[R, T]]{f.Pos, func(s *Scope) At[R, T] {
		result := let(s, comm, f.Pos)
		step := s.commOf(result.expr, f.Pos, "Until")
		if step.Awaits {
			core.Failf(f.Pos, "an Await says itself when it has enough, so it takes no Until")
		}
		step.Enough = f
		return result
	}}
}

// commOf is the comm whose result a form was given.
func (s *Scope) commOf(result *core.Expr, pos core.Pos, form string) *core.Step {
	if result == nil || result.Op != core.Result || s.build.Program.Steps[result.Index].Kind != core.Comm {
		core.Failf(pos, "%s needs a Comm or a CommWith, or a Gather", form)
	}
	return &s.build.Program.Steps[result.Index]
}

// Link says when a channel's messages may be missed. Without one, a receiver may miss any f senders.
type Link uint8

// The links.
const (
	// Reliable misses nothing. Build refuses it unless both roles have f = 0.
	Reliable = Link(core.Reliable)
	// Weak misses only a sender that has crashed for good, and then at every receiver. The sending role needs
	// b = 0, and f = 0 or f = n. A cluster cannot know of such a crash, so it waits for each sender.
	Weak = Link(core.Weak)
	// Lossy times out: a receiver may stop after any number of messages, none included.
	Lossy = Link(core.Lossy)
	// Synchronous misses no good node that is not faulty. At most f − b of those crash in a whole run. One that crashes as it sends
	// is heard by any set of receivers, and then by nobody; it keeps the state that it began the iteration with. A liar may be
	// silent, or say anything to each receiver.
	Synchronous = Link(core.Synchronous)
)

// Over is comm, a [Comm], [Gather] or [Tell], on a channel with the given link.
func Over[R any, T comparable](link Link, comm Prog[At[R, T]]) Prog[At[R, T]] {
	pos := core.Here()
	return Prog[At[R, T]]{pos, func(s *Scope) At[R, T] {
		if link < Reliable || link > Synchronous || s.build.Link != core.Unreliable {
			core.Failf(pos, "a channel takes one link, which is Reliable, Weak, Lossy or Synchronous")
		}
		s.build.Link = core.Link(link)
		result := let(s, comm, pos)
		s.commOf(result.expr, pos, "Over")
		return result
	}}
}

// Do is a nested program. Its variables end with it, and its channels are among those of the body around it.
func Do[T any](program func(s *Scope) Prog[T]) Prog[T] {
	pos := core.Here()
	return Prog[T]{pos, func(s *Scope) T {
		inner := &Scope{s.build, &core.Scope{}}
		p := program(inner)
		result := rebind(s, let(inner, p, pos), p.pos)
		inner.extent.Closed = true
		return result
	}}
}

// Call is the program body(x), with channels of its own: the ν of section 3.1. A channel whose name
// is already taken gets a number, as in "vote#2".
func Call[I, O any](body func(s *Scope, x I) Prog[O], x I) Prog[O] {
	nested := Do(func(s *Scope) Prog[O] { return body(s, x) })
	return Prog[O]{nested.pos, func(s *Scope) (out O) {
		s.build.Fresh(func() { out = nested.run(s) })
		return out
	}}
}

// Then concatenates two bodies (section 3.1).
func Then[A, B, C any](first func(*Scope, A) Prog[B], second func(*Scope, B) Prog[C]) func(*Scope, A) Prog[C] {
	return func(s *Scope, x A) Prog[C] { return Call(second, Let(s, Call(first, x))) }
}

// Repeat is the body that runs body k times. The paper's b^k is Repeat(b, k+1).
func Repeat[S any](body func(*Scope, S) Prog[S], k int) func(*Scope, S) Prog[S] {
	pos := core.Here()
	return func(s *Scope, x S) Prog[S] {
		if k < 0 || k > maxRepeat {
			core.Failf(pos, "Repeat is given k = %d, outside the range 0 to %d", k, maxRepeat)
		}
		for range k {
			x = Let(s, Call(body, x))
		}
		return Ret(x)
	}
}

const maxRepeat = 1000

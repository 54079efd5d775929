// Package async is the language Async: one state machine for each good node, single-use channels,
// and the global system that composes them (section 4 of the paper that package sync cites).
//
// [Project] gives a node's [Machine]. [New] composes all of them into a [System], which takes any
// step that the rules permit and refuses the others. A [Scheduler] picks steps at random, and
// [System.Explore] tries them all. [Handwritten] puts a [Node] program in the place of a projected one.
package async

import (
	"reflect"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Kind is what a node or a Byzantine sender does in a step.
type Kind uint8

// The kinds of step. Return is only ever a node's next action, and ByzSend only ever a label.
const (
	KindSend Kind = iota
	KindByzSend
	KindReceive
	KindChoose
	KindReturn
	// KindAssemble is a label in which Byzantine nodes make a certificate of Heard, a list that a receiver could hear.
	KindAssemble
	// KindLate is a label in which the one message in Heard, which the node missed in iteration To, reaches it. The node's
	// next action must be a receive on that channel, and its list must have the message. A duplicate needs no label.
	KindLate
	// KindRestart is a label in which the node forgets, before its first step of the iteration.
	KindRestart
)

var kindNames = []string{"send", "byz_send", "receive", "choose", "return", "assemble", "late", "restart"}

// String is the kind's name in the paper and in trace files.
func (k Kind) String() string {
	if int(k) >= len(kindNames) {
		return "unknown"
	}
	return kindNames[k]
}

// Node is a node program that returns a T: the monad of Definition 4.1, with a form for choices.
type Node[T any] struct {
	result T
	act    *act // nil for a return
	then   func(values []any) Node[T]
}

type act struct {
	kind    Kind
	channel string
	of      reflect.Type
	values  []any // the message, or the options
	pos     core.Pos
}

func newAct[M any](kind Kind, channel string, values ...M) *act {
	return &act{kind, channel, reflect.TypeFor[M](), value.Box(values), core.Here()}
}

// Return is the program that does nothing and returns v.
func Return[T any](v T) Node[T] { return Node[T]{result: v} }

// SendThen broadcasts m on a channel, and goes on as next.
func SendThen[M comparable, T any](channel string, m M, next Node[T]) Node[T] {
	return Node[T]{act: newAct(KindSend, channel, m), then: func([]any) Node[T] { return next }}
}

// RcvThen receives a list of messages from a channel, and goes on as next of that list.
func RcvThen[M comparable, T any](channel string, next func(heard []M) Node[T]) Node[T] {
	return Node[T]{act: newAct[M](KindReceive, channel), then: func(heard []any) Node[T] { return next(value.Unbox[M](heard)) }}
}

// ChooseThen picks any one of options, and goes on as next of it.
func ChooseThen[V comparable, T any](name string, options []V, next func(V) Node[T]) Node[T] {
	return Node[T]{act: newAct(KindChoose, name, options...), then: func(chosen []any) Node[T] { return next(chosen[0].(V)) }}
}

// Bind runs n, and goes on as f of its result.
func Bind[T, U any](n Node[T], f func(T) Node[U]) Node[U] {
	if n.act == nil {
		return f(n.result)
	}
	return Node[U]{act: n.act, then: func(values []any) Node[U] { return Bind(n.then(values), f) }}
}

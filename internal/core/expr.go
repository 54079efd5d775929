package core

import (
	"reflect"

	"github.com/lockstep/lockstep/internal/value"
)

// Op is the form of an expression.
type Op uint8

// The expression forms of Definition 2.1, with ID, Self, Now and the declared inputs.
const (
	Const  Op = iota // [t]_R
	Vec              // [t_1, …, t_n]_R
	ID               // the node's index
	Self             // the node as a Peer
	Now              // the iteration as a Round
	Apply            // a function of Args
	Input            // a declared input; only in Field.Init
	Read             // a field of the state record
	Result           // the variable that a step binds
	Alias            // Args[0] under a let; only while a program is built
	Last             // whether the iteration is the last; only while a program is built, and in a proof
	Peers            // the set of all peers of a role; only while a program is built
	Mail             // a message with its addressees; only as the message of a comm that is being built
)

// MaxArgs is the most arguments that an Apply has.
const MaxArgs = 4

// Expr is one value at each good node of a role. Expressions form a graph without cycles.
type Expr struct {
	Op       Op
	RoleType reflect.Type
	Type     reflect.Type
	Pos      Pos
	Values   []any // Const: the value; Vec: one per node
	Func     *Func
	Make     func(number int, watch *value.Watch) any // Self, Now and Peers: the value for a node's index, a round's number, or a role's size
	Args     []*Expr
	Index    int    // Input, Read, Result: which input, field or step
	Scope    *Scope // Input, Read, Result, Alias: where it may be used
	Declared *Declared
	Volatile bool // Alias: whether it marks the first value of a field that a restart loses

	// Set in the expressions of a built program.
	Role     int
	Slot     int   // its place in a node's environment
	Ready    int   // how many steps must have run before it can be computed
	IdleWith *Expr // a token, if it is known to be idle whenever that is
}

// Scope is the extent of a let-bound variable.
type Scope struct{ Closed bool }

// Eval computes e at the given node, asking leaf for each Now, Input, Read and Result.
func (e *Expr) Eval(node int, leaf func(*Expr) any) any {
	switch e.Op {
	case Const:
		return e.Values[0]
	case Vec:
		return e.Values[node]
	case ID:
		return node
	case Self:
		return e.Make(node, nil)
	case Apply:
		var args [MaxArgs]any
		for i, arg := range e.Args {
			args[i] = arg.Eval(node, leaf)
		}
		return e.Func.Call(args)
	default:
		return leaf(e)
	}
}

// Walk visits once each expression under the roots, arguments first. It skips nil roots.
func Walk(roots []*Expr, visit func(*Expr)) {
	seen := map[*Expr]bool{}
	var walk func(*Expr)
	walk = func(e *Expr) {
		if e == nil || seen[e] {
			return
		}
		seen[e] = true
		for _, arg := range e.Args {
			walk(arg)
		}
		visit(e)
	}
	for _, e := range roots {
		walk(e)
	}
}

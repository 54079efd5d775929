package sync_test

import (
	"context"
	"fmt"

	"github.com/lockstep/lockstep/sync"
)

type (
	Leader  struct{}
	Replica struct{}
)

type Poll struct {
	Vote     sync.At[Replica, bool]
	Decision sync.At[Leader, sync.Option[bool]]
}

func countYes(count int, yes bool) int {
	if yes {
		count++
	}
	return count
}

func onTwo(count int) sync.Option[bool] { return sync.SomeIf(count >= 2, true) }

// In poll, a leader decides yes on two yeses from four replicas, of which one lies.
var poll = sync.Protocol[Poll]{
	Name:  "poll",
	Roles: []sync.AnyRole{sync.Role[Replica]{N: 4, F: sync.Under(3), Byzantine: true}, sync.Role[Leader]{N: 1}},
	Init:  func(*sync.Scope) Poll { return Poll{Vote: sync.Input[Replica]("vote", true, false)} },
	Body: func(s *sync.Scope, x Poll) sync.Prog[Poll] {
		yeses := sync.Let(s, sync.Comm("vote", x.Vote, sync.Const[Leader](0), countYes))
		return sync.Ret(Poll{Vote: x.Vote, Decision: sync.Map(yeses, onTwo)})
	},
	Properties: func(_ *sync.Scope, x Poll) []sync.Property {
		return []sync.Property{sync.Validity(x.Decision, x.Vote), sync.Decides(x.Decision)}
	},
}

func ExampleModel_Eval() {
	m, _ := poll.Build(sync.WithInput("vote", true, false, false))
	outputs, _ := m.Eval(context.Background(), sync.Options{})
	for out := range outputs.All() {
		fmt.Println(out.Vote, out.Decision)
	}
	// Output:
	// [true, false, false] [None]
	// [true, false, false] [Some true]
}

func ExampleModel_Check() {
	m, _ := poll.Build(sync.WithSize(7, 2, 2))
	report, _ := m.Check(context.Background(), sync.Options{})
	fmt.Print(report.Results[0].Counterexample)
	// Output:
	// input
	//   replica0–4  Vote = false
	//   replica5,6  Byzantine
	//   leader      Decision = None
	// iteration 1
	//   vote: replica → leader
	//     leader  heard false from replica0–4, true forged by replica5,6 ⇒ Decision = Some true
	// validity is violated: true is decided, but the good nodes' inputs were {false}
}

func ExampleModel_String() {
	m, _ := poll.Build()
	fmt.Println(m)
	fmt.Println(m.LocalTypes()["leader"])
	// Output:
	// poll (Vote : bool@replica) :=
	//   let vote := comm vote Vote_replica [0]_leader [countYes]_leader in
	//   ret {Vote ↦ Vote_replica,
	//        Decision ↦ [onTwo]_leader vote_leader}
	// μt.
	// [replica]?u vote⟨bool⟩ .
	// t
}

func ExampleModel_WeakestPre() {
	m, _ := poll.Build()
	decided := func(w sync.World, x Poll) bool { return x.Decision.In(w).Every(sync.Option[bool].IsSome) }
	inputs, _ := m.WeakestPre(context.Background(), decided, sync.Options{})
	for in := range inputs.All() {
		fmt.Println(in.Vote)
	}
	// Output: [true, true, true]
}

func ExampleSet() {
	fmt.Println(sync.SetOf(3, 1).With(2), sync.SetOf(1, 2) == sync.SetOf(2, 1), sync.ListOf(1, 2) == sync.ListOf(2, 1))
	// Output: {1, 2, 3} true false
}

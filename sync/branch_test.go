package sync_test

import (
	"fmt"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/dev/solver"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
	"github.com/lockstep/lockstep/sync/z3"
)

type (
	buyer  struct{}
	seller struct{}
	bank   struct{}
	deal   struct {
		Buys sync.At[buyer, bool]
		Sold sync.At[seller, bool]
		Paid sync.At[bank, int]
	}
)

func sum(a, b int) int { return a + b }

// trade has the buyer select, and each arm end as the given function has it.
func trade(weak bool, arm func(s *sync.Scope, x deal, buys bool) sync.Prog[deal]) sync.Protocol[deal] {
	return sync.Protocol[deal]{
		Name: "trade", Roles: []sync.AnyRole{sync.Role[seller]{N: 1}, sync.Role[buyer]{N: 1}, sync.Role[bank]{N: 1}}, Iterations: 2,
		Init: func(*sync.Scope) deal { return deal{Buys: sync.Input[buyer]("buys", true, false)} },
		Body: func(_ *sync.Scope, x deal) sync.Prog[deal] {
			taken := func(buys bool) func(*sync.Scope) sync.Prog[deal] {
				return func(s *sync.Scope) sync.Prog[deal] {
					return arm(s, deal{x.Buys, sync.Const[seller](buys), x.Paid}, buys)
				}
			}
			return sync.Branch[seller]("order", x.Buys, sync.Case(true, taken(true)), lo.Ternary(weak, sync.OnCrash[bool, deal], sync.Case[bool, deal])(false, taken(false)))
		},
		Properties: func(_ *sync.Scope, x deal) []sync.Property {
			return []sync.Property{sync.Always("willing", func(w sync.World) bool {
				return x.Paid.In(w).Count(0) == 1 || x.Buys.In(w).Count(true) == x.Sold.In(w).Count(true)
			})}
		},
	}
}

func pay(s *sync.Scope, x deal) deal {
	x.Paid = sync.Let(s, sync.Comm("pay", sync.Const[seller](5), x.Paid, sum))
	return x
}

// settle tells the bank in each arm, under a label of that arm's own.
func settle(_ *sync.Scope, x deal, buys bool) sync.Prog[deal] {
	label := lo.Ternary(buys, "Charge", "Wait")
	return sync.Branch[bank]("settle", sync.Const[seller](label), sync.Case(label, func(s *sync.Scope) sync.Prog[deal] {
		if buys {
			return sync.End(pay(s, x))
		}
		return sync.Ret(x)
	}))
}

func ExampleBranch() {
	m, _ := trade(false, settle).Build()
	fmt.Println(m.GlobalType())
	fmt.Println(m.LocalTypes()["bank"])
	// Output:
	// μt.
	// buyer →r seller : order {
	//   true .
	//     seller →r bank : settle {
	//       Charge .
	//         seller →r bank : pay⟨int⟩ .
	//         end
	//     }
	// ⊕ false .
	//     seller →r bank : settle {
	//       Wait . t
	//     }
	// }
	// μt.
	// [seller]?r settle {
	//   Charge .
	//     [seller]?r pay⟨int⟩ .
	//     end
	// ⊕ Wait . t
	// }
}

func TestWhatCannotBeProjectedIsRefusedWithItsLine(t *testing.T) {
	for want, arm := range map[string]func(*sync.Scope, deal, bool) sync.Prog[deal]{
		`role bank is not told its label, but has nothing more in arm false where an earlier arm has \[seller\]\?r pay⟨int⟩ \(branch_test.go:\d+\)`: func(s *sync.Scope, x deal, buys bool) sync.Prog[deal] {
			if buys {
				x = pay(s, x)
			}
			return sync.Ret(x)
		},
		`role bank is not told its label, but has nothing more in arm false where an earlier arm has end`: func(s *sync.Scope, x deal, buys bool) sync.Prog[deal] {
			return lo.Ternary(buys, sync.End[deal], sync.Ret[deal])(pay(s, x))
		},
		`role bank is not told which arm is taken, but its result is 1 in one and 0 in another`: func(_ *sync.Scope, x deal, buys bool) sync.Prog[deal] {
			x.Paid = sync.Const[bank](lo.Ternary(buys, 1, 0))
			return sync.Ret(x)
		},
		`comes after an End`: func(s *sync.Scope, x deal, _ bool) sync.Prog[deal] {
			return sync.Ret(pay(s, sync.Let(s, sync.End(x))))
		},
		`has two arms for the label true`: func(_ *sync.Scope, x deal, _ bool) sync.Prog[deal] {
			arm := sync.Case(true, func(*sync.Scope) sync.Prog[deal] { return sync.Ret(x) })
			return sync.Branch[bank]("again", x.Buys, arm, arm)
		},
		`leaves out a field that another returns`: func(_ *sync.Scope, x deal, buys bool) sync.Prog[deal] { return sync.Ret(lo.Ternary(buys, x, deal{})) },
		`Inform needs a Branch`:                   func(_ *sync.Scope, x deal, _ bool) sync.Prog[deal] { return sync.Inform[bank](sync.Ret(x)) },
	} {
		_, err := trade(false, arm).Build()
		require.Error(t, err, want)
		require.Regexp(t, `^branch_test.go:\d+: .*`+want, err.Error())
	}
}

func TestARoleThatIsNotToldCannotLearnTheArm(t *testing.T) {
	for want, arm := range map[string]func(*sync.Scope, deal, bool) sync.Prog[deal]{
		"what it makes of pay": func(s *sync.Scope, x deal, buys bool) sync.Prog[deal] {
			x.Paid = sync.Let(s, sync.Comm("pay", sync.Const[seller](1), x.Paid, func(acc, m int) int { return lo.Ternary(buys, m, acc) }))
			return sync.Ret(x)
		},
		"its message on credit": func(s *sync.Scope, x deal, buys bool) sync.Prog[deal] {
			x.Sold = sync.Let(s, sync.Comm("credit", sync.Map(x.Paid, func(int) bool { return buys }), x.Sold, func(_, m bool) bool { return m }))
			return sync.Ret(x)
		},
		"its result": func(_ *sync.Scope, x deal, buys bool) sync.Prog[deal] {
			x.Paid = sync.Map(x.Paid, func(int) int { return lo.Ternary(buys, 1, 0) })
			return sync.Ret(x)
		},
	} {
		m, err := trade(false, arm).Build()
		require.NoError(t, err)
		_, err = m.Check(t.Context(), sync.Options{})
		require.ErrorContains(t, err, "role bank is not told which arm is taken, but "+want)
	}
}

func TestFailurePatternsThatBreakCondition1AreRefused(t *testing.T) {
	over := func(link sync.Link) sync.Protocol[deal] {
		p := trade(false, nil)
		p.Body = func(s *sync.Scope, x deal) sync.Prog[deal] {
			x.Sold = sync.Let(s, sync.Over(link, sync.Comm("order", x.Buys, x.Sold, func(_, m bool) bool { return m })))
			return sync.Ret(x)
		}
		return p
	}
	plain := func(_ *sync.Scope, x deal, _ bool) sync.Prog[deal] { return sync.Ret(x) }
	for _, pair := range [][2]sync.Protocol[deal]{{trade(false, plain), trade(true, plain)}, {over(sync.Reliable), over(sync.Weak)}} {
		for want, sizes := range map[string][2]netwk.Config{
			"breaks Condition 1.1":            {{"seller": {N: 3, F: 1}}},
			"breaks Condition 1.4":            {{"buyer": {N: 1, F: 1}}},
			"breaks Condition 1.6":            {1: {"buyer": {N: 1, F: 1, B: 1}}},
			"needs b = 0, and f = 0 or f = n": {1: {"buyer": {N: 3, F: 1}}},
		} {
			for i, p := range pair {
				if _, err := p.Build(sync.WithRoles(sizes[i])); sizes[i] == nil {
					require.NoError(t, err)
				} else {
					require.ErrorContains(t, err, want)
				}
			}
		}
	}
	for link, want := range map[sync.Link]string{sync.Reliable: "→r", sync.Weak: "→w", sync.Lossy: "→u"} {
		require.Contains(t, lo.Must(over(link).Build()).GlobalType(), "buyer "+want+" seller")
	}
}

func TestTheDefaultIsTakenOnlyOnACrash(t *testing.T) {
	seeded.Long(t)
	p := trade(true, func(_ *sync.Scope, x deal, _ bool) sync.Prog[deal] {
		return sync.Ret(deal{x.Buys, x.Sold, sync.Const[bank](1)})
	})
	p.Properties = func(_ *sync.Scope, x deal) []sync.Property {
		return []sync.Property{
			sync.Always("obeyed", func(w sync.World) bool {
				return !x.Paid.In(w).Tally().Of(1).Any() || x.Sold.In(w).Unanimous() == x.Buys.In(w).Unanimous()
			}),
			sync.Always("unanimous", func(w sync.World) bool { return x.Sold.In(w).Unanimous().IsSome() }),
		}
	}
	for f, obeyed := range []sync.Verdict{sync.Proved, sync.Violated} {
		roles := sync.WithRoles(netwk.Config{"buyer": {N: 1, F: f}})
		report, err := lo.Must(p.Build(roles, sync.WithSize(3, 3, 0))).Check(t.Context(), sync.Options{Iterations: 9})
		require.NoError(t, err)
		require.Equal(t, []sync.Verdict{obeyed, sync.Proved}, []sync.Verdict{report.Results[0].Verdict, report.Results[1].Verdict})
		if obeyed == sync.Violated {
			require.Regexp(t, `buyer +⇒ crashes\n(.*\n)*.*heard false by default from buyer`, report.Results[0].Counterexample.String())
		}
		if !solver.Installed(t, "z3") {
			continue
		}
		proof, err := sync.Prove(t.Context(), p, sync.ProveOptions{Solver: z3.Start, Where: "f <= n", Settings: []sync.Setting{roles}})
		require.NoError(t, err)
		require.Equal(t, []sync.Verdict{obeyed, sync.Proved}, []sync.Verdict{proof.Theorems[0].Verdict, proof.Theorems[1].Verdict})
	}
}

// Three nodes each toss a coin, and the goal is some number of heads.
func TestAnAssumptionRestrictsAChoice(t *testing.T) {
	type coins = sync.At[buyer, int]
	check := func(heads int, assume ...sync.Assumption) (sync.Verdict, error) {
		m, err := sync.Protocol[coins]{
			Name: "coins", Roles: []sync.AnyRole{sync.Role[buyer]{N: 3}},
			Body: func(*sync.Scope, coins) sync.Prog[coins] {
				return sync.ChooseFrom("toss", sync.Const[buyer](sync.SetOf(0, 1, 2)))
			},
			Properties: func(_ *sync.Scope, x coins) []sync.Property {
				return []sync.Property{sync.Progress("heads", 2, func(w sync.World) bool { return x.In(w).Count(1) == heads }, assume...)}
			},
		}.Build()
		if err != nil {
			return "", err
		}
		report, err := m.Check(t.Context(), sync.Options{})
		if err != nil {
			return "", err
		}
		return report.Verdict(), nil
	}
	for heads := range 4 {
		for only, assume := range map[int]sync.Assumption{
			-2: {}, -1: sync.Chooses("toss", 0, 1), 0: sync.Chooses("toss", 0, 2), 1: sync.OneChooses("toss", 1), 3: sync.Chooses("toss", 1),
		} {
			require.Equal(t, lo.Ternary(heads == only, sync.Proved, sync.Violated), lo.Must(check(heads, assume)))
		}
	}
	for want, assume := range map[string]sync.Assumption{
		`did you mean "toss"`: sync.Chooses("tos", 1), "has no such int": sync.Chooses("toss", true), "none of its options": sync.Chooses("toss", 7),
	} {
		_, err := check(1, assume)
		require.ErrorContains(t, err, want)
	}
}

func TestAHandwrittenNodeMustFollowTheArmThatIsSelected(t *testing.T) {
	m, err := trade(false, settle).Build()
	require.NoError(t, err)
	type till struct{ Sold bool }
	for want, label := range map[string]string{
		`step 2 of iteration 1: it selects Wait, where the type has [bank]!r settle {Charge}`: "Wait",
		`step 3 of iteration 1: it returns, where the type has [bank]!r pay⟨int⟩`:             "Charge",
	} {
		node := async.Handwritten[seller](func(_ int, x till) async.Node[till] {
			return async.RcvThen("order", func([]bool) async.Node[till] { return async.SendThen("settle", label, async.Return(x)) })
		})
		_, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{Nodes: []async.Replacement{node}})
		require.ErrorContains(t, err, "seller leaves its local type at "+want)
	}
}

func TestEndIsHeededEverywhere(t *testing.T) {
	once := trade(false, func(s *sync.Scope, x deal, _ bool) sync.Prog[deal] {
		return sync.Ret(pay(s, sync.Let(s, sync.End(x))))
	})
	once.Once, once.Iterations = true, 0
	_, err := once.Build()
	require.ErrorContains(t, err, "comes after an End")

	p := trade(false, settle)
	_, err = lo.Must(p.Build()).Inductive(t.Context(), func(sync.World, deal) bool { return true }, p.Init, sync.Options{})
	require.ErrorContains(t, err, "a node that has ended or crashed")

	_, err = trade(false, func(_ *sync.Scope, x deal, _ bool) sync.Prog[deal] { return sync.End(x) }).Build(sync.WithRoles(netwk.Config{"buyer": {N: 2}}))
	require.NoError(t, err)
}

func TestEachArmKeepsItsOwnForgeriesAndNotes(t *testing.T) {
	p := trade(true, func(s *sync.Scope, x deal, buys bool) sync.Prog[deal] {
		lie := sync.Note(s, lo.Ternary(buys, "bought", "left"), sync.Const[seller](0)).Forgeable(lo.Ternary(buys, 0, 7))
		x.Buys = sync.Let(s, sync.Gather[buyer]("receipt", lie, func(t sync.Tally[int]) bool { return t.Of(7).Any() }))
		return sync.Ret(x)
	})
	m, err := p.Build(sync.WithSize(2, 1, 1))
	require.NoError(t, err)
	leaves := func(w sync.World, x deal) bool { return x.Buys.In(w).Count(true) == 0 }
	result, err := lo.Must(m.From(p.Init)).Triple(t.Context(), leaves, leaves, sync.Options{})
	require.NoError(t, err)
	require.Contains(t, result.Counterexample.String(), "left = 0")
	require.NotContains(t, result.Counterexample.String(), "bought")
}

func TestATallyOfIntegersLeavesOutIdleSessions(t *testing.T) {
	m, err := trade(false, func(s *sync.Scope, x deal, buys bool) sync.Prog[deal] {
		x.Sold = sync.Let(s, sync.Gather[seller]("bid", sync.Const[buyer](3), func(t sync.Tally[int]) bool { return buys && t.Len().Equals(sync.Number(1)) }))
		return sync.Ret(x)
	}).Build(sync.WithRoles(netwk.Config{"buyer": {N: 2}}), sync.WithInput("buys", true, false))
	require.NoError(t, err)
	c, err := adequacy.Exhaustive(t.Context(), m, adequacy.Options{})
	require.NoError(t, err)
	require.True(t, c.Equal())
	require.True(t, lo.Must(m.Eval(t.Context(), sync.Options{})).Contains(deal{sync.Vec[buyer](true, false), sync.Const[seller](true), sync.Const[bank](0)}))
}

// The bank's first send is in an arm that is not taken, and its other two differ.
func TestEveryPairOfAnUntoldRolesSendsIsCompared(t *testing.T) {
	credit := func(s *sync.Scope, x deal, amount int) sync.Prog[deal] {
		x.Sold = sync.Let(s, sync.Comm("credit", sync.Map(x.Paid, func(int) int { return amount }), x.Sold, func(_ bool, m int) bool { return m > 1 }))
		return sync.Ret(x)
	}
	m, err := trade(false, func(s *sync.Scope, x deal, buys bool) sync.Prog[deal] {
		arm := func(label bool) sync.Arm[bool, deal] {
			return sync.Case(label, func(s *sync.Scope) sync.Prog[deal] { return lo.Ternary(buys, credit, nothing)(s, x, 1) })
		}
		x = sync.Let(s, sync.Branch[bank]("settle", sync.Const[seller](true), arm(false), arm(true)))
		return lo.Ternary(buys, nothing, credit)(s, x, 2)
	}).Build()
	require.NoError(t, err)
	_, err = m.Check(t.Context(), sync.Options{})
	require.ErrorContains(t, err, "its message on credit is 2 in one and 1 in another")
}

func nothing(_ *sync.Scope, x deal, _ int) sync.Prog[deal] { return sync.Ret(x) }

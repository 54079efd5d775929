package search_test

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	stdsync "sync"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

func allDecisions(s *eval.Shortcuts) { s.Covers, s.Passengers = false, false }
func aloneAtOnce(s *eval.Shortcuts)  { s.Alone = 0 }

// logged is the iterations for which random programs keep a log.
const logged = 3

func drawLogged(t *rapid.T) *oracle.Program {
	must := rapid.SampledFrom([]oracle.Mix{0, oracle.Rounds, oracle.Rounds | oracle.Peers, oracle.Branches, oracle.Weakened, oracle.Synchrony, oracle.Waiting}).Draw(t, "must")
	return oracle.Programs(must, oracle.Everything, logged, realRounds, oracle.NeverEnds).Draw(t, "program")
}

func TestAgreementHasItsLiteralVerdict(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(2)()
	rapid.Check(t, func(t *rapid.T) {
		p, how := drawLogged(t), oracle.Keeping(rapid.IntRange(0, int(oracle.Longest)).Draw(t, "keeping"))
		m, want := lo.Must(lo.Must(p.Build()).WithLog(how)), p.Meaning(logged).Disagrees(logged)
		ctx := eval.WithShortcuts(t.Context(), rapid.SampledFrom([]func(*eval.Shortcuts){aloneAtOnce, slicedAtOnce}).Draw(t, "shortcut"))
		report, err := m.Check(ctx, sync.Options{Iterations: logged})
		require.NoError(t, err)
		require.Equal(t, sync.Holds, report.Results[1].Verdict)
		require.Equal(t, want >= 0, report.Results[0].Verdict == sync.Violated)
		if want >= 0 {
			require.Len(t, core.Open(report.Results[0].Counterexample).History.Moves, want)
		}
	})
}

// firstRole lists the value of each node of a random program's first role.
func firstRole(w core.World) []any { return each(w, w.Program().Fields[0].Read) }

// decisions lists the log that each of them has.
func decisions(w core.World) []any { return each(w, w.Program().Properties[0].Joined[0]) }

func each(w core.World, e *core.Expr) []any {
	return lo.FlatMap(w.Census(e), func(t core.Tally, _ int) []any { return slices.Repeat([]any{t.Value}, t.Count) })
}

// ranked prints some values with their rounds by order, and all peers alike.
func ranked(values ...any) string {
	rounds := lo.FilterMap(value.Names(values...), func(n value.Name, _ int) (int, bool) { return n.Number, n.Role == nil })
	rounds = slices.Compact(slices.Sorted(slices.Values(rounds)))
	keys := lo.Map(values, func(v any, _ int) string {
		return value.Key(value.Rename(v, func(n value.Name) value.Name {
			return value.Name{Role: n.Role, Number: lo.Ternary(n.Role == nil, 1+slices.Index(rounds, n.Number), 1)}
		}))
	})
	return fmt.Sprint(slices.Sorted(slices.Values(keys)))
}

// agreed checks agreement, and gives the first iteration in which it sees each reading of the nodes with at least each memory.
func agreed(ctx context.Context, t *rapid.T, m sync.AnyModel, workers int, read func(core.World) []any) (*sync.Report, map[string]int) {
	agreement, first, iteration := core.Open(m).Properties[0], map[string]int{}, 1
	step := agreement.Step
	defer func() { agreement.Step = step }()
	var mu stdsync.Mutex
	agreement.Step = func(before any, w core.World) (any, error) {
		after, err := step(before, w)
		nodes := read(w)
		mu.Lock()
		defer mu.Unlock()
		for memory := after; memory != nil && err == nil; memory = agreement.Lesser(memory) {
			sight := ranked(append(nodes, memory)...)
			first[sight] = min(lo.ValueOr(first, sight, iteration), iteration)
		}
		return after, err
	}
	progress := func(done, _ int) { iteration = done + 1 }
	report, err := m.Check(ctx, sync.Options{Iterations: logged, Properties: []string{"agreement"}, Workers: workers, Progress: progress})
	require.NoError(t, err)
	if report.Verdict() == sync.Violated { // there a world that breaks it stands for lesser ones
		maps.DeleteFunc(first, func(_ string, it int) bool { return it >= len(report.Worlds) })
	}
	return report, first
}

func TestGreaterDecisionsReachAllThatLesserOnesDo(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(4)()
	defer seeded.AtLeast(40)()
	covered, informed := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		p, how := drawLogged(t), oracle.Keeping(rapid.IntRange(0, int(oracle.Folded)).Draw(t, "keeping"))
		m := lo.Must(lo.Must(p.Build()).WithLog(how))
		plain, want := agreed(eval.WithShortcuts(t.Context(), allDecisions), t, m, 2, firstRole)
		covering, got := agreed(eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Passengers = false }), t, m, 2, firstRole)
		require.Equal(t, want, got)
		fast, got := agreed(t.Context(), t, m, 2, firstRole)
		require.Equal(t, want, got)
		alone, _ := agreed(eval.WithShortcuts(t.Context(), productsAtOnce), t, m, 1, firstRole)
		require.Equal(t, fast.Worlds, alone.Worlds)
		if plain.Verdict() != sync.Holds { // else fewer worlds may give a fixpoint
			require.Equal(t, plain.Verdict(), fast.Verdict(), "%v, %v and %v", plain.Worlds, covering.Worlds, fast.Worlds)
			require.Equal(t, plain.Results[0].Counterexample.String(), fast.Results[0].Counterexample.String())
		}
		covered += lo.Sum(plain.Worlds) - lo.Sum(covering.Worlds)
		informed += lo.Sum(covering.Worlds) - lo.Sum(fast.Worlds)
	})
	require.Positive(t, covered)
	require.Positive(t, informed)
}

func TestNodesThatDecideAlikeStandForEachOther(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(4)()
	rapid.Check(t, func(t *rapid.T) {
		m := lo.Must(lo.Must(drawLogged(t).Build()).WithLog(oracle.Derived))
		plain, want := agreed(eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Answers, s.Counted = 0, math.MaxInt }), t, m, 2, decisions)
		fast, got := agreed(eval.WithShortcuts(t.Context(), slicedAtOnce), t, m, 2, decisions)
		require.Equal(t, want, got)
		require.Equal(t, plain.Results[0].Counterexample.String(), fast.Results[0].Counterexample.String())
	})
}

// Twelve nodes count up to 3 or stay, and decide whether they have begun.
func TestADecisionThatIsWorkedOutHidesNothingFromOtherProperties(t *testing.T) {
	type counts = sync.At[counting, int]
	for name, c := range map[string]struct {
		decide func(n int) choice
		want   string
	}{
		"it is the same for 2 and 3": {func(n int) choice { return sync.SomeIf(n > 0, true) }, "violated"},
		"it panics on 3":             {func(n int) choice { return sync.SomeIf(n/(3-n) > 0, true) }, "divide by zero"},
	} {
		m := lo.Must(sync.Protocol[counts]{
			Name: "counting", Roles: []sync.AnyRole{sync.Role[counting]{N: 12}},
			Body: func(s *sync.Scope, x counts) sync.Prog[counts] {
				return sync.Ret(sync.Map2(x, sync.Let(s, sync.Choose[counting]("step", 0, 1)), func(n, step int) int { return n + step }))
			},
			Properties: func(_ *sync.Scope, x counts) []sync.Property {
				return []sync.Property{sync.Agreement(sync.Map(x, c.decide)), sync.Monitor("early", nil, func(before int, w sync.World) (int, error) {
					return before + 1, lo.Validate(before < 2 || x.In(w).Count(3) < 12, "all are at the end")
				})}
			},
		}.Build())
		report, err := m.Check(eval.WithShortcuts(t.Context(), slicedAtOnce), sync.Options{Iterations: 3})
		require.Contains(t, fmt.Sprint(report, err), c.want, name)
	}
}

func TestADecisionThatIsMadeOfTheOldOneIsNoPassenger(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(16)()
	rapid.Check(t, func(t *rapid.T) {
		m := lo.Must(lo.Must(drawLogged(t).Build()).WithLog(oracle.Counting))
		_, want := checkOne(eval.WithShortcuts(t.Context(), allDecisions), t, m, logged, "agreement")
		_, got := checkOne(t.Context(), t, m, logged, "agreement")
		require.Equal(t, want.Counterexample.String(), got.Counterexample.String())
	})
}

type (
	deciding struct{}
	choice   = sync.Option[bool]
	pair     struct {
		Decision sync.At[deciding, choice]
		Other    sync.At[deciding, choice]
	}
)

// Of two nodes, the first has decided true.
func TestWhatANodeMakesOfItsOwnOldDecisionIsKept(t *testing.T) {
	yes, no := sync.Some(true), sync.Some(false)
	unless := func(old choice) choice { return old.Else(no) }
	for name, c := range map[string]struct {
		later func(s *sync.Scope, x pair) pair
		want  sync.Verdict
	}{
		"kept":                          {func(_ *sync.Scope, x pair) pair { return x }, sync.Proved},
		"one without decides otherwise": {func(_ *sync.Scope, x pair) pair { return pair{sync.Map(x.Decision, unless), x.Other} }, sync.Violated},
		"by a tally": {func(s *sync.Scope, x pair) pair {
			return pair{sync.Let(s, sync.GatherWith("ask", x.Other, x.Decision, func(old choice, _ sync.Tally[choice]) choice { return unless(old) })), x.Other}
		}, sync.Violated},
		"by a fold": {func(s *sync.Scope, x pair) pair {
			return pair{sync.Let(s, sync.Comm("ask", x.Other, x.Decision, func(old, _ choice) choice { return unless(old) })), x.Other}
		}, sync.Violated},
		"by way of a flag": {func(_ *sync.Scope, x pair) pair {
			return pair{sync.Map(sync.Map(x.Decision, choice.IsSome), sync.Some[bool]), x.Other}
		}, sync.Violated},
		"by way of a message": {func(s *sync.Scope, x pair) pair {
			return pair{sync.Let(s, sync.Gather[deciding]("ask", x.Decision, func(t sync.Tally[choice]) choice {
				return sync.SomeIf(t.Of(yes).Equals(sync.Number(1)), false)
			})), x.Other}
		}, sync.Violated},
		"by way of a field": {func(_ *sync.Scope, x pair) pair {
			return pair{sync.Map2(x.Decision, x.Other, func(old, other choice) choice { return other.Filter(func(v bool) bool { return !v }).Else(old) }), sync.Map(x.Decision, unless)}
		}, sync.Violated},
		"it panics on one that it cannot have": {func(_ *sync.Scope, x pair) pair {
			return pair{sync.Map2(x.Decision, sync.ID[deciding](), func(old choice, id int) choice {
				lo.Must0(id == 0 || !old.IsSome())
				return old
			}), x.Other}
		}, sync.Proved},
	} {
		m := lo.Must(sync.Protocol[pair]{
			Name: "pair", Roles: []sync.AnyRole{sync.Role[deciding]{N: 2}},
			Init:       func(*sync.Scope) pair { return pair{Decision: sync.Vec[deciding](yes, choice{})} },
			Body:       func(s *sync.Scope, x pair) sync.Prog[pair] { return sync.Ret(c.later(s, x)) },
			Properties: func(_ *sync.Scope, x pair) []sync.Property { return []sync.Property{sync.Agreement(x.Decision)} },
		}.Build())
		_, got := checkOne(t.Context(), t, m, 4, "agreement")
		require.Equal(t, c.want, got.Verdict, name)
	}
}

// Only the search for kinds of message folds a message twice, and when that begins depends on the workers.
func TestAListThatNoRunHearsChangesNoCount(t *testing.T) {
	type count = sync.Option[int]
	type counts struct {
		Sent     sync.At[folding, int]
		Decision sync.At[deciding, count]
	}
	m := lo.Must(sync.Protocol[counts]{
		Name: "twice", Roles: []sync.AnyRole{sync.Role[folding]{N: 2}, sync.Role[deciding]{N: 2}},
		Init: func(*sync.Scope) counts { return counts{Sent: sync.Input[folding]("sent", lo.RangeFrom(1, 8)...)} },
		Body: func(s *sync.Scope, x counts) sync.Prog[counts] {
			sent := sync.Map2(x.Sent, sync.ID[folding](), func(v, id int) int { return v * id })
			zeros := sync.Let(s, sync.Comm("zeros", sent, x.Decision, func(zeros count, m int) count {
				return sync.SomeIf(m == 0, lo.Ternary(zeros == sync.Some(1), 2, 1)).Else(zeros)
			}))
			decides := sync.Let(s, sync.Choose[deciding]("decides", false, true))
			return sync.Ret(counts{x.Sent, sync.Map2(zeros, decides, func(_ count, decides bool) count { return sync.SomeIf(decides, 0) })})
		},
		Properties: func(_ *sync.Scope, x counts) []sync.Property { return []sync.Property{sync.Agreement(x.Decision)} },
	}.Build())
	for _, way := range []func(*eval.Shortcuts){wholeLattices, kindsAtOnce} {
		report, _ := checkOne(eval.WithShortcuts(t.Context(), way), t, m, 2, "agreement")
		require.Equal(t, []int{64, 0}, report.Worlds)
	}
}

// A node gets to 1 at once, and may then decide its round, or else by way of 2.
func TestADecidedRoundAmongForgedOnesDoesNotPutOffTheFixpoint(t *testing.T) {
	type stamp = sync.Option[sync.Round]
	type walk struct {
		At       sync.At[deciding, int]
		Decision sync.At[deciding, stamp]
	}
	m := lo.Must(sync.Protocol[walk]{
		Name: "walk", Roles: []sync.AnyRole{sync.Role[deciding]{N: 2, F: func(int) int { return 1 }, Byzantine: true}},
		Body: func(s *sync.Scope, x walk) sync.Prog[walk] {
			now, to := sync.Now[deciding](), sync.Let(s, sync.Choose[deciding]("to", 1, 2))
			all := sync.Let(s, sync.Gather[deciding]("now", now, func(t sync.Tally[sync.Round]) bool { return t.Len().AtLeast(t.N()) }))
			fresh := sync.Map4(x.At, to, all, now, func(at, to int, all bool, now sync.Round) stamp { return sync.SomeIf(at == 0 && to == 1 && all, now) })
			return sync.Ret(walk{sync.Map2(x.At, to, func(at, to int) int { return lo.Ternary(at == 0, to, 1) }), sync.Map2(fresh, x.Decision, stamp.Else)})
		},
		Properties: func(_ *sync.Scope, x walk) []sync.Property { return []sync.Property{sync.Agreement(x.Decision)} },
	}.Build())
	_, got := checkOne(t.Context(), t, m, 2, "agreement")
	require.Equal(t, sync.Proved, got.Verdict)
}

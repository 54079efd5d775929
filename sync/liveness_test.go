package sync_test

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/protocols/tendermint"
	"github.com/lockstep/lockstep/sync"
)

type counters = sync.At[Replica, int]

// lively is a protocol of one number at each replica, with one property about that being the target at all of them.
func lively(role sync.Role[Replica], target int, body func(s *sync.Scope, x counters) counters, claim func(goal func(sync.World) bool) sync.Property) sync.Protocol[counters] {
	return sync.Protocol[counters]{
		Name: "lively", Roles: []sync.AnyRole{role},
		Body: func(s *sync.Scope, x counters) sync.Prog[counters] { return sync.Ret(body(s, x)) },
		Properties: func(_ *sync.Scope, x counters) []sync.Property {
			return []sync.Property{claim(func(w sync.World) bool { return x.In(w).Every(func(v int) bool { return v == target }) })}
		},
	}
}

func eventually(assume ...sync.Assumption) func(func(sync.World) bool) sync.Property {
	return func(goal func(sync.World) bool) sync.Property { return sync.Eventually("live", goal, assume...) }
}

func stabilises(goal func(sync.World) bool) sync.Property { return sync.Stabilises("live", goal) }

func stepping(next func(int) int) func(*sync.Scope, counters) counters {
	return func(_ *sync.Scope, x counters) counters { return sync.Map(x, next) }
}

var alone = sync.Role[Replica]{N: 1}

func TestAGoalThatComesAndGoesDoesNotStabilise(t *testing.T) {
	wheel := stepping(func(v int) int { return (v + 1) % 5 })
	require.Equal(t, 5, claimed(t, lively(alone, 2, wheel, eventually())).WorstCase)
	require.Contains(t, claimed(t, lively(alone, 2, wheel, stabilises)).Detail, "iterations 1 to 5 repeat for ever")
	require.Equal(t, 7, claimed(t, lively(alone, 7, stepping(func(v int) int { return min(v+1, 7) }), stabilises)).WorstCase)
}

func TestAGoalMayStabiliseWithNoBound(t *testing.T) {
	// The node stays at 0 as long as it likes, and then passes 1 once.
	slips := func(s *sync.Scope, x counters) counters {
		return sync.Map2(x, sync.Let(s, sync.Choose[Replica]("slip", 0, 1)), func(v, slip int) int { return [...]int{slip, 2, 2}[v] })
	}
	p := lively(alone, 0, slips, nil)
	p.Properties = func(_ *sync.Scope, x counters) []sync.Property {
		return []sync.Property{sync.Stabilises("live", func(w sync.World) bool { return x.In(w).Count(1) == 0 })}
	}
	got := claimed(t, p)
	require.Equal(t, sync.Proved, got.Verdict)
	require.Zero(t, got.WorstCase)
	require.Contains(t, got.Detail, "no bound on when")
}

func TestProgressSaysWhichBoundWouldDo(t *testing.T) {
	within := func(goal func(sync.World) bool) sync.Property { return sync.Progress("live", 2, goal) }
	require.Contains(t, claimed(t, lively(alone, 7, stepping(func(v int) int { return min(v+1, 7) }), within)).Detail, "a bound of 7 would do")
	require.NotContains(t, claimed(t, lively(alone, 8, stepping(func(v int) int { return min(v+1, 7) }), within)).Detail, "would do")
}

func TestNoLoopYetIsNoPass(t *testing.T) {
	seeded.Long(t)
	m := lo.Must(lively(alone, -1, stepping(func(v int) int { return v + 1 }), eventually()).Build())
	got := lo.Must(m.Check(t.Context(), sync.Options{Iterations: 1})).Results[0]
	require.Equal(t, sync.Inconclusive, got.Verdict)
	require.Contains(t, got.Detail, "no loop was found")
}

func TestBudgetsEndAGraphThatNeverCloses(t *testing.T) {
	seeded.Long(t)
	p := tendermint.Protocol
	p.Properties = func(_ *sync.Scope, x tendermint.State) []sync.Property {
		return []sync.Property{sync.Stabilises("live", func(w sync.World) bool { return x.Decision.In(w).Len() > 0 }), sync.Agreement(x.Decision)}
	}
	both := lo.Must(lo.Must(p.Build()).Check(t.Context(), sync.Options{Iterations: 1})).Results
	require.Equal(t, []sync.Verdict{sync.Inconclusive, sync.Holds}, []sync.Verdict{both[0].Verdict, both[1].Verdict}, "one does not starve the other")
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	for ctx, memory := range map[context.Context]int64{ctx: 0, t.Context(): 1} {
		report := lo.Must(lo.Must(p.Build(sync.WithSize(10, 3, 3))).Check(ctx, sync.Options{Memory: memory}))
		require.Equal(t, sync.Inconclusive, report.Verdict())
		require.Error(t, report.Stopped)
	}
}

// told is 1 where the leader's word, which is 1, has been heard.
func told(s *sync.Scope, _ counters) counters {
	word := sync.Let(s, sync.Tell[Replica]("word", sync.Let(s, sync.Lead[Replica]("view")), sync.Const[Replica](1)))
	return sync.Map(word, func(v sync.Option[int]) int { return v.Or(0) })
}

func TestARotationGivesEachFaultyNodeOneTurn(t *testing.T) {
	require.Equal(t, sync.Violated, claimed(t, lively(crashing, 1, told, eventually())).Verdict)
	require.Equal(t, 4, claimed(t, lively(crashing, 1, told, eventually(sync.Rotation())), sync.WithSize(7, 3, 0)).WorstCase)
	// A node remembers whether the last two leaders have both lied. One liar and one node that has crashed cannot do that.
	twice := func(s *sync.Scope, x counters) counters {
		word := sync.Let(s, sync.Tell[Replica]("word", sync.Let(s, sync.Lead[Replica]("view")), sync.Const[Replica](false)))
		return sync.Map2(x, word, func(lies int, v sync.Option[bool]) int { return min(lies+1, 2) * lo.Count([]bool{v.Or(false)}, true) })
	}
	p := lively(lying, 0, twice, nil)
	p.Properties = func(_ *sync.Scope, x counters) []sync.Property {
		return []sync.Property{sync.Stabilises("live", func(w sync.World) bool { return x.In(w).Count(2) == 0 }, sync.Rotation())}
	}
	require.Equal(t, sync.Proved, claimed(t, p, sync.WithSize(4, 2, 1)).Verdict)
	require.Equal(t, sync.Violated, claimed(t, p, sync.WithSize(4, 2, 2)).Verdict)
}

func TestACutLinkStaysDownInTheCalm(t *testing.T) {
	p := lively(sync.Role[Replica]{N: 4}, 1, told, eventually(sync.Rotation()))
	require.Equal(t, 1, claimed(t, p).WorstCase)
	require.Equal(t, 3, claimed(t, p, sync.WithFaults("cut:replica0-replica3")).WorstCase)
	check := func(faults string) sync.Result {
		return lo.Must(lo.Must(p.Build(sync.WithFaults(faults))).Check(t.Context(), sync.Options{})).Results[0]
	}
	require.Equal(t, 3, check("cut").WorstCase)
	require.Contains(t, check("cut").Detail, "worst case of 3 iterations")
	found := check("cut=2")
	require.Contains(t, found.Counterexample.String(), "links that are down for good: replica0-replica1, replica2-replica3")
	stored := lo.Must(async.ParseTrace(lo.Must(json.Marshal(lo.Must(adequacy.Lift(found.Counterexample)))), p))
	require.Equal(t, "live", lo.Must(adequacy.Replay(stored)).Property)

	m := lo.Must(p.Build(sync.WithFaults("cut=2")))
	require.NotNil(t, lo.Must(adequacy.Search(t.Context(), m, adequacy.Options{})).Finding)
	_, err := m.Eval(t.Context(), sync.Options{})
	require.ErrorContains(t, err, "name them")
	for faults, want := range map[string]string{
		"cut:replica0-replica0": "no link between", "cut:word": "name one link", "cut:replica0-replica9": "unknown node",
		"cut=1,cut:replica0-replica1,cut:replica0-replica2": "allows fewer",
	} {
		_, err := p.Build(sync.WithFaults(faults))
		require.ErrorContains(t, err, want)
	}
}

func TestAStuckNodeIsNamed(t *testing.T) {
	all := func(s *sync.Scope, x counters) counters {
		return sync.Let(s, sync.Await("all", x, x, func(_ int, t sync.Tally[int]) sync.Option[int] { return sync.SomeIf(t.Len().Equals(t.N()), 1) }))
	}
	require.Contains(t, claimed(t, lively(crashing, 1, all, eventually())).Detail, "stuck for good: replica")
	require.Equal(t, sync.Proved, claimed(t, lively(crashing, 1, all, eventually(sync.Up[Replica]()))).Verdict)
}

// guessing is 1 where a coin differs from a choice, which the adversary makes before it or after.
func guessing(first bool) func(*sync.Scope, counters) counters {
	return func(s *sync.Scope, _ counters) counters {
		steps := []sync.Prog[counters]{sync.Toss[Replica]("coin", 0, 1), sync.Choose[Replica]("guess", 0, 1)}
		if first {
			steps[0], steps[1] = steps[1], steps[0]
		}
		return sync.Map2(sync.Let(s, steps[0]), sync.Let(s, steps[1]), func(a, b int) int { return a ^ b })
	}
}

func TestTheAdversarySeesOnlyTheCoinsThatHaveFallen(t *testing.T) {
	pair := sync.Role[Replica]{N: 2}
	require.InEpsilon(t, 4, claimed(t, lively(pair, 1, guessing(true), eventually())).Expected, 1e-6)
	require.Contains(t, claimed(t, lively(pair, 1, guessing(false), eventually())).Detail, "no toss can put an end")
}

func TestAStoredLoopPassesOnceCoinsEndIt(t *testing.T) {
	tossing := func(target int) sync.Protocol[counters] {
		return lively(alone, 1, func(s *sync.Scope, _ counters) counters {
			return sync.Map(sync.Let(s, sync.Toss[Replica]("coin", 0, 1, 2)), func(side int) int { return lo.Count([]int{side}, target) })
		}, eventually())
	}
	data := lo.Must(json.Marshal(lo.Must(adequacy.Lift(claimed(t, tossing(3)).Counterexample))))
	for target, want := range map[int]string{3: "live", 2: ""} {
		replayed := lo.Must(adequacy.Replay(lo.Must(async.ParseTrace(data, tossing(target)))))
		require.NoError(t, replayed.Differs)
		require.Equal(t, want, replayed.Property)
	}
}

func TestAStoredLoopMustComeBack(t *testing.T) {
	data := lo.Must(json.Marshal(lo.Must(adequacy.Lift(claimed(t, lively(alone, 9, stepping(func(v int) int { return min(v, 1) }), eventually())).Counterexample))))
	// This one misses the goal in the stored run too, but gets nearer.
	mended := lively(alone, 9, stepping(func(v int) int { return min(v+1, 9) }), eventually())
	require.Empty(t, lo.Must(adequacy.Replay(lo.Must(async.ParseTrace(data, mended)))).Property)
}

func TestABadAssumptionOrCoinIsNamed(t *testing.T) {
	for want, p := range map[string]sync.Protocol[counters]{
		"GoodLeader and Rotation":       lively(crashing, 1, told, eventually(sync.GoodLeader(), sync.Rotation())),
		"the protocol has no Lead":      lively(crashing, 1, guessing(true), eventually(sync.Rotation())),
		"Calm, OneHeard and Responsive": lively(crashing, 1, told, eventually(sync.Responsive(), sync.OneHeard[Replica]())),
		"which is for chance to say":    lively(crashing, 1, guessing(true), eventually(sync.Chooses("coin", 1))),
		`coin "c" has the side 1 twice`: lively(crashing, 1, func(s *sync.Scope, _ counters) counters { return sync.Let(s, sync.Toss[Replica]("c", 1, 1)) }, eventually()),
	} {
		_, err := p.Build()
		require.ErrorContains(t, err, want)
	}
}

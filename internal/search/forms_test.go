package search_test

import (
	"context"
	"encoding/json"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/sync"
)

// named is what a program of one role with no certificate and no fault may have.
const named = oracle.Peers | oracle.Tallies | oracle.Leaders | oracle.Liars

func build(t *rapid.T, programs *rapid.Generator[*oracle.Program]) (*oracle.Program, oracle.Model) {
	p := programs.Draw(t, "program")
	m, err := p.Build()
	require.NoError(t, err)
	t.Log(m.AnyModel)
	return p, m
}

func realRounds(p *oracle.Program) bool { return !p.ForgesRounds() }

func checkOne(ctx context.Context, t require.TestingT, m sync.AnyModel, k int, property string) (*sync.Report, sync.Result) {
	report, err := m.Check(ctx, sync.Options{Iterations: k, Properties: []string{property}})
	require.NoError(t, err)
	if c := report.Results[0].Counterexample; c != nil {
		_, err := adequacy.Lift(c)
		require.NoError(t, err)
		require.Contains(t, c.String(), property+" is violated")
	}
	return report, report.Results[0]
}

// fewer is for a test whose cases are slow or many. It cannot be parallel.
func fewer(t *testing.T) {
	if seeded.InCI() {
		t.Cleanup(seeded.Fewer(4))
	}
}

func TestEachMixOfFormsEqualsItsLiteralMeaning(t *testing.T) {
	seeded.Long(t)
	fewer(t)
	for name, must := range map[string]oracle.Mix{
		"synchrony": oracle.Synchrony, "turns": oracle.Turns | oracle.Leaders, "waiting": oracle.Waiting, "stake": oracle.Stake, "ending": oracle.Ending,
		"announcements": oracle.Announcements | oracle.Certificates | oracle.Liars,
		"coins":         oracle.Coins, "cuts": oracle.Cuts,
		"any": 0, "branches": oracle.Branches, "faults": oracle.Weakened, "certificates": oracle.Certificates | oracle.Liars,
	} {
		t.Run(name, func(t *testing.T) {
			rapid.Check(t, func(t *rapid.T) {
				k := rapid.SampledFrom([]int{2, 2, 1, 3}).Draw(t, "k")
				p, m := build(t, oracle.Programs(must, oracle.Everything, k))
				want := oracle.Outputs(p.Meaning(k).After(k))
				eachWayToFold(t, func(ctx context.Context) {
					got, err := m.Eval(ctx, k)
					require.NoError(t, err)
					require.Len(t, got, len(want))
					require.Equal(t, lo.Keyify(want), lo.Keyify(got))
				})
			})
		})
	}
}

// requireLiteralVerdicts also stores and replays each counterexample, and returns their stories.
func requireLiteralVerdicts(ctx context.Context, t require.TestingT, p *oracle.Program, k int) (stories string) {
	m, meaning := lo.Must(p.Build()), p.Meaning(k)
	watch, _ := firstBreak(meaning, k)
	low := slices.IndexFunc(lo.Range(k+1), func(it int) bool { return !lo.EveryBy(oracle.Outputs(meaning.After(it)), p.Low) })
	living := slices.IndexFunc(lo.Range(k+1), func(it int) bool { return !lo.EveryBy(lo.Keys(meaning.After(it)), p.Living) })
	for property, first := range map[string]int{"watch": watch, "low": low, "living": living, "calm": 0} {
		_, got := checkOne(ctx, t, m, k, property)
		require.True(t, property == "calm" || first >= 0 == (got.Verdict == sync.Violated), property)
		if got.Verdict != sync.Violated {
			continue
		}
		trace := lo.Must(adequacy.Lift(got.Counterexample))
		require.True(t, property == "calm" || trace.Iterations() == first, property)
		stored, err := async.ParseTrace(lo.Must(json.Marshal(trace)), m.Protocol)
		require.NoError(t, err)
		require.Equal(t, trace.String(), stored.String())
		replayed, err := adequacy.Replay(stored)
		require.NoError(t, err)
		require.NoError(t, replayed.Differs)
		require.Equal(t, property, replayed.Property)
		stories += got.Counterexample.String() + replayed.Story()
	}
	require.NotContains(t, stories, "idle")
	return stories
}

func TestEachMixOfFormsHasTheVerdictsOfItsLiteralMeaning(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(2, 3).Draw(t, "k")
		must := rapid.SampledFrom([]oracle.Mix{
			0, oracle.Certificates | oracle.Liars, oracle.Synchrony, oracle.Turns | oracle.Leaders, oracle.Waiting, oracle.Stake,
			oracle.Announcements | oracle.Certificates | oracle.Liars, oracle.Coins, oracle.Cuts,
		}).Draw(t, "must")
		requireLiteralVerdicts(t.Context(), t, oracle.Programs(must, oracle.Everything, k, realRounds).Draw(t, "program"), k)
	})
}

// Few random programs need such a certificate to be violated.
func TestAViolationThatNeedsACertificateNoGoodNodeGot(t *testing.T) {
	t.Parallel()
	p := oracle.Programs(oracle.Certificates|oracle.Liars, 0, 2, realRounds).Example(4)
	require.Contains(t, requireLiteralVerdicts(t.Context(), t, p, 2), "was assembled by a liar")
}

// Too few worlds would mean that two were confused, and too many that a renaming was missed.
func TestThereIsOneWorldForEachClassOfRenamings(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		const k = 3
		p, m := build(t, oracle.Programs(oracle.Rounds, named, k, realRounds))
		meaning := p.Meaning(k)
		var want []int
		seen, states := map[string]bool{}, meaning.After(0)
		for it := 0; it <= k && !slices.Contains(want, 0); it++ {
			if it > 0 {
				states = meaning.Next(states, it)
			}
			before := len(seen)
			for x := range states {
				seen[meaning.Class(x.X, it)] = true
			}
			want = append(want, len(seen)-before)
		}
		report, _ := checkOne(t.Context(), t, m, k, "nothing")
		require.Equal(t, want[1:], report.Worlds)
	})
}

// firstBreak is the first iteration, up to k, in which the monitor fails, and the least cost of that.
func firstBreak(meaning *oracle.Meaning, k int) (first, cost int) {
	states := meaning.After(0)
	for it := 1; it <= k; it++ {
		cost = math.MaxInt
		for x, before := range states {
			for y, total := range meaning.Next(oracle.States{x: before}, it) {
				if meaning.Breaks(x.X, y.X) {
					cost = min(cost, total)
				}
			}
		}
		if cost < math.MaxInt {
			return it, cost
		}
		states = meaning.Next(states, it)
	}
	return -1, 0
}

func TestRenamedWorldsGiveTheVerdictsOfTrueOnes(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	verdicts := map[sync.Verdict]int{}
	rapid.Check(t, func(t *rapid.T) {
		const k = 3
		p, m := build(t, oracle.Programs(0, named|oracle.Rounds, k+1, realRounds))
		meaning := p.Meaning(k + 1)
		first, cost := firstBreak(meaning, k+1)
		for _, ctx := range []context.Context{t.Context(), eval.WithShortcuts(t.Context(), noSymmetry)} {
			_, got := checkOne(ctx, t, m, k, "watch")
			verdicts[got.Verdict]++
			require.Equal(t, first >= 0 && first <= k, got.Verdict == sync.Violated)
			require.False(t, got.Verdict == sync.Proved && first >= 0, "proved, but false after the bound")
			if got.Verdict == sync.Violated {
				require.Len(t, core.Open(got.Counterexample).History.Moves, first)
				require.Equal(t, cost, faults(got.Counterexample))
			}
		}
	})
	require.Len(t, verdicts, 3)
}

func TestForgedRoundsNeverGiveAFalsePass(t *testing.T) {
	seeded.OnlyInCI(t)
	t.Parallel()
	verdicts := map[sync.Verdict]int{}
	rapid.Check(t, func(t *rapid.T) {
		const k = 2
		few := func(p *oracle.Program) bool { return p.Sizes[0].Good()*p.Sizes[0].B*(len(p.Body)-1) <= 2 }
		p, m := build(t, oracle.Programs(oracle.Rounds|oracle.Liars, named, k+1, (*oracle.Program).ForgesRounds, few))
		meaning := p.Meaning(k + 1)
		_, got := checkOne(t.Context(), t, m, k, "watch")
		verdicts[got.Verdict]++
		first, _ := firstBreak(meaning, k+1)
		require.False(t, got.Verdict == sync.Proved && first >= 0, "proved, but false after the bound")
		meaning.Horizon--
		if first, _ = firstBreak(meaning, k); first >= 0 {
			require.Equal(t, sync.Violated, got.Verdict)
		}
	})
	require.Subset(t, slices.Collect(maps.Keys(verdicts)), []sync.Verdict{sync.Proved, sync.Holds, sync.Violated})
}

func TestProgressUnderLeadersEqualsItsLiteralMeaning(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	verdicts := map[[2]bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		led := func(p *oracle.Program) bool {
			return p.Sizes[0].N > p.Sizes[0].F && p.Has(func(s oracle.Statement) bool { return s.Form == oracle.Lead })
		}
		p, m := build(t, oracle.Programs(oracle.Leaders, named|oracle.Rounds, 3, realRounds, led))
		meaning, size := p.Meaning(3), p.Sizes[0]
		downs := [][]int{nil}
		for node := range size.Good() * (size.F - size.B) {
			downs = append(downs, []int{node})
		}
		stalls := func(led bool) bool {
			for start, reached := range []oracle.States{meaning.After(0), meaning.After(1)} {
				for _, down := range downs {
					states, calm := reached, p.Meaning(3)
					calm.Network = oracle.Network{Down: down, Calm: true, GoodLeader: led}
					for it := range 2 {
						states = calm.Next(states, start+it+1)
						maps.DeleteFunc(states, func(s oracle.State, _ int) bool { return s.X[0][0].Bit || s.X[0][1].Bit || s.X[0][2].Bit })
					}
					if len(states) > 0 {
						return true
					}
				}
			}
			return false
		}
		want := [2]bool{stalls(false), stalls(true)}
		verdicts[want]++
		for i, property := range []string{"calm", "led"} {
			_, got := checkOne(t.Context(), t, m, 1, property)
			require.Equal(t, want[i], got.Verdict == sync.Violated, property)
		}
	})
	require.Len(t, verdicts, 3)
}

func TestProgressUnderAStatedEnvironmentEqualsItsLiteralMeaning(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	verdicts := map[bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		must := rapid.SampledFrom([]oracle.Mix{oracle.Synchrony, oracle.Turns | oracle.Leaders, oracle.Waiting, oracle.Stake}).Draw(t, "must")
		p, m := build(t, oracle.Programs(must, named|oracle.Stated, 3))
		meaning, size := p.Meaning(3), p.Sums(0)
		stalls := func(reached oracle.States, start int, down []int) bool {
			states, calm := oracle.States{}, p.Meaning(3)
			for s := range reached {
				if s, network, ok := p.Begin(s, oracle.Network{Calm: true}, down); ok {
					states[s], calm.Network = 0, network
				}
			}
			for it := range 2 {
				states = calm.Next(states, start+it+1)
				maps.DeleteFunc(states, func(s oracle.State, _ int) bool { return s.Done() })
			}
			return len(states) > 0
		}
		want := false
		for set := range 1 << p.Sizes[0].Good() {
			down := lo.Filter(lo.Range(3), func(node, _ int) bool { return set>>node&1 == 1 })
			want = want || p.Weigh(0, down)+size.B <= size.F && (stalls(meaning.After(0), 0, down) || stalls(meaning.After(1), 1, down))
		}
		verdicts[want]++
		_, got := checkOne(t.Context(), t, m, 1, "calm")
		require.Equal(t, want, got.Verdict == sync.Violated)
	})
	require.Len(t, verdicts, 2)
}

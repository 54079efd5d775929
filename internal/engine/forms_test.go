package engine_test

import (
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/literal/forms"
	"github.com/lockstep/lockstep/internal/engine"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/sync"
)

// drawForms draws a program that satisfies want, and whose literal meaning is quick for k iterations.
func drawForms(t *rapid.T, k int, want func(*forms.Program) bool) (*forms.Meaning, forms.Model) {
	draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
	p := forms.Random(draw, k, want)
	m, err := p.Model()
	require.NoError(t, err)
	t.Logf("%v keeps %v sends %v follows %v\n%v", p.Size, p.Keeps, p.Sends, p.Follows, m)
	return &forms.Meaning{Program: p, Horizon: k + graph.RoundsAhead}, m
}

func realRounds(p *forms.Program) bool { return !p.ForgesRounds() }

func checkOne(t *rapid.T, m sync.AnyModel, k int, property string) (*sync.Report, sync.Result) {
	report, err := m.Check(t.Context(), sync.Options{Iterations: k, Properties: []string{property}})
	require.NoError(t, err)
	if c := report.Results[0].Counterexample; c != nil {
		_, err := adequacy.Lift(c)
		require.NoError(t, err)
		require.Contains(t, c.String(), property+" is violated")
	}
	return report, report.Results[0]
}

func TestEachFormEqualsItsLiteralMeaning(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(1, 2).Draw(t, "k")
		meaning, m := drawForms(t, k, nil)
		states := meaning.Start()
		for it := range k {
			states = meaning.Next(states, it+1, forms.Network{})
		}
		eachWayToFold(func() {
			got, err := m.Eval(t.Context(), k)
			require.NoError(t, err)
			require.Len(t, got, len(states))
			require.Equal(t, lo.Keyify(slices.Collect(maps.Keys(states))), lo.Keyify(got))
		})
	})
}

// Too few worlds would mean that two were confused, and too many that a renaming was missed.
func TestThereIsOneWorldForEachClassOfRenamings(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const k = 3
		meaning, m := drawForms(t, k, realRounds)
		var want []int
		seen, states := map[string]bool{}, meaning.Start()
		for it := 0; it <= k && !slices.Contains(want, 0); it++ {
			if it > 0 {
				states = meaning.Next(states, it, forms.Network{})
			}
			before := len(seen)
			for x := range states {
				seen[meaning.Class(x, it)] = true
			}
			want = append(want, len(seen)-before)
		}
		report, _ := checkOne(t, m, k, "nothing")
		require.Equal(t, want[1:], report.Worlds)
	})
}

// firstBreak is the first iteration, up to k, in which the monitor fails, and the least cost of that.
func firstBreak(meaning *forms.Meaning, k int) (first, cost int) {
	states := meaning.Start()
	for it := 1; it <= k; it++ {
		cost = math.MaxInt
		for x, before := range states {
			for y, total := range meaning.Next(forms.States{x: before}, it, forms.Network{}) {
				if meaning.Breaks(x, y) {
					cost = min(cost, total)
				}
			}
		}
		if cost < math.MaxInt {
			return it, cost
		}
		states = meaning.Next(states, it, forms.Network{})
	}
	return -1, 0
}

func TestRenamedWorldsGiveTheVerdictsOfTrueOnes(t *testing.T) {
	verdicts := map[sync.Verdict]int{}
	rapid.Check(t, func(t *rapid.T) {
		const k = 3
		meaning, m := drawForms(t, k+1, realRounds)
		first, cost := firstBreak(meaning, k+1)
		check := func() {
			_, got := checkOne(t, m, k, "watch")
			verdicts[got.Verdict]++
			require.Equal(t, first >= 0 && first <= k, got.Verdict == sync.Violated)
			require.False(t, got.Verdict == sync.Proved && first >= 0, "proved, but false after the bound")
			if got.Verdict == sync.Violated {
				require.Len(t, graph.Open(got.Counterexample).History.Moves, first)
				require.Equal(t, cost, faults(got.Counterexample))
			}
		}
		check()
		engine.WithoutRenaming(check)
	})
	require.Len(t, verdicts, 3)
}

func TestForgedRoundsNeverGiveAFalsePass(t *testing.T) {
	verdicts := map[sync.Verdict]int{}
	rapid.Check(t, func(t *rapid.T) {
		const k = 2
		meaning, m := drawForms(t, k+1, func(p *forms.Program) bool { return p.ForgesRounds() && p.Size.Good()*p.Size.B*len(p.Steps) <= 2 })
		_, got := checkOne(t, m, k, "watch")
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
	verdicts := map[[2]bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		meaning, m := drawForms(t, 3, func(p *forms.Program) bool { return realRounds(p) && p.Size.Good() > p.Size.F-p.Size.B })
		downs := [][]int{nil}
		for node := range meaning.Size.Good() * (meaning.Size.F - meaning.Size.B) {
			downs = append(downs, []int{node})
		}
		stalls := func(led bool) bool {
			for start, reached := range []forms.States{meaning.Start(), meaning.Next(meaning.Start(), 1, forms.Network{})} {
				for _, down := range downs {
					states := reached
					for it := range 2 {
						states = meaning.Next(states, start+it+1, forms.Network{Down: down, Calm: true, GoodLeader: led})
						maps.DeleteFunc(states, func(x forms.Vector, _ int) bool { return x[0].Bit || x[1].Bit || x[2].Bit })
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
			_, got := checkOne(t, m, 1, property)
			require.Equal(t, want[i], got.Verdict == sync.Violated, property)
		}
	})
	require.Len(t, verdicts, 3)
}

package search_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/sync"
)

// A reading is a random number that a world gives. It is worked out twice: through the product's bags,
// which it nests in Maps and in one another's loops, and from the vectors.
type reading struct{ form, value int }

func drawReading(draw literal.Draw) reading { return reading{draw(4), draw(3)} }

func (r reading) in(w sync.World, x literal.State) (n int) {
	a, b := x.X.A, x.Y.A
	switch r.form {
	case 0:
		return a.In(w).Count(r.value)
	case 1: // the nodes whose x is also the y of some node
		return sync.Map(a, func(v int) bool { return b.In(w).Count(v) > 0 }).In(w).Count(true)
	case 2:
		popular := sync.Map(a, func(v int) int {
			return sync.Map2(a, b, func(p, q int) bool { return a.In(w).Count(p) > 1 || q == v }).In(w).Count(true)
		})
		return popular.In(w).CountFunc(func(c int) bool { return c > r.value })
	}
	for v, count := range a.In(w).All() {
		n += count * x.X.B.In(w).CountFunc(func(other int) bool { return other <= v && b.In(w).Count(other) <= r.value })
	}
	return n
}

func countOf(vector []int, holds func(i, v int) bool) (n int) {
	for i, v := range vector {
		if holds(i, v) {
			n++
		}
	}
	return n
}

func (r reading) literal(state literal.Value) (n int) {
	a, b := state.Records[0][0], state.Records[1][0]
	copies := func(vector []int, v int) int { return countOf(vector, func(_, held int) bool { return held == v }) }
	switch r.form {
	case 0:
		return copies(a, r.value)
	case 1:
		return countOf(a, func(_, v int) bool { return slices.Contains(b, v) })
	case 2:
		return countOf(a, func(_, v int) bool {
			return countOf(a, func(i, p int) bool { return copies(a, p) > 1 || b[i] == v }) > r.value
		})
	}
	for _, v := range a {
		n += countOf(state.Records[0][1], func(_, other int) bool { return other <= v && copies(b, other) <= r.value })
	}
	return n
}

func only(v literal.Value) literal.Set {
	s := literal.Set{}
	s.Add(v)
	return s
}

// The monitor is a random automaton over readings. Its last state is the violation.
func TestAMonitorWithMemoryEqualsLiteralDefinition(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	const states, bound = 5, 3
	verdicts := map[sync.Verdict]int{}
	rapid.Check(t, func(t *rapid.T) {
		draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
		p, read := literal.Tractable(draw, 3, 4, 2, bound+1), drawReading(draw)
		var table [states][3]int
		for i := range table {
			table[i] = [3]int{draw(min(i+3, states)), draw(min(i+3, states)), draw(min(i+3, states))}
		}
		m, err := p.Model(func(_ *sync.Scope, x literal.State) []sync.Property {
			watch := sync.Monitor("watch", nil, func(memory int, w sync.World) (int, error) {
				if memory = table[memory][read.in(w, x)%3]; memory == states-1 {
					return memory, errors.New("bad")
				}
				return memory, nil
			})
			// A second memory beside it, which must not be mixed up with the first.
			return []sync.Property{sync.Monitor("other", nil, func(odd bool, _ sync.World) (bool, error) { return !odd, nil }), watch}
		})
		require.NoError(t, err)

		first, byMemory := -1, map[int]literal.Set{0: p.Start()}
		for it := 0; it <= bound+1 && first < 0; it++ {
			next := map[int]literal.Set{}
			for memory, set := range byMemory {
				if it > 0 {
					set = p.Next(set, literal.Network{})
				}
				for _, v := range set {
					after := table[memory][read.literal(v)%3]
					if next[after] == nil {
						next[after] = literal.Set{}
					}
					next[after].Add(v)
				}
			}
			if byMemory = next; next[states-1] != nil {
				first = it
			}
		}
		report, err := m.Check(t.Context(), sync.Options{Iterations: bound, Workers: 1 + draw(3)})
		require.NoError(t, err)
		got := report.Results[1]
		verdicts[got.Verdict]++
		require.Equal(t, first >= 0 && first <= bound, got.Verdict == sync.Violated)
		require.False(t, got.Verdict == sync.Proved && first >= 0, "proved, but false after the bound")
		if got.Verdict == sync.Violated {
			require.NotContains(t, got.Counterexample.String(), fmt.Sprint("\niteration ", first+1))
		}
	})
	require.Len(t, verdicts, 3)
}

func TestTripleAndWeakestPreEqualLiteralDefinition(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	verdicts := map[sync.Verdict]int{}
	rapid.Check(t, func(t *rapid.T) {
		draw := literal.Seeded(rapid.Uint64().Draw(t, "seed"))
		p, before, after, odd := literal.Tractable(draw, 3, 4, 3, 1), drawReading(draw), drawReading(draw), draw(2)
		pre := func(w sync.World, x literal.State) bool { return before.in(w, x)%2 == odd }
		post := func(w sync.World, x literal.State) bool { return after.in(w, x) != 1 }
		m, err := p.Model(nil)
		require.NoError(t, err)

		weakest, want := literal.Set{}, sync.Verdict("")
		for _, input := range p.Start() {
			safe := true
			for _, output := range p.Next(only(input), literal.Network{}) {
				safe = safe && after.literal(output) != 1
			}
			if safe {
				weakest.Add(input)
			}
			switch {
			case before.literal(input)%2 != odd:
			case !safe:
				want = sync.Violated
			case want == "":
				want = sync.Holds
			}
		}
		set, err := m.WeakestPre(t.Context(), post, sync.Options{})
		require.NoError(t, err)
		requireSet(t, weakest, set)
		result, err := m.Triple(t.Context(), pre, post, sync.Options{})
		require.Equal(t, want, result.Verdict)
		require.Equal(t, want == "", err != nil)
		verdicts[want]++
	})
	require.Len(t, verdicts, 3)
}

package search_test

import (
	"encoding/json"
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/sync"
)

// A lively is a random program under one assumption. Each check starts from the worlds up to one iteration in.
type lively struct {
	*oracle.Program
	t      *rapid.T
	assume oracle.Assumption
}

func drawLively(t *rapid.T, musts []oracle.Mix, may oracle.Mix, k int, wants ...func(*oracle.Program) bool) lively {
	p := oracle.Programs(rapid.SampledFrom(musts).Draw(t, "must"), may, k, wants...).Draw(t, "program")
	p.Lively = true
	t.Log(lo.Must(p.Build()).AnyModel)
	all := p.Assumptions()
	return lively{p, t, all[rapid.Uint().Draw(t, "assumption")%997%uint(len(all))]}
}

func (l lively) model(within int) oracle.Model {
	return lo.Must(l.Build(sync.WithParam("assume", int(l.assume)), sync.WithParam("within", within)))
}

// check also stores and replays a counterexample, and asks one worker too.
func (l lively) check(property string, within int) sync.Result {
	m := l.model(within)
	report, result := checkOne(l.t.Context(), l.t, m.AnyModel, 1, property)
	alone, err := m.Check(l.t.Context(), sync.Options{Iterations: 1, Properties: []string{property}, Workers: 1})
	require.NoError(l.t, err)
	require.Equal(l.t, report.String(), alone.String())
	require.Equal(l.t, result.Counterexample.String(), alone.Results[0].Counterexample.String())
	if result.Verdict == sync.Violated {
		stored, err := async.ParseTrace(lo.Must(json.Marshal(lo.Must(adequacy.Lift(result.Counterexample)))), m.Protocol)
		require.NoError(l.t, err)
		replayed, err := adequacy.Replay(stored)
		require.NoError(l.t, err)
		require.NoError(l.t, replayed.Differs)
		require.Equal(l.t, property, replayed.Property)
	}
	return result
}

func (l lively) starts() []oracle.Outset {
	return append(l.Outsets(l.assume, 0), l.Outsets(l.assume, 1)...)
}

var environments = []oracle.Mix{
	0, oracle.Leaders, oracle.Leaders | oracle.Liars, oracle.Rounds | oracle.Peers, oracle.Synchrony, oracle.Turns | oracle.Leaders, oracle.Waiting,
	oracle.Stake, oracle.Cuts, oracle.Weakened,
}

// The twin keeps every node and round apart, so it can have no loop. Its runs must end just when the checker says.
func TestTheWorstCaseIsThatOfTheLiteralMeaning(t *testing.T) {
	seeded.Long(t)
	fewer(t)
	verdicts := map[bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		musts := append(slices.Clip(environments), oracle.Certificates|oracle.Liars|oracle.Leaders)
		l, limit := drawLively(t, musts, oracle.Everything&^oracle.Branches, 4, realRounds), 6
		if l.Holds.Certs {
			limit = 3
		}
		want := lo.Max(lo.Map(l.starts(), func(s oracle.Outset, _ int) int { return s.Longest(limit) }))
		got := l.check("eventually", 1)
		verdicts[got.Verdict == sync.Violated]++
		require.NotEqual(t, sync.Inconclusive, got.Verdict)
		if got.Verdict == sync.Violated {
			require.Greater(t, want, limit)
		} else {
			require.Equal(t, want, min(got.WorstCase, limit+1))
		}
	})
	require.Len(t, verdicts, 2)
}

// Progress follows sets of worlds and keeps no edge, so it is a twin for every mix of forms.
func TestProgressHoldsFromTheWorstCaseOn(t *testing.T) {
	seeded.Long(t)
	fewer(t)
	hints := 0
	rapid.Check(t, func(t *rapid.T) {
		l := drawLively(t, append(slices.Clip(environments), oracle.Branches, oracle.Branches|oracle.Leaders), oracle.Everything, 2, realRounds)
		got := l.check("eventually", 1)
		if got.Verdict == sync.Violated {
			bounded := l.check("bounded", 3)
			require.Equal(t, sync.Violated, bounded.Verdict)
			require.Zero(t, bounded.WorstCase)
			return
		}
		require.NotEqual(t, sync.Violated, l.check("bounded", got.WorstCase).Verdict)
		if got.WorstCase > 1 {
			hints++
			short := l.check("bounded", got.WorstCase-1)
			require.Equal(t, sync.Violated, short.Verdict)
			require.Equal(t, got.WorstCase, short.WorstCase)
		}
	})
	require.Positive(t, hints)
}

func TestForgedRoundsNeverHideALoop(t *testing.T) {
	seeded.OnlyInCI(t)
	fewer(t)
	verdicts := map[sync.Verdict]int{}
	rapid.Check(t, func(t *rapid.T) {
		few := func(p *oracle.Program) bool { return p.Sizes[0].Good()*p.Sizes[0].B*(len(p.Body)-1) <= 2 && !p.Follows }
		l := drawLively(t, []oracle.Mix{oracle.Rounds | oracle.Liars}, named, 3, (*oracle.Program).ForgesRounds, few)
		got := l.check("eventually", 1)
		verdicts[got.Verdict]++
		if got.WorstCase > 0 {
			require.GreaterOrEqual(t, got.WorstCase, lo.Max(lo.Map(l.starts(), func(s oracle.Outset, _ int) int { return s.Longest(3) })))
		}
	})
	require.Positive(t, verdicts[sync.Violated])
	require.Positive(t, verdicts[sync.Holds]+verdicts[sync.Proved])
}

// finite is what a program may have if the twin is to have finitely many states.
const finite = oracle.Everything &^ (oracle.Rounds | oracle.Certificates | oracle.Announcements | oracle.Branches)

// A process is the unreduced one from a start.
type process struct {
	oracle.Outset
	first []oracle.Point
	moves map[oracle.Point][]oracle.Move
}

func processOf(s oracle.Outset) process {
	first, moves := s.Process()
	return process{s, first, moves}
}

func (p process) reached(at oracle.Point) bool { return p.Ends(at) && at.Done() }
func (p process) missed(at oracle.Point) bool  { return p.Ends(at) && !at.Done() }

// reach is the points that some lead to by moves that stay among those allowed, and the fewest iterations that end on the way.
func (p process) reach(from []oracle.Point, allowed func(oracle.Point) bool) map[oracle.Point]int {
	found := lo.SliceToMap(from, func(at oracle.Point) (oracle.Point, int) { return at, 0 })
	for queue := slices.Clone(from); len(queue) > 0; queue = queue[1:] { // each iteration has the same number of moves
		for _, move := range p.moves[queue[0]] {
			for to := range move {
				if !lo.HasKey(found, to) && lo.EveryBy(lo.Keys(move), allowed) {
					found[to], queue = found[queue[0]]+lo.Count([]bool{p.Ends(queue[0])}, true), append(queue, to)
				}
			}
		}
	}
	return found
}

// trap is the points from which the adversary can miss the goal again and again with probability 1, by the textbook's nested fixpoint.
func (p process) trap(forGood bool) map[oracle.Point]bool {
	stay := lo.MapValues(p.moves, func(_ []oracle.Move, at oracle.Point) bool { return forGood || !p.reached(at) })
	for {
		misses := map[oracle.Point]bool{}
		for grown := true; grown; {
			grown = false
			for at, moves := range p.moves {
				if stay[at] && !misses[at] && lo.SomeBy(moves, func(m oracle.Move) bool {
					return lo.EveryBy(lo.Keys(m), func(to oracle.Point) bool { return stay[to] }) &&
						lo.SomeBy(lo.Keys(m), func(to oracle.Point) bool { return misses[to] || p.missed(to) })
				}) {
					misses[at], grown = true, true
				}
			}
		}
		if len(misses) == lo.Count(lo.Values(stay), true) {
			return misses
		}
		stay = misses
	}
}

// trapped reports whether a run can come to the trap while the goal still matters.
func (p process) trapped(forGood bool) bool {
	trap, seen := p.trap(forGood), lo.Keyify(p.first)
	for queue := slices.Clone(p.first); len(queue) > 0; queue = queue[1:] {
		if trap[queue[0]] {
			return true
		}
		for _, move := range p.moves[queue[0]] {
			for to := range move {
				if !lo.HasKey(seen, to) && (forGood || !p.reached(to)) {
					seen[to], queue = struct{}{}, append(queue, to)
				}
			}
		}
	}
	return false
}

// shortest is the fewest iterations of a run that never reaches the goal, and comes back to the very same state.
func (p process) shortest() int {
	best, allowed := math.MaxInt, func(at oracle.Point) bool { return !p.reached(at) }
	for at, stem := range p.reach(p.first, allowed) {
		if at.Statement > 0 || stem >= best {
			continue
		}
		for last, loop := range p.reach([]oracle.Point{at}, allowed) {
			if p.Ends(last) && lo.HasKey(p.moves[last][0], at) {
				best = min(best, stem+loop+1)
			}
		}
	}
	return best
}

func TestThereIsALoopJustWhenTheUnreducedGraphHasOne(t *testing.T) {
	seeded.Long(t)
	fewer(t)
	verdicts := map[[2]bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		l := drawLively(t, append(lo.Without(environments, oracle.Rounds|oracle.Peers), oracle.Peers), finite, 4)
		processes := lo.Map(l.starts(), func(s oracle.Outset, _ int) process { return processOf(s) })
		var want [2]bool
		for i, property := range []string{"eventually", "stabilises"} {
			first, trapped := lo.Find(processes, func(p process) bool { return p.trapped(i == 1) })
			got := l.check(property, 1)
			require.Equal(t, trapped, got.Verdict == sync.Violated, property)
			want[i] = trapped
			if !trapped {
				continue
			}
			run := core.Open(got.Counterexample).History
			require.Equal(t, first.After, run.Stall.After)
			// Liars and crashed nodes take no step in the twin, and those of the checker may have to come back to their states too.
			if i == 0 && !l.Has(func(s oracle.Statement) bool { return s.InTurn || s.Synchronous || s.Form == oracle.Await }) {
				require.LessOrEqual(t, len(run.Moves)-first.After, lo.Min(lo.FilterMap(processes, func(p process, _ int) (int, bool) {
					return p.shortest(), p.After == first.After
				})))
			}
		}
		verdicts[want]++
	})
	require.Len(t, verdicts, 3)
}

// expected is the exact worst case from the first points, by policy iteration in rational numbers. The process must have no trap.
func (p process) expected() *big.Rat {
	policy := map[oracle.Point]oracle.Move{}
	for at, moves := range p.moves {
		policy[at] = moves[0]
	}
	for {
		value, improved := p.evaluate(policy), false
		worth := func(m oracle.Move) *big.Rat {
			sum := new(big.Rat)
			for to, odds := range m {
				sum.Add(sum, new(big.Rat).Mul(odds, value[to]))
			}
			return sum
		}
		for at := range value {
			for _, m := range p.moves[at] {
				if !p.reached(at) && worth(m).Cmp(worth(policy[at])) > 0 {
					policy[at], improved = m, true
				}
			}
		}
		if !improved {
			return lo.MaxBy(lo.Map(p.first, func(at oracle.Point, _ int) *big.Rat { return value[at] }), func(a, b *big.Rat) bool { return a.Cmp(b) > 0 })
		}
	}
}

// evaluate solves a policy's equations by Gauss and Jordan, for the points that come before the goal.
func (p process) evaluate(policy map[oracle.Point]oracle.Move) map[oracle.Point]*big.Rat {
	one := oracle.Point{Statement: -1}
	rows := map[oracle.Point]oracle.Move{}
	for queue := slices.Clone(p.first); len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		if rows[at] != nil {
			continue
		}
		rows[at] = oracle.Move{one: big.NewRat(int64(lo.Count([]bool{p.Ends(at)}, true)), 1)}
		if !p.reached(at) {
			rows[at] = lo.Assign(rows[at], policy[at])
			queue = append(queue, lo.FlatMap(p.moves[at], func(m oracle.Move, _ int) []oracle.Point { return lo.Keys(m) })...)
		}
	}
	substitute := func(row oracle.Move, times *big.Rat, by oracle.Move) {
		for to, odds := range by {
			row[to] = new(big.Rat).Add(lo.ValueOr(row, to, new(big.Rat)), new(big.Rat).Mul(times, odds))
		}
	}
	for at := range rows {
		leaves := new(big.Rat).Sub(big.NewRat(1, 1), lo.ValueOr(rows[at], at, new(big.Rat)))
		solved := oracle.Move{}
		substitute(solved, leaves.Inv(leaves), lo.OmitByKeys(rows[at], []oracle.Point{at}))
		rows[at] = solved
		for _, row := range rows {
			if times := row[at]; times != nil {
				delete(row, at)
				substitute(row, times, solved)
			}
		}
	}
	return lo.MapValues(rows, func(row oracle.Move, _ oracle.Point) *big.Rat { return row[one] })
}

func TestTheOddsAreThoseOfTheUnreducedProcess(t *testing.T) {
	seeded.Long(t)
	fewer(t)
	verdicts, fractions := map[bool]int{}, 0
	rapid.Check(t, func(t *rapid.T) {
		musts := []oracle.Mix{oracle.Coins, oracle.Coins | oracle.Tallies, oracle.Coins | oracle.Leaders}
		l := drawLively(t, musts, finite&^oracle.Peers, 4)
		processes := lo.Map(l.starts(), func(s oracle.Outset, _ int) process { return processOf(s) })
		require.Equal(t, lo.SomeBy(processes, func(p process) bool { return p.trapped(true) }), l.check("stabilises", 1).Verdict == sync.Violated)
		trapped, got := lo.SomeBy(processes, func(p process) bool { return p.trapped(false) }), l.check("eventually", 1)
		require.Equal(t, trapped, got.Verdict == sync.Violated)
		verdicts[trapped]++
		if trapped {
			return
		}
		want := lo.Max(lo.FilterMap(processes, func(p process, _ int) (float64, bool) {
			if len(p.first) == 0 {
				return 0, false
			}
			worst, _ := p.expected().Float64()
			return worst, true
		}))
		require.InEpsilon(t, want, got.Expected, 1e-6)
		fractions += lo.Count([]bool{want != math.Round(want)}, true)
	})
	require.Len(t, verdicts, 2)
	require.Positive(t, fractions)
}

func TestASampledLoopIsOneThatACheckHasToo(t *testing.T) {
	seeded.Long(t)
	fewer(t)
	found := 0
	rapid.Check(t, func(t *rapid.T) {
		l := drawLively(t, append(slices.Clip(environments), oracle.Branches), oracle.Everything, 2, realRounds)
		property, m := rapid.SampledFrom([]string{"eventually", "stabilises"}).Draw(t, "property"), l.model(1)
		if l.Holds.Certs {
			property = "eventually"
		}
		batch, err := adequacy.Search(t.Context(), m.AnyModel, adequacy.Options{Runs: 40, Properties: []string{property}})
		require.NoError(t, err)
		if batch.Finding == nil {
			return
		}
		found++
		require.Equal(t, property, lo.Must(adequacy.Replay(batch.Finding.Trace)).Property)
		_, got := checkOne(t.Context(), t, m.AnyModel, max(core.Open(batch.Finding.Trace).Stall.After, 1), property)
		require.Equal(t, sync.Violated, got.Verdict)
	})
	require.Positive(t, found)
}

package search_test

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/sync"
)

type (
	elector   struct{}
	candidate = sync.Peer[elector]
	seat      struct {
		Term, Before sync.Round
		Bit          bool
	}
	seats struct {
		Spare sync.At[elector, bool] // is carried, and no property reads it, so a sliced iteration lacks it
		Seat  sync.At[elector, seat]
	}
)

// electing is a random protocol that begins with an election, which reads one of a node's two rounds. Its property tells see of each world.
func electing(seed uint64, liars int, calls *atomic.Int64, see func(string)) sync.Protocol[seats] {
	body := func(s *sync.Scope, x seats) sync.Prog[seats] {
		draw, now, self := literal.Seeded(seed), sync.Now[elector](), sync.Self[elector]()
		table := func(n int) []bool { return lo.Times(n, func(int) bool { return draw(2) == 1 }) }
		index := func(facts ...bool) int {
			return lo.Reduce(facts, func(i int, so bool, _ int) int { return 2*i + lo.Count([]bool{so}, true) }, 0)
		}
		term, follows := sync.Map(x.Seat, func(x seat) sync.Round { return x.Term }), draw(3) == 0
		recent := sync.Map2(term, now, func(term, now sync.Round) bool {
			return lo.Ternary(follows, now.Follows, now.After)(lo.Ternary(follows, term, sync.Round{}))
		})
		stands := []func() sync.At[elector, bool]{
			func() sync.At[elector, bool] { return sync.Let(s, sync.Choose[elector]("stands", false, true)) },
			func() sync.At[elector, bool] { return sync.Let(s, sync.Lead[elector]("stands")) },
			func() sync.At[elector, bool] { return sync.Let(s, sync.TossCommon[elector]("stands", false, true)) },
		}[draw(3)]()
		type request = sync.Sent[elector, sync.Option[sync.Round]]
		said, grants := sync.Map2(stands, term, sync.SomeIf), table(8)
		if liars > 0 {
			said = said.Forgeable(sync.None[sync.Round](), sync.Some(sync.Round{}))
		}
		first := sync.Map2(recent, self, func(recent bool, self candidate) candidate {
			calls.Add(1)
			return lo.Ternary(recent, self, candidate{})
		})
		vote := sync.Let(s, sync.CommWith("request", sync.WithSender(said), term, first, func(own sync.Round, vote candidate, m request) candidate {
			theirs, stands := m.Value.Get()
			return lo.Ternary(stands && grants[index(own == theirs, own.Before(theirs), vote == candidate{})], m.From, vote)
		}))
		ballot := sync.Gather[elector]("vote", sync.To(vote, sync.Const[elector](true)), func(t sync.Tally[sync.Option[bool]]) bool {
			return t.Majority(t.Of(sync.Some(true)))
		})
		if link := draw(3); link > 0 {
			ballot = sync.Over([]sync.Link{sync.Lossy, sync.Synchronous}[link-1], ballot)
		}
		won := sync.Let(s, ballot)
		heard, changes := won, table(16)
		if draw(2) == 0 {
			heard = sync.Map(sync.Let(s, sync.Tell[elector]("lead", won, stands)), sync.Option[bool].IsSome)
		}
		facts := sync.Map3(won, heard, stands, func(won, heard, stands bool) int { return index(won, heard, stands) })
		return sync.Ret(seats{x.Spare, sync.Map3(x.Seat, facts, now, func(x seat, facts int, now sync.Round) seat {
			return lo.Ternary(changes[2*facts+index(x.Bit)], seat{now, x.Term, facts >= 4}, x)
		})})
	}
	return sync.Protocol[seats]{
		Name: "electing", Roles: []sync.AnyRole{sync.Role[elector]{N: 3, F: sync.Under(2), Byzantine: liars > 0}}, Body: body,
		Properties: func(_ *sync.Scope, x seats) []sync.Property {
			return []sync.Property{sync.Monitor("sees", nil, func(before int, w sync.World) (int, error) {
				rounds := sync.SetOf(sync.Round{})
				for x := range x.Seat.In(w).All() {
					rounds = rounds.With(x.Term).With(x.Before)
				}
				ranks, sight := slices.Collect(rounds.All()), fmt.Sprint(before)
				for x, nodes := range x.Seat.In(w).All() {
					sight += fmt.Sprint(";", nodes, x.Bit, slices.Index(ranks, x.Term), slices.Index(ranks, x.Before))
				}
				see(sight)
				return before + 1, nil
			})}
		},
	}
}

func TestAnElectionTakenOnceGivesWhatItDoesInEachWorld(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(4)()
	var saved int64
	rapid.Check(t, func(t *rapid.T) {
		var calls atomic.Int64
		var sights map[string]bool
		m := lo.Must(electing(rapid.Uint64().Draw(t, "seed"), rapid.IntRange(0, 1).Draw(t, "liars"), &calls, func(sight string) { sights[sight] = true }).Build())
		look := func(ctx context.Context) []any {
			sights = map[string]bool{}
			report := lo.Must(m.Check(ctx, sync.Options{Iterations: 3, Workers: 1}))
			return []any{sights, report.Worlds}
		}
		plain := eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Elections = false })
		want := look(plain)
		saved += calls.Swap(0)
		require.Equal(t, want, look(t.Context()))
		saved -= calls.Load()
		require.Equal(t, want, look(eval.WithShortcuts(t.Context(), fewBags)))
		require.Equal(t, look(eval.WithShortcuts(plain, slicedAtOnce)), look(eval.WithShortcuts(t.Context(), slicedAtOnce)))
	})
	require.Positive(t, saved, "no election was taken once")
}

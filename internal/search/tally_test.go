package search_test

import (
	"context"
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

type vote = sync.Option[sync.Option[int]]

// questioning is a function that asks a tally random questions, each of which depends on the answers so far, and gives them all.
func questioning(seed uint64, calls *atomic.Int64) func(sync.Tally[vote]) uint64 {
	return func(all sync.Tally[vote]) uint64 {
		calls.Add(1)
		t, answers := sync.Somes(sync.Somes(all)), uint64(0)
		for range 1 + seed%3 {
			draw := literal.Seeded(seed + answers)
			least, v, answer := sync.Number(1+draw(4)), draw(7), 0
			enough := func(c sync.Count) bool { return c.AtLeast(least) }
			switch draw(12) {
			case 0:
				answer = lo.Ternary(enough(t.Of(v)), 1, 0)
			case 1:
				answer = lo.Ternary(enough(t.Where(func(m int) bool { return m > v })), 1, 0)
			case 2, 8, 9:
				for m := range t.All() {
					answer = (3*answer + m + 1) % 15
				}
			case 3, 4:
				answer = lo.Ternary(enough(t.Len()), 1, 0) + lo.Ternary(enough(sync.Somes(all).Len()), 2, 0)
			case 5, 6: // it learns the order of the counts
				t.Winner(func(c sync.Count) bool {
					answer = (2*answer + lo.Ternary(c.Over(sync.Number(1)), 1, 0) + 1) % 16
					return false
				})
			case 7:
				winner := t.Winner(t.Majority).Or(v)
				answer = lo.Ternary(enough(t.Of(winner)), winner, 7)
			default:
				answer = t.Winner(enough).Or(7)
			}
			answers = 16*answers + uint64(answer) + 1
		}
		return answers
	}
}

func TestATallyStandsForThoseThatDifferOnlyInWhatIsNotAsked(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(2)()
	var saved int64
	rapid.Check(t, func(t *rapid.T) {
		seed, liars, good := rapid.Uint64().Draw(t, "seed"), rapid.IntRange(0, 3).Draw(t, "liars"), rapid.IntRange(1, 7).Draw(t, "good")
		votes := append(lo.Times(7, func(v int) vote { return sync.Some(sync.Some(v)) }), vote{}, sync.Some(sync.None[int]()))
		sent := rapid.SliceOfN(rapid.SampledFrom(rapid.Permutation(votes).Draw(t, "order")[:3]), good, good).Draw(t, "sent")
		f := liars + rapid.IntRange(0, min(good-1, 2)).Draw(t, "crashes")
		var calls atomic.Int64
		type answers = sync.At[deciding, uint64]
		m := lo.Must(sync.Protocol[answers]{
			Name: "questions", Once: true,
			Roles: []sync.AnyRole{sync.Role[folding]{N: good + liars, F: sync.Every, Byzantine: liars > 0}, sync.Role[deciding]{N: 1}},
			Body: func(*sync.Scope, answers) sync.Prog[answers] {
				return sync.Gather[deciding]("votes", sync.Vec[folding](sent...).Forgeable(votes...), questioning(seed, &calls))
			},
		}.Build(sync.WithSize(good+liars, f, liars), sync.WithFaults(rapid.SampledFrom([]string{"", "", "lossy", "duplicate"}).Draw(t, "faults"))))
		outputs := func(ctx context.Context) *sync.Denotation[answers] { return lo.Must(m.Eval(ctx, sync.Options{})) }
		lines := eval.WithShortcuts(t.Context(), noSubBags)
		want := outputs(eval.WithShortcuts(lines, func(s *eval.Shortcuts) { s.Unasked = false }))
		saved += calls.Swap(0)
		require.True(t, want.Equal(outputs(lines)))
		saved -= calls.Load()
		require.True(t, want.Equal(outputs(t.Context())))
		require.True(t, want.Equal(outputs(eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Lines = 1 }))))
	})
	require.Positive(t, saved)
}

// A receiver notes the one liar that addresses it while the other says None, once or twice. Either can be that one.
func TestALiarWithStakeThatSaysNothingLeavesEachOtherFreeToSpeak(t *testing.T) {
	type (
		peer  = sync.Peer[folding]
		sent  = sync.Sent[folding, bool]
		notes struct{ First, Second sync.At[deciding, peer] }
	)
	for faults, twice := range map[string]int{"": 0, "duplicate=2": 1} {
		speaker := func(t sync.Tally[sync.Option[sent]]) peer {
			alone := t.Len().Equals(t.N().Plus(sync.Number(twice))) && sync.Somes(t).Len().Equals(sync.Number(1))
			return sync.SomeIf(alone, sync.Somes(t).Winner(sync.Count.Any).Or(sent{}).From).Or(peer{})
		}
		for _, f := range []int{2, 6} {
			m := lo.Must(sync.Protocol[notes]{
				Name: "notes", Once: true, Roles: []sync.AnyRole{sync.Role[folding]{N: 4, F: sync.Under(3), Byzantine: true}, sync.Role[deciding]{N: 1}},
				Body: func(s *sync.Scope, _ notes) sync.Prog[notes] {
					toNobody := sync.To(sync.Const[folding](sync.Peer[deciding]{}), sync.WithSender(sync.Const[folding](false)))
					return sync.Ret(notes{sync.Let(s, sync.Gather[deciding]("first", toNobody, speaker)), sync.Let(s, sync.Gather[deciding]("second", toNobody, speaker))})
				},
				Properties: func(_ *sync.Scope, x notes) []sync.Property {
					differ := sync.Map2(x.First, x.Second, func(a, b peer) bool { return a != b && a != peer{} && b != peer{} })
					return []sync.Property{sync.Always("same", func(w sync.World) bool { return differ.In(w).Count(true) == 0 })}
				},
			}.Build(sync.WithWeights("folding", 3, 3, 3, 1, 1), sync.WithSize(11, f, 2), sync.WithFaults(faults)))
			_, got := checkOne(t.Context(), t, m, 1, "same")
			require.Equal(t, sync.Violated, got.Verdict, "f=%d %s", f, faults)
		}
	}
}

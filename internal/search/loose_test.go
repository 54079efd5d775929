package search_test

import (
	"fmt"
	"slices"
	stdsync "sync"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/search"
	"github.com/lockstep/lockstep/sync"
)

type (
	trader struct{}
	proof  = sync.Cert[bool]
	proofs = sync.At[trader, proof]
	wallet struct {
		P, Q proofs
		Bit  sync.At[trader, bool]
	}
	purse struct {
		P, Q proof
		Bit  bool
	}
)

// relation numbers all that a function can tell of two certificates.
func relation(a, b proof) int {
	claim := func(c proof) int {
		return slices.Index([]sync.Option[bool]{{}, sync.Some(false), sync.Some(true)}, c.Claim())
	}
	return 9*claim(a) + 3*claim(b) + lo.Count([]bool{a.Round().After(b.Round()), !a.Round().Before(b.Round())}, true)
}

// trading is a random protocol in which liars show old certificates, and nodes compare and keep them in any way. Its property
// tells see of each world, and of the latest round that the world before had.
func trading(seed uint64, see func(string)) sync.Protocol[wallet] {
	body := func(s *sync.Scope, x wallet) sync.Prog[wallet] {
		draw, values := literal.Seeded(seed), []proofs{x.P, x.Q}
		pick := func() proofs { return values[max(draw(len(values)), draw(len(values)))] }
		test := func() func(a, b proof) bool {
			table := lo.Times(27, func(int) bool { return draw(2) == 1 })
			return func(a, b proof) bool { return table[relation(a, b)] }
		}
		either := func(a, b proofs) proofs {
			first := test()
			return sync.Map2(a, b, func(a, b proof) proof { return lo.Ternary(first(a, b), a, b) })
		}
		for _, name := range []string{"show", "again"}[:1+draw(3)/2] {
			if draw(2) == 0 {
				told := sync.Let(s, sync.Tell[trader](name, sync.Let(s, sync.Lead[trader](name+"-leader")), pick()))
				values = append(values, sync.Map(told, func(c sync.Option[proof]) proof { return c.Or(proof{}) }))
			} else {
				values = append(values, sync.Let(s, sync.Gather[trader](name, pick(), func(t sync.Tally[proof]) proof { return t.Latest(proof.Round).Or(proof{}) })))
			}
		}
		vote := sync.Map2(pick(), x.Q, test())
		made := sync.Let(s, sync.Certify[trader]("vote", vote, func(t sync.Tally[bool]) sync.Option[bool] { return t.Winner(t.Majority) }))
		return sync.Ret(wallet{either(pick(), x.P), lo.Ternary(draw(2) == 0, x.Q, either(made, pick())), sync.Map2(pick(), values[draw(len(values))], test())})
	}
	return sync.Protocol[wallet]{
		Name: "trading", Roles: []sync.AnyRole{sync.Role[trader]{N: 3, F: sync.Under(2), Byzantine: true}}, Body: body,
		Properties: func(_ *sync.Scope, x wallet) []sync.Property {
			purses := sync.Map3(x.P, x.Q, x.Bit, func(p, q proof, bit bool) purse { return purse{p, q, bit} })
			return []sync.Property{sync.Monitor("sees", nil, func(before sync.Round, w sync.World) (latest sync.Round, _ error) {
				rounds := sync.SetOf(sync.Round{}, before)
				for p := range purses.In(w).All() {
					rounds, latest = rounds.With(p.P.Round()).With(p.Q.Round()), lo.Ternary(p.P.Round().After(latest), p.P.Round(), latest)
				}
				ranks := slices.Collect(rounds.All())
				sight := fmt.Sprint(slices.Index(ranks, before))
				for p, nodes := range purses.In(w).All() {
					sight += fmt.Sprint(";", nodes, p.Bit, p.P.Claim(), slices.Index(ranks, p.P.Round()), p.Q.Claim(), slices.Index(ranks, p.Q.Round()))
				}
				see(sight)
				return latest, nil
			})}
		},
	}
}

func TestLooseRoundsShowAPropertyAllThatTrueOnesDo(t *testing.T) {
	seeded.Long(t)
	defer seeded.Fewer(16)()
	defer seeded.AtLeast(4)()
	closed := map[bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		var mu stdsync.Mutex
		sights := map[string]bool{}
		m := lo.Must(trading(rapid.Uint64().Draw(t, "seed"), func(sight string) {
			mu.Lock()
			defer mu.Unlock()
			sights[sight] = true
		}).Build())
		answer := search.Loose(eval.WithShortcuts(t.Context(), func(s *eval.Shortcuts) { s.Loose = 100_000 }), core.Open(m), core.Open(m).Properties, eval.Options{})
		if closed[answer != nil]++; answer == nil {
			return
		}
		loose := sights
		sights = map[string]bool{}
		checkOne(t.Context(), t, m, 5, "sees")
		require.Empty(t, lo.OmitByKeys(sights, lo.Keys(loose)))
	})
	t.Log(closed)
	require.Positive(t, closed[true])
}

// A liar gets a certificate in each round, and shows two of them to each node.
func TestTwoShownCertificatesThatMeetAreNotTakenForOne(t *testing.T) {
	protocol := func(meet bool) *sync.Model[sync.At[trader, bool]] {
		return lo.Must(sync.Protocol[sync.At[trader, bool]]{
			Name: "meeting", Iterations: 2, Roles: []sync.AnyRole{sync.Role[trader]{N: 4, F: sync.Under(3), Byzantine: true}},
			Body: func(s *sync.Scope, _ sync.At[trader, bool]) sync.Prog[sync.At[trader, bool]] {
				shown := func(name string) proofs {
					return sync.Let(s, sync.Gather[trader](name, sync.Const[trader](proof{}), func(t sync.Tally[proof]) proof { return t.Latest(proof.Round).Or(proof{}) }))
				}
				first, second := shown("first"), shown("second")
				sync.Let(s, sync.Certify[trader]("vote", sync.Const[trader](true), func(t sync.Tally[bool]) sync.Option[bool] { return t.Winner(t.Quorum) }))
				return sync.Ret(sync.Map2(first, lo.Ternary(meet, second, sync.Const[trader](proof{})), func(a, b proof) bool { return a != b && a.Claim() == b.Claim() }))
			},
			Properties: func(_ *sync.Scope, x sync.At[trader, bool]) []sync.Property {
				return []sync.Property{sync.Always("alike", func(w sync.World) bool { return x.In(w).Count(true) == 0 })}
			},
		}.Build())
	}
	require.Equal(t, sync.Proved, lo.Must(protocol(false).Check(t.Context(), sync.Options{})).Verdict())
	require.Equal(t, sync.Holds, lo.Must(protocol(false).Check(t.Context(), sync.Options{Iterations: 2})).Verdict())
	require.Equal(t, sync.Holds, lo.Must(protocol(true).Check(t.Context(), sync.Options{})).Verdict())
	require.Equal(t, sync.Violated, lo.Must(protocol(true).Check(t.Context(), sync.Options{Iterations: 3})).Verdict())
}

func TestALooseSearchGivesUpOnALogThatGrows(t *testing.T) {
	type logs = sync.At[trader, sync.List[bool]]
	longest := 0
	m := lo.Must(sync.Protocol[logs]{
		Name: "growing", Iterations: 2, Roles: []sync.AnyRole{sync.Role[trader]{N: 4, F: sync.Under(3), Byzantine: true}},
		Body: func(s *sync.Scope, x logs) sync.Prog[logs] {
			made := sync.Let(s, sync.Certify[trader]("vote", sync.Const[trader](true), func(t sync.Tally[bool]) sync.Option[bool] { return t.Winner(t.Quorum) }))
			sync.Let(s, sync.Tell[trader]("show", sync.Let(s, sync.Lead[trader]("view")), made))
			return sync.Ret(sync.Map(x, func(l sync.List[bool]) sync.List[bool] {
				longest = max(longest, l.Len())
				return l.Append(true)
			}))
		},
		Properties: func(*sync.Scope, logs) []sync.Property {
			return []sync.Property{sync.Always("any", func(sync.World) bool { return true })}
		},
	}.Build())
	require.Equal(t, "any holds: up to 2 iterations", lo.Must(m.Check(t.Context(), sync.Options{Workers: 1})).String())
	require.Equal(t, 31, longest)
}

package sync_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	stdsync "sync"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/dev/solver"
	"github.com/lockstep/lockstep/sync"
	"github.com/lockstep/lockstep/sync/z3"
)

// raisedIf flags each node at which f is true of the iteration.
func raisedIf[T comparable](at sync.At[Replica, T], f func(T) bool) sync.Protocol[bits] {
	return flagged(0, func(*sync.Scope, bits) flags { return sync.Ret(sync.Map(at, f)) })
}

// provable is p with a property that a proof can follow.
func provable(p sync.Protocol[bits]) sync.Protocol[bits] {
	p.Properties = func(_ *sync.Scope, x bits) []sync.Property {
		return []sync.Property{sync.Always("down", func(w sync.World) bool { return !x.In(w).Any(func(up bool) bool { return up }) })}
	}
	return p
}

func proofOf(t *testing.T, p sync.AnyProtocol) (*sync.Proof, error) {
	if !solver.Installed(t, "z3") {
		t.Skip("it needs z3")
	}
	return sync.Prove(t.Context(), p, sync.ProveOptions{Solver: z3.Start, Where: "n > 5, f = 0"})
}

type stringer func() string

func (s stringer) String() string { return s() }

// shields are the ways to call a function so that a panic in it does not come out.
var shields = map[string]func(func() bool) bool{
	"recover": func(f func() bool) bool {
		defer func() { _ = recover() }()
		return f()
	},
	"fmt": func(f func() bool) bool {
		return fmt.Sprint(stringer(func() string { return fmt.Sprint(f()) })) == "true"
	},
	"goroutine": func(f func() bool) (result bool) {
		var wg stdsync.WaitGroup
		wg.Go(func() { result = f() })
		wg.Wait()
		return result
	},
}

func TestFollowsIsNoticedWhereNoPanicWouldBe(t *testing.T) {
	for name, shield := range shields {
		// Under a renumbering by order alone, every iteration would be the first.
		p := raisedIf(sync.Now[Replica](), func(now sync.Round) bool {
			return shield(func() bool { return !now.Follows(sync.Round{}) })
		})
		require.Equal(t, sync.Violated, verdictOf(t, p, 0).Verdict, name)

		proof, err := proofOf(t, provable(p))
		require.NoError(t, err, name)
		require.Equal(t, sync.Violated, proof.Verdict(), name)
	}
}

func TestAProofsRefusalsAreNoticedWhereNoPanicWouldBe(t *testing.T) {
	seeded.OnlyInCI(t)
	for name, shield := range shields {
		claiming := func(claim func(w sync.World, x bits) bool) sync.Protocol[bits] {
			p := flagged(0, func(_ *sync.Scope, x bits) flags { return sync.Ret(x) })
			p.Properties = func(_ *sync.Scope, x bits) []sync.Property {
				return []sync.Property{sync.Always("small", func(w sync.World) bool { return !shield(func() bool { return claim(w, x) }) })}
			}
			return p
		}
		for want, p := range map[string]sync.Protocol[bits]{
			"reads a number of nodes as an int": claiming(func(w sync.World, x bits) bool { return x.In(w).Len() > 100 }),
			"reads the size of role replica":    claiming(func(w sync.World, _ bits) bool { return sync.SizeOf[Replica](w).N > 100 }),
			"cannot read ID": claiming(func(w sync.World, _ bits) bool {
				return sync.ID[Replica]().In(w).Any(func(i int) bool { return i > 100 })
			}),
			"makes over 512 comparisons": claiming(func(w sync.World, x bits) bool {
				n := 0
				for x.In(w).Tally().Len().Over(sync.Number(n)) {
					n++
				}
				return n > 1000
			}),
		} {
			_, err := proofOf(t, p)
			require.ErrorContains(t, err, want, name)
		}
	}
}

var verbs = strings.Fields("%v %+v %#v %s %q %d %x %X %b %o %c %U %e %f %g %t %p %w %z")

var address = regexp.MustCompile(`0x[0-9a-f]{6,}|[0-9A-Fa-f]{6,}`)

// unexported keeps fmt from calling a value's methods.
type unexported[T any] struct{ v T }

// printed is all that fmt can make of v without its methods, but for addresses.
func printed[T any](v T) string {
	texts := lo.Map(verbs, func(verb string, _ int) string { return fmt.Sprintf(verb, unexported[T]{v}) })
	return address.ReplaceAllString(strings.Join(texts, " ")+fmt.Sprintf(verbs[slices.Index(verbs, "%p")], v), "@")
}

func TestNoVerbPrintsANumberBehindTheChecksBack(t *testing.T) {
	m, err := sync.Protocol[sync.At[Replica, string]]{
		Name: "printer", Roles: []sync.AnyRole{sync.Role[Replica]{N: 3, F: sync.Under(2)}},
		Body: func(s *sync.Scope, x sync.At[Replica, string]) sync.Prog[sync.At[Replica, string]] {
			heard := sync.Let(s, sync.Gather[Replica]("c", sync.Const[Replica](true), func(t sync.Tally[bool]) string { return printed(t) + printed(t.Len()) }))
			return sync.Ret(sync.Map4(x, heard, sync.Now[Replica](), sync.Self[Replica](), func(before, heard string, now sync.Round, me replica) string {
				text := heard + printed(now) + printed(me) + printed(sync.Some(now))
				return lo.Ternary(before == "" || before == text, text, "changed")
			}))
		},
	}.Build()
	require.NoError(t, err)
	outputs, err := m.Eval(t.Context(), sync.Options{Iterations: 3})
	require.NoError(t, err)
	texts := lo.Uniq(lo.FlatMap(slices.Collect(outputs.All()), func(x sync.At[Replica, string], _ int) []string { return x.Values() }))
	require.Len(t, texts, 1)
	require.Contains(t, texts[0], "Round")
}

func TestEachVerbThatPrintsARoundIsRefused(t *testing.T) {
	for _, verb := range lo.Without(verbs, "%p", "%w") {
		p := raisedIf(sync.Now[Replica](), func(now sync.Round) bool { return strings.Contains(fmt.Sprintf(verb, now), "50") })
		_, err := check(t, p, sync.Options{})
		require.ErrorContains(t, err, "depends on the number of a Round", verb)
	}
}

// twice flags a node that is picked in two iterations running. Nodes forget who they are in between, unless a check notices.
func twice(n int, picked func(s *sync.Scope) bits) sync.Protocol[struct{ Once, Twice bits }] {
	type state = struct{ Once, Twice bits }
	return sync.Protocol[state]{
		Name: "twice", Roles: []sync.AnyRole{sync.Role[Replica]{N: n}},
		Body: func(s *sync.Scope, x state) sync.Prog[state] {
			now := picked(s)
			return sync.Ret(state{now, sync.Map2(x.Once, now, func(a, b bool) bool { return a && b })})
		},
		Properties: func(_ *sync.Scope, x state) []sync.Property {
			return []sync.Property{sync.Always("rotates", func(w sync.World) bool { return x.Twice.In(w).Count(true) == 0 })}
		},
	}
}

func TestAPeerThatIsPrintedKeepsItsTrueName(t *testing.T) {
	for _, verb := range []string{"%v", "%d"} {
		p := twice(3, func(*sync.Scope) bits {
			return sync.Map(sync.Self[Replica](), func(me replica) bool { return fmt.Sprintf(verb, me) == "replica1" })
		})
		require.Equal(t, sync.Violated, verdictOf(t, p, 0).Verdict, verb)
	}
}

func TestListingMorePeersThanCanBeTriedKeepsTheirTrueNames(t *testing.T) {
	p := twice(7, func(s *sync.Scope) bits {
		return sync.Let(s, sync.GatherWith("roll", sync.Self[Replica](), sync.Self[Replica](), func(me replica, t sync.Tally[replica]) bool {
			return slices.Index(slices.Collect(t.All()), me) == 3
		}))
	})
	report, err := check(t, p, sync.Options{})
	if err != nil {
		require.ErrorContains(t, err, "depends on which Peer is which")
	} else {
		require.Equal(t, sync.Violated, report.Verdict())
	}
}

// The trials before the last call rename more values than are kept.
func TestAFunctionIsStillTriedAfterManyValues(t *testing.T) {
	seeded.Long(t)
	const numbers = 40_000
	for peeksAt, refused := range map[int]bool{numbers - 1: true, numbers: false} {
		_, err := check(t, twice(2, func(s *sync.Scope) bits {
			me := sync.Self[Replica]()
			all := sync.Let(s, sync.Comm("roll", me, sync.Const[Replica](sync.Set[replica]{}), sync.Set[replica].With))
			return sync.Map3(all, me, sync.Let(s, sync.Choose[Replica]("number", lo.Range(numbers)...)), func(all sync.Set[replica], me replica, n int) bool {
				return slices.Collect(all.All())[0] == me && n == peeksAt
			})
		}), sync.Options{Workers: 1})
		if refused {
			require.ErrorContains(t, err, "depends on which Peer is which")
		} else {
			require.NoError(t, err)
		}
	}
}

// A ballot prints no peer, so the text of several shows only their order.
type ballot struct {
	From replica
	Yes  bool
}

func (b ballot) String() string { return fmt.Sprint(b.Yes) }

func TestPrintingASetOrABagListsItsPeers(t *testing.T) {
	me := sync.Self[Replica]()
	rank := func(text string) int { return slices.Index(strings.Split(strings.Trim(text, "{}"), ", "), "true") }
	for _, at := range []int{0, 1, 2, 3, 4} {
		inSet := twice(5, func(s *sync.Scope) bits {
			ballots := sync.Map2(me, sync.Let(s, sync.Lead[Replica]("view")), func(p replica, yes bool) ballot { return ballot{p, yes} })
			all := sync.Let(s, sync.Comm("c", ballots, sync.Const[Replica](sync.Set[ballot]{}), sync.Set[ballot].With))
			return sync.Map(all, func(all sync.Set[ballot]) bool { return rank(all.String()) == at })
		})
		_, err := check(t, inSet, sync.Options{})
		require.ErrorContains(t, err, "depends on which Peer is which", at)

		type state = sync.At[Replica, ballot]
		_, err = check(t, sync.Protocol[state]{
			Name: "bag", Roles: inSet.Roles,
			Body: func(s *sync.Scope, _ state) sync.Prog[state] {
				return sync.Ret(sync.Map2(me, sync.Let(s, sync.Lead[Replica]("view")), func(p replica, yes bool) ballot { return ballot{p, yes} }))
			},
			Properties: func(_ *sync.Scope, x state) []sync.Property {
				return []sync.Property{sync.Always("elsewhere", func(w sync.World) bool { return rank(x.In(w).String()) != at })}
			},
		}, sync.Options{})
		require.Regexp(t, "depends on which Peer is which|no longer does when it is run again", err, at)
	}
}

package search_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

type (
	left  struct{}
	right struct{}
)

// A book is what a node knows of one role's peers. P is a Peer, or struct{} where no field may hold one.
type book[P comparable] struct {
	One  P
	Set  sync.Set[P]
	Seen sync.Dict[P, sync.Round]
	Log  sync.List[P]
}

type mind[L, R comparable] struct {
	Bit   bool
	Vain  bool // whether it began the iteration with itself in its book
	Round sync.Round
	Left  book[L]
	Right book[R]
}

type fullMind = mind[sync.Peer[left], sync.Peer[right]]

type twoRoles[L, R comparable] struct {
	Left  sync.At[left, mind[L, R]]
	Right sync.At[right, mind[L, R]]
}

func recast[L, R, L0, R0 comparable](m mind[L0, R0]) mind[L, R] {
	l, _ := any(m.Left).(book[L])
	r, _ := any(m.Right).(book[R])
	return mind[L, R]{m.Bit, m.Vain, m.Round, l, r}
}

func bookOf[R any](m *fullMind) *book[sync.Peer[R]] {
	if b, ok := any(&m.Left).(*book[sync.Peer[R]]); ok {
		return b
	}
	return any(&m.Right).(*book[sync.Peer[R]])
}

// meet is one of several things that a node may do with a peer.
func meet[R any](how int, m fullMind, p sync.Peer[R]) fullMind {
	switch b := bookOf[R](&m); how {
	case 0:
		b.One = p
	case 1:
		b.Set = b.Set.With(p)
	case 2:
		b.Seen = b.Seen.With(p, m.Round)
	case 3:
		b.Log = sync.ListOf(p, b.Log.At(0).Or(p))
	case 4:
		m.Bit = b.One == p
	case 5:
		m.Bit, b.Set = b.Set.Has(p), b.Set.Without(p)
	case 6:
		m.Bit, b.One = b.Seen.Get(p).Or(sync.Round{}).Before(m.Round), p
	default:
		m.Bit, b.One = m.Bit != (b.Log.Last() == sync.Some(p) || b.One == p), p
	}
	return m
}

func lookUp[R any](m fullMind, self sync.Peer[R]) fullMind {
	b := bookOf[R](&m)
	m.Vain = b.One == self || b.Set.Has(self) || b.Seen.Get(self).IsSome() || b.Log.At(0) == sync.Some(self)
	return m
}

// exchange adds a random step in which R hears from S, and speaks of peers of P.
func exchange[S, R, P any](s *sync.Scope, draw *rand.Rand, name string, from sync.At[S, fullMind], to sync.At[R, fullMind]) sync.At[R, fullMind] {
	how := draw.IntN(8)
	bit := sync.Map(from, func(m fullMind) bool { return m.Bit })
	one := sync.Map(from, func(m fullMind) sync.Peer[P] { return bookOf[P](&m).One })
	told := func(m fullMind, p sync.Option[sync.Peer[P]]) fullMind {
		return sync.MapOption(p, func(p sync.Peer[P]) fullMind { return meet(how, m, p) }).Or(m)
	}
	switch draw.IntN(9) {
	case 0:
		return sync.Let(s, sync.Comm(name, sync.WithSender(bit), to, func(m fullMind, v sync.Sent[S, bool]) fullMind {
			return lo.Ternary(v.Value, meet(how, m, v.From), m)
		}))
	case 1:
		addressee := sync.Map(from, func(m fullMind) sync.Peer[R] { return bookOf[R](&m).One })
		return sync.Let(s, sync.Comm(name, sync.To(addressee, one), to, told))
	case 2:
		addressees := sync.Map(from, func(m fullMind) sync.Set[sync.Peer[R]] { return bookOf[R](&m).Set.With(bookOf[R](&m).One) })
		return sync.Let(s, sync.GatherWith(name, sync.ToEach(addressees, sync.WithSender(bit)), to,
			func(m fullMind, t sync.Tally[sync.Option[sync.Sent[S, bool]]]) fullMind {
				for v := range sync.Somes(t).All() {
					m = lo.Ternary(v.Value, meet(1+how%2, m, v.From), m)
				}
				m.Bit = t.Majority(sync.Somes(t).Len())
				return m
			}))
	case 3:
		return sync.Map2(to, sync.Let(s, sync.Tell[R](name, sync.Let(s, sync.Lead[S](name+"-lead")), one)), told)
	case 4:
		return sync.Map2(to, sync.Let(s, sync.Tell[R](name, sync.Let(s, sync.Lead[S](name+"-lead")), sync.Self[S]())), func(m fullMind, p sync.Option[sync.Peer[S]]) fullMind {
			return meet(how, m, p.Or(sync.Peer[S]{}))
		})
	case 5:
		return sync.Map2(to, sync.Let(s, sync.Gather[R](name, one, func(t sync.Tally[sync.Peer[P]]) sync.Option[sync.Peer[P]] { return t.Winner(t.Majority) })), told)
	case 6:
		options := sync.Map(to, func(m fullMind) sync.Set[sync.Peer[P]] { return bookOf[P](&m).Set.With(bookOf[P](&m).One) })
		return sync.Map2(to, sync.Let(s, sync.ChooseFrom(name, options)), func(m fullMind, p sync.Peer[P]) fullMind { return meet(how, m, p) })
	case 7:
		return sync.Map3(to, sync.Now[R](), sync.Let(s, sync.Lead[R](name)), func(m fullMind, now sync.Round, leads bool) fullMind {
			m.Bit = lo.Ternary(how == 0, now.Follows(m.Round), leads)
			m.Round = lo.Ternary(leads, now, m.Round)
			return m
		})
	}
	return sync.Map2(to, sync.Self[R](), func(m fullMind, p sync.Peer[R]) fullMind { return meet(how, m, p) })
}

func firstMind[R any](draw *rand.Rand, name string) sync.At[R, fullMind] {
	bit := []sync.At[R, bool]{
		sync.Const[R](true), sync.Input[R](name, false, true), sync.InputBy[R](name, func(node int) bool { return node == 1 }),
	}[draw.IntN(3)]
	m := sync.Map(bit, func(b bool) fullMind { return fullMind{Bit: b} })
	if how := draw.IntN(6); how < 4 {
		return sync.Map2(m, sync.Self[R](), func(m fullMind, p sync.Peer[R]) fullMind { return meet(how/3, m, p) })
	}
	return m
}

// likeness describes how two minds are related, in words that no renaming changes.
func likeness[L, R comparable](a, b mind[L, R]) string {
	return fmt.Sprint(a.Bit, b.Bit, a.Vain, a.Round.Before(b.Round), a.Round == b.Round, bookLikeness(a.Left, b.Left), bookLikeness(a.Right, b.Right))
}

func bookLikeness[P comparable](a, b book[P]) string {
	return fmt.Sprint(a.One == b.One, a.Set == b.Set, a.Set.Len(), a.Set.Has(b.One), a.Seen == b.Seen, a.Seen.Len(), a.Log == b.Log, a.Log.At(0) == sync.Some(b.One))
}

// twoRoleModel is a random protocol. Its monitor compares each world with the one before, and fails if refuse says so.
func twoRoleModel[L, R comparable](seed uint64, refuse func(look string) bool) (sync.AnyModel, error) {
	type memory struct{ Minds sync.Set[mind[L, R]] }
	sizes := []netwk.Size{{N: 1}, {N: 2}, {N: 2, F: 1}, {N: 3}, {N: 3, F: 1}, {N: 3, F: 1, B: 1}, {N: 2, F: 1, B: 1}, {N: 4, F: 2, B: 2}, {N: 4, F: 1}, {N: 5}, {N: 4, F: 2, B: 1}}
	draw, once := rand.New(rand.NewPCG(seed, 0)), seed%7 == 0
	return sync.Protocol[twoRoles[L, R]]{
		Name: "two-roles", Roles: []sync.AnyRole{sync.Role[left]{N: 1}, sync.Role[right]{N: 1}},
		Once: once, Iterations: lo.Ternary(once, 0, 2+int(seed/4%2)),
		Init: func(*sync.Scope) twoRoles[L, R] {
			draw := rand.New(rand.NewPCG(seed, 1))
			return twoRoles[L, R]{sync.Map(firstMind[left](draw, "l"), recast[L, R]), sync.Map(firstMind[right](draw, "r"), recast[L, R])}
		},
		Body: func(s *sync.Scope, x twoRoles[L, R]) sync.Prog[twoRoles[L, R]] {
			draw := rand.New(rand.NewPCG(seed, 2))
			l, r := sync.Map(x.Left, recast[sync.Peer[left], sync.Peer[right]]), sync.Map(x.Right, recast[sync.Peer[left], sync.Peer[right]])
			if seed%5 > 0 {
				l, r = sync.Map2(l, sync.Self[left](), lookUp), sync.Map2(r, sync.Self[right](), lookUp)
			}
			if draw.IntN(6) == 0 {
				l = sync.Map2(l, sync.ID[left](), func(m fullMind, id int) fullMind { m.Bit = m.Bit != (id == 0); return m })
			}
			for i := range 2 + draw.IntN(3) {
				switch name := fmt.Sprint("step", i); draw.IntN(6) {
				case 0:
					l = exchange[left, left, left](s, draw, name, l, l)
				case 1:
					l = exchange[right, left, left](s, draw, name, r, l)
				case 2:
					l = exchange[right, left, right](s, draw, name, r, l)
				case 3:
					r = exchange[left, right, left](s, draw, name, l, r)
				case 4:
					r = exchange[left, right, right](s, draw, name, l, r)
				default:
					r = exchange[right, right, left](s, draw, name, r, r)
				}
			}
			return sync.Ret(twoRoles[L, R]{sync.Map(l, recast[L, R]), sync.Map(r, recast[L, R])})
		},
		Properties: func(_ *sync.Scope, x twoRoles[L, R]) []sync.Property {
			goal := func(w sync.World) bool {
				return (x.Left.In(w).CountFunc(func(m mind[L, R]) bool { return m.Bit })+x.Right.In(w).CountFunc(func(m mind[L, R]) bool { return m.Bit }))%3 != int(seed/4%3)
			}
			return []sync.Property{
				sync.Monitor("looks", nil, func(before memory, w sync.World) (next memory, _ error) {
					var looks []string
					for role, bag := range []sync.Bag[mind[L, R]]{x.Left.In(w), x.Right.In(w)} {
						for m, copies := range bag.All() {
							next.Minds = next.Minds.With(m)
							for old := range before.Minds.All() {
								looks = append(looks, fmt.Sprint(role, copies, likeness(m, old)))
							}
						}
					}
					if slices.Sort(looks); refuse(fmt.Sprint(looks)) {
						return next, errors.New("refused")
					}
					return next, nil
				}),
				sync.Progress("calm", lo.Ternary(once, 1, 2), goal),
				sync.Progress("led", lo.Ternary(once, 1, 2), goal, sync.GoodLeader(), sync.Up[right]()),
				sync.Progress("heard", lo.Ternary(once, 1, 2), goal, sync.OneHeard[left]()),
			}
		},
	}.Build(sync.WithRoles(netwk.Config{"left": sizes[draw.IntN(len(sizes))], "right": sizes[draw.IntN(len(sizes)-4)]}))
}

func TestRenamingTwoRolesLosesNoWorldAndNoRun(t *testing.T) {
	seeded.Long(t)
	t.Parallel()
	builders := []func(uint64, func(string) bool) (sync.AnyModel, error){
		twoRoleModel[sync.Peer[left], sync.Peer[right]], twoRoleModel[sync.Peer[left], struct{}],
		twoRoleModel[struct{}, sync.Peer[right]], twoRoleModel[struct{}, struct{}],
	}
	// These seeds give programs that are quick without renaming too.
	seeds := []uint64{
		1, 3, 4, 6, 7, 9, 10, 11, 14, 15, 18, 19, 22, 23, 27, 29, 34, 35, 38, 39, 43, 45, 46, 47, 48, 50, 51, 54, 55, 57, 58, 59,
		61, 62, 63, 67, 68, 74, 77, 78, 79, 82, 83, 84, 87, 89, 90, 91, 93, 95, 97, 100, 106, 107, 108, 109, 110, 111, 115, 119,
		13, 49, 64, 117, 129, 136, 141, 144,
	}
	for _, seed := range seeds[:seeded.Scale(len(seeds))] {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			violated := func(ctx context.Context, property string, k int, refuse func(string) bool) bool {
				m, err := builders[seed%4](seed, refuse)
				require.NoError(t, err)
				report, err := m.Check(ctx, sync.Options{Iterations: k, Properties: []string{property}, Workers: 1})
				require.NoError(t, err)
				if c := report.Results[0].Counterexample; c != nil {
					_, err := adequacy.Lift(c)
					require.NoError(t, err)
				}
				return report.Verdict() == sync.Violated
			}
			looks := func(ctx context.Context) []string {
				seen := map[string]bool{}
				violated(ctx, "looks", 0, func(look string) bool { seen[look] = true; return false })
				return slices.Sorted(maps.Keys(seen))
			}
			stalls := func(ctx context.Context) []bool {
				return lo.Map([]string{"calm", "led", "heard"}, func(property string, _ int) bool { return violated(ctx, property, 1, nil) })
			}
			gotLooks, named := looks(t.Context()), eval.WithShortcuts(t.Context(), noSymmetry)
			require.Equal(t, looks(named), gotLooks)
			require.Equal(t, stalls(named), stalls(t.Context()))
			for _, bad := range []string{gotLooks[len(gotLooks)/2], gotLooks[len(gotLooks)-1]} {
				require.True(t, violated(t.Context(), "looks", 0, func(look string) bool { return look == bad }))
			}
		})
	}
}

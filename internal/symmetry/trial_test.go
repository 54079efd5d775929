package symmetry_test

import (
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

func TestMain(m *testing.M) { seeded.Main(m, 200) }

type (
	node struct{}
	peer = sync.Peer[node]
)

func peerAt(index int) any { return value.Compose(reflect.TypeFor[peer](), []any{index + 1}) }

// reducer is for four nodes that hold peers.
func reducer(t *rapid.T) *symmetry.Reducer {
	type held = sync.At[node, peer]
	m := lo.Must(sync.Protocol[held]{
		Name: "selves", Roles: []sync.AnyRole{sync.Role[node]{N: 4}},
		Body: func(*sync.Scope, held) sync.Prog[held] { return sync.Ret(sync.Self[node]()) },
	}.Build())
	return symmetry.NewGroup(core.Open(m), symmetry.Options{}).NewReducer(intern.NewStore(budget.New(t.Context(), 0), 4).NewCache())
}

var calls = rapid.Custom(func(t *rapid.T) symmetry.Call {
	senders := rapid.SliceOfNDistinct(rapid.IntRange(0, 3), 2, 3, rapid.ID).Draw(t, "senders")
	slices.Sort(senders)
	return symmetry.Call{
		Args: [core.MaxArgs]any{peerAt(rapid.IntRange(0, 3).Draw(t, "own")), rapid.Bool().Draw(t, "flag")},
		Heard: lo.Map(senders, func(sender, _ int) counts.Entry {
			return counts.Entry{Value: peerAt(sender), Copies: counts.Form{Value: rapid.IntRange(1, 2).Draw(t, "copies")}}
		}),
	}
})

// try reports whether a call is refused, and whether it is left to an earlier trial.
func try(r *symmetry.Reducer, f *core.Func, c symmetry.Call, call func(symmetry.Call) any) (refused, earlier bool) {
	before := value.Anywhere.Leaks()
	result := call(c)
	_, passed := lo.TryWithErrorValue(func() error {
		earlier = r.TryFunction(f, c, result, symmetry.TrialSince(before, 0), call)
		return nil
	})
	return !passed, earlier
}

// Of two functions that list their senders, one asks who is first, for one flag and one sum of copies. For the other flag it prints who that is.
func TestEarlierTrialsClearOnlyTheCallsThatWouldPassTheirOwn(t *testing.T) {
	outcomes := map[[2]bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		sum, functions, experienced := rapid.IntRange(2, 5).Draw(t, "sum"), map[bool]*core.Func{false: {}, true: {}}, reducer(t)
		for range 40 {
			c, peeks := calls.Draw(t, "call"), rapid.Bool().Draw(t, "peeks")
			call := func(c symmetry.Call) any {
				value.Order(value.PeersListed, reflect.TypeFor[peer](), len(c.Heard), func(i int) any { return c.Heard[i].Value })
				first := peeks && lo.SumBy(c.Heard, func(e counts.Entry) int { return e.Copies.Value }) == sum && c.Heard[0].Value == c.Args[0]
				if first && c.Args[1] == false {
					return fmt.Sprint(c.Args[0]) == ""
				}
				return first
			}
			want, _ := try(reducer(t), functions[peeks], c, call)
			refused, earlier := try(experienced, functions[peeks], c, call)
			require.Equal(t, want, refused)
			outcomes[[2]bool{refused, earlier}]++
		}
	})
	require.Len(t, outcomes, 3, "some are refused, some tried, and some left to an earlier trial")
}

package netwk_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy/proptest"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/netwk"
)

func TestMain(m *testing.M) { seeded.Main(m, 200) }

// Section 2.3.4: three good votes, and one that may be forged.
func ExampleNetwk() {
	lists, _ := netwk.Netwk(netwk.Size{N: 4, F: 1, B: 1}, []bool{true, true, false}, []bool{true, false})
	fmt.Println(len(slices.Collect(lists.All())), "lists")
	fmt.Println(lists.Contains([]bool{false, true, false}), lists.Contains([]bool{false, false, false}))
	// Output:
	// 17 lists
	// true false
}

func ExampleAsync() {
	for list := range netwk.Async(netwk.Size{N: 3, F: 1}, []string{"a", "b"}).All() {
		fmt.Println(list)
	}
	// Output:
	// [a b]
	// [b a]
}

// allLists is every list over 0, 1 and 2 with at most n elements.
func allLists(n int) [][]int {
	all := [][]int{nil}
	for i := 0; len(all[i]) < n; i++ {
		for v := range 3 {
			all = append(all, append(slices.Clone(all[i]), v))
		}
	}
	return all
}

// literal is add_any, perm and trunc, one after the other.
func literal(sent, domain []int, b, least int) map[string]bool {
	set := map[string]bool{}
	var permute func(vector []int, fixed int)
	permute = func(vector []int, fixed int) {
		if fixed >= least {
			set[fmt.Sprint(vector[:fixed])] = true
		}
		for i := fixed; i < len(vector); i++ {
			next := slices.Clone(vector)
			next[fixed], next[i] = next[i], next[fixed]
			permute(next, fixed+1)
		}
	}
	for _, added := range allLists(b) {
		if !slices.ContainsFunc(added, func(v int) bool { return !slices.Contains(domain, v) }) {
			permute(slices.Concat(sent, added), 0)
		}
	}
	return set
}

func agree(t *rapid.T, lists netwk.Lists[int], want map[string]bool) {
	got := map[string]bool{}
	for list := range lists.All() {
		require.False(t, got[fmt.Sprint(list)], "listed twice")
		got[fmt.Sprint(list)] = true
	}
	require.Equal(t, want, got)
	for _, list := range allLists(5) {
		require.Equal(t, want[fmt.Sprint(list)], lists.Contains(list), "%v", list)
	}
	rng, sampled := rand.New(rand.NewPCG(1, 1)), map[string]bool{}
	for i := 0; i < 200_000 && len(sampled) < len(want); i++ {
		list, _ := lists.Sample(rng)
		sampled[fmt.Sprint(list)] = true
	}
	require.Equal(t, want, sampled)
	_, ok := lists.Sample(rng)
	require.Equal(t, len(want) > 0, ok)
}

func TestNetwkIsItsDefinition(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := proptest.Sizes(4).Draw(t, "size")
		sent := rapid.SliceOfN(rapid.IntRange(0, 2), size.Good(), size.Good()).Draw(t, "sent")
		domain := rapid.SliceOfN(rapid.IntRange(0, 2), 1, 3).Draw(t, "domain")
		lists, err := netwk.Netwk(size, sent, domain)
		require.NoError(t, err)
		agree(t, lists, literal(sent, domain, size.B, size.Quorum()))
	})
}

func TestAsyncIsItsDefinition(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := proptest.Sizes(4).Draw(t, "size")
		inbox := rapid.SliceOfN(rapid.IntRange(0, 2), 0, size.N).Draw(t, "inbox")
		agree(t, netwk.Async(size, inbox), literal(inbox, nil, 0, size.Quorum()))
	})
}

func TestLemma32BoundsEachCount(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := proptest.Sizes(60).Draw(t, "size")
		sent := rapid.SliceOfN(rapid.IntRange(0, 2), size.Good(), size.Good()).Draw(t, "sent")
		lists, err := netwk.Netwk(size, sent, []int{0, 1, 2})
		require.NoError(t, err)
		heard, _ := lists.Sample(rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)))
		require.True(t, lists.Contains(heard))
		for v := range 3 {
			count := func(list []int) int {
				return len(slices.DeleteFunc(slices.Clone(list), func(m int) bool { return m != v }))
			}
			require.GreaterOrEqual(t, count(heard), count(sent)-size.F)
			require.LessOrEqual(t, count(heard), count(sent)+size.B)
		}
	})
}

func TestBadArgumentsAreNamed(t *testing.T) {
	for size, want := range map[netwk.Size]string{
		{N: 0}:                  "n = 0 is outside the range 1 to 10000",
		{N: netwk.MaxNodes + 1}: "n = 10001",
		{N: 3, F: 4}:            "f = 4 is outside the range 0 to n = 3",
		{N: 3, F: 1, B: 2}:      "b = 2 is outside the range 0 to f = 1",
	} {
		require.ErrorContains(t, netwk.Config{"r": size}.Validate(), "role r: "+want)
	}
	_, err := netwk.Netwk(netwk.Size{N: 3}, []int{1}, nil)
	require.ErrorContains(t, err, "3 good nodes")
	_, err = netwk.Netwk(netwk.Size{N: 2, F: 1, B: 1}, []int{1}, nil)
	require.ErrorContains(t, err, "needs a domain")
}

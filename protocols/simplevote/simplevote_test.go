package simplevote_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols/simplevote"
	"github.com/lockstep/lockstep/sync"
)

// The example of section 2.3.4.
func Example() {
	m, _ := simplevote.Protocol.Build(sync.WithInput("proposal", true), sync.WithInput("vote", true, true, false))
	outputs, _ := m.Eval(context.Background(), sync.Options{})
	for out := range outputs.All() {
		fmt.Println(out.Decision)
	}
	// Output:
	// [None]
	// [Some true]
}

func TestTheLeaderCountsOneTwoOrThree(t *testing.T) {
	type state struct {
		Count sync.At[simplevote.Leader, int]
	}
	m, err := sync.Protocol[state]{Name: "count", Roles: simplevote.Protocol.Roles, Body: func(s *sync.Scope, x state) sync.Prog[state] {
		return sync.Ret(state{sync.Let(s, sync.Comm("c", sync.Vec[simplevote.Replica](true, true, false), x.Count, func(n int, v bool) int {
			return n + map[bool]int{true: 1}[v]
		}))})
	}}.Build()
	require.NoError(t, err)
	outputs, err := m.Eval(t.Context(), sync.Options{})
	require.NoError(t, err)
	var counts []int
	for out := range outputs.All() {
		counts = append(counts, out.Count.Values()...)
	}
	require.Equal(t, []int{1, 2, 3}, counts)
}

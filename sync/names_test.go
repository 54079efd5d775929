package sync_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/sync"
)

func countSome[V comparable](s *sync.Scope, m sync.At[Replica, sync.Option[V]]) {
	sync.Let(s, sync.Comm("c", m, sync.Const[Leader](0), func(n int, m sync.Option[V]) int {
		if m.IsSome() {
			n++
		}
		return n
	}))
}

func TestAClosureIsNotNamedAfterWhatItCalls(t *testing.T) {
	m, err := withBody(func(s *sync.Scope, x Poll) sync.Prog[Poll] {
		countSome(s, sync.Map(x.Vote, sync.Some[bool]))
		return sync.Ret(x)
	}).Build()
	require.NoError(t, err)
	require.Regexp(t, `\[0\]_leader \[λ names_test.go:\d+\]_leader`, m.String())
}

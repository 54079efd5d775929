package sync_test

import (
	stdsync "sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/sync"
)

type bits = sync.At[Replica, bool]

// still is a protocol whose nodes keep their inputs.
func still(n int, property func(s *sync.Scope, x bits) sync.Property) sync.Protocol[bits] {
	return sync.Protocol[bits]{
		Name: "still", Roles: []sync.AnyRole{sync.Role[Replica]{N: n}},
		Init:       func(*sync.Scope) bits { return sync.Input[Replica]("x", true, false) },
		Body:       func(_ *sync.Scope, x bits) sync.Prog[bits] { return sync.Ret(x) },
		Properties: func(s *sync.Scope, x bits) []sync.Property { return []sync.Property{property(s, x)} },
	}
}

func TestAMapInAPropertyMayReadTheWorld(t *testing.T) {
	p := still(3, func(_ *sync.Scope, x bits) sync.Property {
		return sync.Always("backed", func(w sync.World) bool {
			majority := x.In(w).Len()/2 + 1
			return sync.Map(x, func(v bool) bool { return x.In(w).Count(v) >= majority }).In(w).Count(false) == 0
		})
	})
	for votes := range 8 {
		report, err := check(t, p, sync.Options{}, sync.WithInput("x", votes&1 > 0, votes&2 > 0, votes&4 > 0))
		require.NoError(t, err)
		require.Equal(t, votes%7 != 0, report.Verdict() == sync.Violated, votes)
	}
}

// The Map is made once, and is told of each world through a variable.
func TestAMapIsNotJudgedByWhatItGaveInAnotherWorld(t *testing.T) {
	report, err := check(t, still(9, func(_ *sync.Scope, x bits) sync.Property {
		var now sync.World
		copies := sync.Map(x, func(v bool) int { return x.In(now).Count(v) })
		return sync.Always("counted", func(w sync.World) bool {
			now = w
			return copies.In(w).Every(func(n int) bool { return copies.In(w).Count(n) == n })
		})
	}), sync.Options{Workers: 1})
	require.NoError(t, err)
	require.Equal(t, sync.Proved, report.Verdict())
}

func TestAPropertyMayReadItsWorldFromSeveralGoroutines(t *testing.T) {
	report, err := check(t, still(20, func(_ *sync.Scope, x bits) sync.Property {
		return sync.Always("whole", func(w sync.World) bool {
			var total atomic.Int64
			var wg stdsync.WaitGroup
			for _, v := range []bool{true, false} {
				wg.Go(func() { total.Add(int64(x.In(w).Count(v))) })
				wg.Go(func() { total.Add(int64(sync.Map(x, func(b bool) bool { return !b }).In(w).Count(v))) })
			}
			wg.Wait()
			return total.Load() == 40
		})
	}), sync.Options{})
	require.NoError(t, err)
	require.Equal(t, sync.Proved, report.Verdict())
}

func TestAKeptBagStaysAndAKeptWorldIsRefused(t *testing.T) {
	kept := map[string]sync.Bag[bool]{}
	var first *sync.World
	_, err := check(t, still(400, func(_ *sync.Scope, x bits) sync.Property {
		return sync.Always("keeps", func(w sync.World) bool {
			kept[x.In(w).String()] = x.In(w)
			return true
		})
	}), sync.Options{Workers: 1})
	require.NoError(t, err)
	require.Len(t, kept, 401)
	for text, bag := range kept {
		require.Equal(t, text, bag.String())
	}
	_, err = check(t, still(3, func(_ *sync.Scope, x bits) sync.Property {
		return sync.Always("same", func(w sync.World) bool {
			if first == nil {
				first = &w
			}
			return x.In(*first).Count(true) == x.In(w).Count(true)
		})
	}), sync.Options{Workers: 1})
	require.Regexp(t, `^world_test.go:\d+: a World is read outside the call`, err)
}

func TestABagHasEachValueOnceAndInOrderWhileOthersAreRead(t *testing.T) {
	p := folding(4, []int{0, 1, 2, 3, 4, 5}, plus, func(x numbered) []sync.Property {
		scrambled := sync.Map(x.Own, func(v int) int { return []int{2, 3, 0, 2, 1, 3}[v] })
		return []sync.Property{sync.Always("tidy", func(w sync.World) bool {
			bag, leader, last := scrambled.In(w), x.Heard.In(w), -1
			for v := range bag.All() {
				if v <= last {
					return false
				}
				last = v
			}
			return bag.Len() == 4 && leader.Len() == 1
		})}
	})
	report, err := check(t, p, sync.Options{})
	require.NoError(t, err)
	require.Equal(t, sync.Proved, report.Verdict())
}

package sync_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/protocols/pbft"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

type keeper struct{}

// A tooSmall quorum is hidden as long as each node hears n − f.
type tooSmall struct {
	Vote     sync.At[keeper, bool]
	Decision sync.At[keeper, sync.Option[bool]]
}

func ExampleWithFaults() {
	// A node decides if all that it hears agree. Only its wait for n − f votes makes that a quorum.
	p := sync.Protocol[tooSmall]{
		Name: "unanimous", Roles: []sync.AnyRole{sync.Role[keeper]{N: 3, F: sync.Under(2)}},
		Init: func(*sync.Scope) tooSmall { return tooSmall{Vote: sync.Input[keeper]("vote", true, false)} },
		Body: func(s *sync.Scope, x tooSmall) sync.Prog[tooSmall] {
			return sync.Ret(tooSmall{x.Vote, sync.Let(s, sync.Gather[keeper]("vote", x.Vote, func(t sync.Tally[bool]) sync.Option[bool] {
				return t.Winner(func(c sync.Count) bool { return c.AtLeast(t.Len()) })
			}))})
		},
		Properties: func(_ *sync.Scope, x tooSmall) []sync.Property { return []sync.Property{sync.Agreement(x.Decision)} },
	}
	for _, faults := range []string{"", "lossy", "duplicate", "amnesia"} {
		m, _ := p.Build(sync.WithFaults(faults))
		report, _ := m.Check(context.Background(), sync.Options{})
		fmt.Printf("%q: %s\n", faults, report.Verdict())
	}
	// Output:
	// "": proved
	// "lossy": violated
	// "duplicate": violated
	// "amnesia": proved
}

func TestARestartLosesOnlyTheVolatileFields(t *testing.T) {
	type counters struct{ Disk, Cache sync.At[keeper, int] }
	up := func(n int) int { return n + 1 }
	outputs := func(volatile bool, faults string) (all [][2]int) {
		m := lo.Must(sync.Protocol[counters]{
			Name: "counters", Roles: []sync.AnyRole{sync.Role[keeper]{N: 1}},
			Init: func(*sync.Scope) counters {
				ten := sync.Const[keeper](10)
				return counters{Cache: lo.Ternary(volatile, sync.Volatile(ten), ten)}
			},
			Body: func(_ *sync.Scope, x counters) sync.Prog[counters] {
				return sync.Ret(counters{sync.Map(x.Disk, up), sync.Map(x.Cache, up)})
			},
		}.Build(sync.WithFaults(faults)))
		m = lo.Must(m.From(func(*sync.Scope) counters { return counters{Cache: sync.Const[keeper](10)} })) // which keeps the marks
		require.True(t, lo.Must(adequacy.Exhaustive(t.Context(), m, adequacy.Options{Iterations: 3})).Equal())
		for x := range lo.Must(m.Eval(t.Context(), sync.Options{Iterations: 3})).All() {
			all = append(all, [2]int{x.Disk.Values()[0], x.Cache.Values()[0]})
		}
		return all
	}
	require.ElementsMatch(t, [][2]int{{3, 13}}, outputs(false, ""))
	require.ElementsMatch(t, [][2]int{{3, 13}}, outputs(true, "amnesia=0"))
	require.ElementsMatch(t, [][2]int{{3, 13}, {2, 12}, {1, 11}}, outputs(false, "amnesia"))
	require.ElementsMatch(t, [][2]int{{3, 13}, {3, 12}, {3, 11}}, outputs(true, ""))
}

func TestALateMessageSurvivesTheReceiversNextChannel(t *testing.T) {
	type (
		boss  struct{}
		state = sync.At[boss, sync.Option[bool]]
	)
	p := sync.Protocol[state]{
		Name: "two", Roles: []sync.AnyRole{sync.Role[keeper]{N: 2, F: sync.Under(1)}, sync.Role[boss]{N: 1}},
		Body: func(s *sync.Scope, _ state) sync.Prog[state] {
			twice := sync.Let(s, sync.Gather[boss]("vote", sync.Vec[keeper](false, true), func(t sync.Tally[bool]) sync.Option[bool] { return t.Winner(t.Majority) }))
			sync.Let(s, sync.Gather[boss]("ping", sync.Const[keeper](true), func(sync.Tally[bool]) bool { return true }))
			return sync.Ret(twice)
		},
	}
	outputs := lo.Must(lo.Must(p.Build(sync.WithFaults("late"))).Eval(t.Context(), sync.Options{Iterations: 2}))
	require.Len(t, slices.Collect(outputs.All()), 3, "None, and each value heard twice")
}

func TestListsOfFaultsAsPeopleTypeThem(t *testing.T) {
	for _, list := range []string{"lossy,late=2,duplicate:ack", " Lossy , LATE = 2 ,duplicate=1: ack,", "lossy,,lossy,late=2,duplicate:ack"} {
		m, err := seqpaxos.Protocol.Build(sync.WithFaults(list))
		require.NoError(t, err)
		require.Equal(t, []string{"lossy", "late=2", "duplicate:ack"}, core.Open(m).Faults.Given)
	}
	for list, want := range map[string]string{
		"losy": `did you mean "lossy"`, "late=-1": "from 0 to 1000", "late=x": "from 0 to 1000", "late=": "from 0 to 1000", "lossy=2": "has no budget",
		"late:": "nothing follows the colon", "late:ak": `unknown channel "ak"`, "amnesia:ack": `unknown role "ack"`,
		"late:ack=2": "before the colon", "late=2:ack,late:report": "already has the budget 2",
	} {
		_, err := seqpaxos.Protocol.Build(sync.WithFaults(list))
		require.ErrorContains(t, err, want, list)
	}
	_, err := pbft.Protocol.Build(sync.WithFaults("duplicate:prepare"))
	require.ErrorContains(t, err, "signed with their round and their sender")
}

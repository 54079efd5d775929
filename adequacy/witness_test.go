package adequacy_test

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/sync"
)

type (
	Peer  struct{}
	Chair struct{}
	count = sync.At[Peer, int]
)

// rollCall has three peers count whom they hear. The chair only makes a choice.
func rollCall(properties func(x count) []sync.Property) sync.Protocol[count] {
	return sync.Protocol[count]{
		Name: "rollcall", Roles: []sync.AnyRole{sync.Role[Peer]{N: 3, F: sync.Under(2)}, sync.Role[Chair]{N: 1}},
		Init: func(*sync.Scope) count { return sync.Const[Peer](0) },
		Body: func(s *sync.Scope, _ count) sync.Prog[count] {
			sync.Let(s, sync.Choose[Chair]("coin", 0, 1))
			return sync.Comm("here", sync.Const[Peer](1), sync.Const[Peer](0), func(n, m int) int { return n + m })
		},
		Properties: func(_ *sync.Scope, x count) []sync.Property { return properties(x) },
	}
}

var attendance = rollCall(func(x count) []sync.Property {
	full := func(w sync.World) bool { return x.In(w).Every(func(n int) bool { return n == 3 }) }
	return []sync.Property{
		sync.Progress("calm", 1, full),
		sync.Progress("patient", 2, full),
		sync.Progress("peer", 1, full, sync.OneHeard[Peer]()),
		sync.Progress("chair", 1, full, sync.OneHeard[Chair]()),
		sync.Reachable("full", full),
		sync.Reachable("lonely", func(w sync.World) bool { return x.In(w).Count(1) > 0 }),
	}
})

// called is one iteration of a rollCall in which each peer hears the given ones, or with none takes no step.
// Its labels are the choice, the three sends, and then the receives.
func called(t *testing.T, p sync.Protocol[count], heard ...[]int) *async.Trace {
	t.Helper()
	m, err := p.Build()
	require.NoError(t, err)
	system, err := async.New(m, 1)
	require.NoError(t, err)
	labels := []async.Label{{Kind: async.KindChoose, Iteration: 1, Channel: "coin", Role: "chair", Value: 0}}
	for node := range 3 {
		labels = append(labels, async.Label{Kind: async.KindSend, Iteration: 1, Channel: "here", Role: "peer", Node: node, Value: 1})
	}
	for node, senders := range heard {
		l := async.Label{Kind: async.KindReceive, Iteration: 1, Channel: "here", Role: "peer", Node: node}
		for _, from := range senders {
			l.Heard = append(l.Heard, async.Message{From: from, Value: 1})
		}
		if senders != nil {
			labels = append(labels, l)
		}
	}
	return system.Trace().With(labels)
}

func TestWitnessRefusesAStepThatTheProtocolDoesNotHave(t *testing.T) {
	trace := called(t, attendance, []int{0, 1})
	require.NoError(t, adequacy.Witness(trace))
	const choice, send, receive = 0, 1, 4
	for _, c := range []struct {
		at    int
		alter func(l *async.Label)
		want  string
	}{
		{send, func(l *async.Label) { l.Channel = "other" }, "no such channel"},
		{send, func(l *async.Label) { l.Iteration = 0 }, "no such channel"},
		{send, func(l *async.Label) { l.Iteration = 2 }, "no such channel"},
		{choice, func(l *async.Label) { l.Kind = async.KindReceive }, "no such channel"},
		{receive, func(l *async.Label) { l.Kind = async.KindChoose }, "no such channel"},
		{choice, func(l *async.Label) { l.Value = 2 }, "chose 2, which is not among {0, 1}"},
		{receive, func(l *async.Label) { l.Role = "chair" }, "no such step left"},
		{receive, func(l *async.Label) { l.Node = -1 }, "no such step left"},
		{receive, func(l *async.Label) { l.Node = 3 }, "no such step left"},
		{send, func(l *async.Label) { l.Role = "chair" }, "does not send on the channel"},
		{send, func(l *async.Label) { l.Node = -1 }, "does not send on the channel"},
		{send, func(l *async.Label) { l.Node = 3 }, "does not send on the channel"},
		{send + 2, func(l *async.Label) { l.Value = 7 }, "in the big-step run peer2 sends 1"}, // nobody hears it
	} {
		labels := slices.Clone(trace.Labels())
		c.alter(&labels[c.at])
		require.ErrorContains(t, adequacy.Witness(trace.With(labels)), c.want, labels[c.at])
	}
}

// replayStall replays a trace whose file claims that it stalls from the start.
func replayStall(t *testing.T, trace *async.Trace, property string, crashed []int, trusted int) (*adequacy.Replayed, error) {
	t.Helper()
	data, err := json.Marshal(trace)
	require.NoError(t, err)
	var file map[string]any
	require.NoError(t, json.Unmarshal(data, &file))
	file["violation"] = map[string]any{
		"property": property,
		"stall":    map[string]any{"after": 0, "crashed": map[string][]int{"peer": crashed}, "trusted": trusted},
	}
	data, err = json.Marshal(file)
	require.NoError(t, err)
	stored, err := async.ParseTrace(data, attendance)
	require.NoError(t, err)
	return adequacy.Replay(stored)
}

func TestAStallCountsOnlyIfItKeepsTheAssumptionAndMissesTheGoal(t *testing.T) {
	all, low, high := []int{0, 1, 2}, []int{0, 1}, []int{1, 2}
	for name, c := range map[string]struct {
		property string
		crashed  []int
		trusted  int
		heard    [][]int
		violated bool
		refusal  string
	}{
		"a crash":                     {"calm", []int{2}, -1, [][]int{low, low}, true, ""},
		"an untrusted peer is missed": {"peer", nil, 1, [][]int{low, high, all}, true, ""},
		"another role is trusted":     {"chair", nil, 0, [][]int{high, high, high}, true, ""},
		"the goal is reached":         {"calm", nil, -1, [][]int{all, all, all}, false, ""},
		"the run is too short":        {"patient", []int{2}, -1, [][]int{low, low}, false, ""},
		"too many crashes":            {"calm", high, -1, [][]int{low}, false, "2 nodes of role peer are down"},
		"a live peer is idle":         {"calm", []int{2}, -1, [][]int{low}, false, "peer1 is live, but takes no step"},
		"a live peer is missed":       {"calm", nil, -1, [][]int{low, all, all}, false, "whether peer0 hears peer2"},
		"a crashed peer is heard":     {"calm", []int{2}, -1, [][]int{low, all}, false, "whether peer1 hears peer2"},
		"the trusted peer is missed":  {"peer", nil, 2, [][]int{all, low, all}, false, "whether peer1 hears peer2"},
		"no peer is trusted":          {"peer", nil, -1, [][]int{low, low, low}, false, "no live peer is trusted"},
		"a stranger is trusted":       {"peer", nil, 3, [][]int{low, low, low}, false, "no live peer is trusted"},
		"a crashed peer is trusted":   {"peer", []int{2}, 2, [][]int{low, low}, false, "no live peer is trusted"},
	} {
		t.Run(name, func(t *testing.T) {
			r, err := replayStall(t, called(t, attendance, c.heard...), c.property, c.crashed, c.trusted)
			if c.refusal != "" {
				require.ErrorContains(t, err, c.refusal)
				return
			}
			require.NoError(t, err)
			require.Equal(t, c.violated, r.Property == c.property)
		})
	}
}

func TestRunsTellWhichGoalsTheyReached(t *testing.T) {
	m, err := attendance.Build()
	require.NoError(t, err)
	batch, err := adequacy.Runs(t.Context(), m, adequacy.Options{Runs: 100})
	require.NoError(t, err)
	require.Equal(t, map[string]bool{"full": true, "lonely": false}, batch.Reached)
}

func TestARunDoesNotPassAPropertyThatPanics(t *testing.T) {
	p := rollCall(func(count) []sync.Property {
		return []sync.Property{sync.Always("broken", func(sync.World) bool { panic("no answer") })}
	})
	_, err := adequacy.Judge(called(t, p))
	require.ErrorContains(t, err, "no answer")
}

func TestARunShowsABagInOrder(t *testing.T) {
	m, err := sync.Protocol[count]{
		Name: "descending", Roles: []sync.AnyRole{sync.Role[Peer]{N: 9}},
		Init: func(*sync.Scope) count { return sync.InputBy[Peer]("x", func(node int) int { return 8 - node }) },
		Body: func(_ *sync.Scope, x count) sync.Prog[count] { return sync.Ret(x) },
		Properties: func(_ *sync.Scope, x count) []sync.Property {
			return []sync.Property{sync.Always("sorted", func(w sync.World) bool { return x.In(w).String() == "{0, 1, 2, 3, 4, 5, 6, 7, 8}" })}
		},
	}.Build()
	require.NoError(t, err)
	batch, err := adequacy.Runs(t.Context(), m, adequacy.Options{Runs: 5})
	require.NoError(t, err)
	require.Nil(t, batch.Finding)
}

func TestATraceOutlivesTheNextRunOfItsSystem(t *testing.T) {
	m, err := attendance.Build()
	require.NoError(t, err)
	system, err := async.New(m, 2)
	require.NoError(t, err)
	var traces []*async.Trace
	for _, scheduler := range async.Schedulers() {
		require.NoError(t, system.Run(scheduler, zero{}))
		traces = append(traces, system.Trace())
	}
	for _, trace := range traces {
		require.NoError(t, adequacy.Witness(trace))
	}
}

func TestAFoldThatChangesBetweenRunAndWitnessIsNamed(t *testing.T) {
	calls := 0
	p := attendance
	p.Body = func(_ *sync.Scope, x count) sync.Prog[count] {
		return sync.Comm("here", x, x, func(int, int) int {
			calls++
			return calls
		})
	}
	m, err := p.Build()
	require.NoError(t, err)
	_, err = adequacy.Runs(t.Context(), m, adequacy.Options{})
	require.Regexp(t, `witness_test.go:\d+: function .* is not deterministic`, err)
}

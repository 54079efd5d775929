package sync_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols/hotstuff"
	"github.com/lockstep/lockstep/protocols/pbft"
	"github.com/lockstep/lockstep/protocols/raft"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

func check(t *testing.T, p sync.AnyProtocol, opts sync.Options, settings ...sync.Setting) (*sync.Report, error) {
	t.Helper()
	m, err := p.BuildAny(settings...)
	require.NoError(t, err)
	return m.Check(t.Context(), opts)
}

func deciding(decide func(int) sync.Option[bool]) sync.Protocol[Poll] {
	return withBody(func(s *sync.Scope, x Poll) sync.Prog[Poll] {
		return sync.Ret(Poll{x.Vote, sync.Map(sync.Let(s, votes(x)), decide)})
	})
}

func withProperty(property func(x Poll) sync.Property) sync.Protocol[Poll] {
	p := poll
	p.Properties = func(_ *sync.Scope, x Poll) []sync.Property { return []sync.Property{property(x)} }
	return p
}

func TestAnUnreachedGoalFailsAndMarksTheRestVacuous(t *testing.T) {
	report, err := check(t, deciding(func(int) sync.Option[bool] { return sync.None[bool]() }), sync.Options{})
	require.NoError(t, err)
	require.Equal(t, sync.Proved, report.Results[0].Verdict)
	require.Equal(t, sync.Result{Name: "decides", Verdict: sync.Violated, Detail: "not reached in any number of iterations"}, report.Results[1])
	require.True(t, report.Vacuous)
	require.Equal(t, "validity proved: for every number of iterations\ndecides violated: not reached in any number of iterations\n"+
		"a goal cannot be reached, so the safety verdicts may be vacuous", report.String())
	require.Equal(t, sync.Violated, report.Verdict())
}

func TestAMonitorThatCountsIsNeverProved(t *testing.T) {
	p := withProperty(func(Poll) sync.Property {
		return sync.Monitor("young", func(sync.World) (int, error) { return 0, nil }, func(age int, _ sync.World) (int, error) {
			if age == 5 {
				return 0, errors.New("too old")
			}
			return age + 1, nil
		})
	})
	for k, want := range map[int]sync.Verdict{5: sync.Holds, 6: sync.Violated, 0: sync.Violated} {
		report, err := check(t, p, sync.Options{Iterations: k})
		require.NoError(t, err)
		require.Equal(t, want, report.Verdict())
	}
}

func TestBudgetsEndACheckAsInconclusive(t *testing.T) {
	seeded.OnlyInCI(t)
	m, err := seqpaxos.Protocol.Build(sync.WithSize(9, 4, 0))
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	report, err := m.Check(ctx, sync.Options{Iterations: 50, Progress: func(iteration, _ int) {
		if iteration == 3 {
			cancel()
		}
	}})
	require.NoError(t, err)
	require.ErrorIs(t, report.Stopped, context.Canceled)
	require.Len(t, report.Worlds, 3)
	require.Equal(t, sync.Inconclusive, report.Results[0].Verdict)
	require.Equal(t, sync.Holds, report.Results[2].Verdict, "a goal that was reached stays reached")

	report, err = m.Check(t.Context(), sync.Options{Iterations: 50, Memory: 32 << 20})
	require.NoError(t, err)
	require.ErrorIs(t, report.Stopped, sync.ErrMemory)
	require.Equal(t, sync.Inconclusive, report.Verdict())
	_, err = m.Eval(t.Context(), sync.Options{Iterations: 50, Memory: 32 << 20})
	require.ErrorIs(t, err, sync.ErrMemory)
}

func TestAViolationSurvivesABudgetThatRunsOutLater(t *testing.T) {
	seeded.Long(t)
	report, err := check(t, seqpaxos.Hasty, sync.Options{Iterations: 50, Memory: 32 << 20}, sync.WithSize(5, 2, 0))
	require.NoError(t, err)
	require.Error(t, report.Stopped)
	require.Equal(t, sync.Violated, report.Results[0].Verdict)
	require.NotNil(t, report.Results[0].Counterexample)
}

func TestFaultyFunctionsAreReportedWithFileAndLine(t *testing.T) {
	type pair struct{ a, b bool }
	var calls atomic.Int64
	for want, p := range map[string]sync.Protocol[Poll]{
		"panicked: runtime error: integer divide by zero": deciding(func(n int) sync.Option[bool] { return sync.Some(3/(n-3) > 0) }),
		"is not deterministic: given":                     deciding(func(int) sync.Option[bool] { return sync.SomeIf(calls.Add(1)%2 == 0, true) }),
		"ranging over a map": deciding(func(int) (first sync.Option[bool]) {
			for v := range map[bool]int{true: 1, false: 2} {
				first = first.Else(sync.Some(v))
			}
			return first
		}),
		"property odd is not deterministic": withProperty(func(Poll) sync.Property {
			return sync.Always("odd", func(sync.World) bool { return calls.Add(1)%2 == 0 })
		}),
		"property bold panicked: no": withProperty(func(Poll) sync.Property {
			return sync.Always("bold", func(sync.World) bool { panic("no") })
		}),
		"field pair.a is unexported": withProperty(func(x Poll) sync.Property {
			both := sync.Map(x.Vote, func(v bool) pair { return pair{v, v} })
			return sync.Always("same", func(w sync.World) bool { return both.In(w).Unanimous().IsSome() })
		}),
		"panicked: field pair.a is unexported": deciding(func(n int) sync.Option[bool] {
			return sync.Some(sync.SetOf(pair{a: true}, pair{b: true}).Len() < n)
		}),
		"is not deterministic: given None": withProperty(func(x Poll) sync.Property {
			return sync.Agreement(sync.Map(x.Decision, func(sync.Option[bool]) sync.Option[int64] { return sync.Some(calls.Add(1)) }))
		}),
		"cannot read ID or Vec": withProperty(func(Poll) sync.Property {
			return sync.Always("nosy", func(w sync.World) bool { return sync.ID[Replica]().In(w).Len() > 0 })
		}),
	} {
		_, err := check(t, p, sync.Options{Workers: 1})
		require.ErrorContains(t, err, want)
		require.Regexp(t, `^check_test.go:\d+: `, err.Error())
	}
}

func TestAFoldMayPanicOnListsThatNoRunHears(t *testing.T) {
	p := withBody(func(s *sync.Scope, x Poll) sync.Prog[Poll] {
		seen := sync.Let(s, sync.Comm("ids", sync.ID[Replica](), sync.Const[Leader](0), func(mask, id int) int {
			if mask>>id&1 == 1 {
				panic("heard twice")
			}
			return mask | 1<<id
		}))
		return sync.Ret(Poll{x.Vote, sync.Map(seen, func(mask int) sync.Option[bool] { return sync.Some(mask == 63) })})
	})
	require.EqualValues(t, 2<<6, eval(t, p, 1, sync.WithSize(6, 1, 0)).Size().Int64())
}

func TestResultsDoNotDependOnTheNumberOfWorkers(t *testing.T) {
	seeded.Long(t)
	var first *sync.Report
	for _, workers := range []int{1, 2, 7} {
		report, err := check(t, seqpaxos.AnyRound, sync.Options{Iterations: 5, Workers: workers}, sync.WithSize(7, 3, 0))
		require.NoError(t, err)
		if first == nil {
			first = report
		}
		require.Equal(t, first.Worlds, report.Worlds)
		require.Equal(t, first.Results[0].Counterexample.String(), report.Results[0].Counterexample.String())
	}
}

// Between them these have workers share an election, certificates, loose rounds, products, and the budgets of faults.
func TestWorkersThatShareTheirTablesReportWhatOneDoes(t *testing.T) {
	seeded.Long(t)
	for name, c := range map[string]struct {
		protocol   sync.AnyProtocol
		iterations int
		faults     string
	}{
		"raft":     {raft.Protocol, 6, "lossy"},
		"pbft":     {pbft.Protocol, 0, "lossy"},
		"hotstuff": {hotstuff.Protocol, 4, "lossy"},
		"seqpaxos": {seqpaxos.AnyRound, 3, "late,duplicate,amnesia"},
	} {
		reportOf := func(workers int) *sync.Report {
			opts := sync.Options{Iterations: c.iterations, Properties: []string{"agreement"}, Workers: workers}
			report, err := check(t, c.protocol, opts, sync.WithFaults(c.faults))
			require.NoError(t, err, name)
			return report
		}
		one, five := reportOf(1), reportOf(5)
		require.Equal(t, one.Worlds, five.Worlds, name)
		require.Equal(t, one.String(), five.String(), name)
	}
}

func TestLimitsAreRefusedAtOnce(t *testing.T) {
	_, err := check(t, poll, sync.Options{Iterations: 100_001})
	require.ErrorContains(t, err, "k = 100001 is outside the range 1 to 100000")
	_, err = check(t, poll, sync.Options{Properties: []string{"valdity"}})
	require.ErrorContains(t, err, `did you mean "validity"?`)
}

func TestAProtocolThatRunsOnceIsNeverIterated(t *testing.T) {
	p := poll
	p.Once = true
	report, err := check(t, p, sync.Options{})
	require.NoError(t, err)
	require.Equal(t, "validity holds: in its one iteration", report.Results[0].String())
	_, err = check(t, p, sync.Options{Iterations: 2})
	require.ErrorContains(t, err, "poll runs once")
}

func TestValidityJudgesTheInputToo(t *testing.T) {
	p := deciding(func(int) sync.Option[bool] { return sync.None[bool]() })
	p.Init = func(*sync.Scope) Poll { return Poll{sync.Const[Replica](false), sync.Const[Leader](sync.Some(true))} }
	report, err := check(t, p, sync.Options{})
	require.NoError(t, err)
	require.Equal(t, sync.Violated, report.Results[0].Verdict)
}

// The leader asks, and then answers. A replica that was never asked gives up, so only a crash between
// the two steps leaves one waiting.
func TestAOneShotProtocolMayCrashBetweenItsSteps(t *testing.T) {
	type waiting struct {
		Unused sync.At[Leader, bool]
		Done   sync.At[Replica, bool]
	}
	heard := func(s *sync.Scope, channel string) sync.At[Replica, bool] {
		return sync.Let(s, sync.Comm(channel, sync.Const[Leader](true), sync.Const[Replica](false), func(_, m bool) bool { return m }))
	}
	report, err := check(t, sync.Protocol[waiting]{
		Name: "wait", Once: true, Roles: []sync.AnyRole{sync.Role[Replica]{N: 2}, sync.Role[Leader]{N: 1, F: sync.Every}},
		Body: func(s *sync.Scope, _ waiting) sync.Prog[waiting] {
			return sync.Ret(waiting{Done: sync.Map2(heard(s, "ask"), heard(s, "answer"), func(asked, answered bool) bool { return !asked || answered })})
		},
		Properties: func(_ *sync.Scope, x waiting) []sync.Property {
			done := func(w sync.World) bool { return x.Done.In(w).Count(false) == 0 }
			return []sync.Property{sync.Progress("alone", 1, done), sync.Progress("led", 1, done, sync.Up[Leader]())}
		},
	}, sync.Options{})
	require.NoError(t, err)
	require.Equal(t, []sync.Verdict{sync.Violated, sync.Holds}, []sync.Verdict{report.Results[0].Verdict, report.Results[1].Verdict})
}

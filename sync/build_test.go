package sync_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

type body = func(s *sync.Scope, x Poll) sync.Prog[Poll]

func withBody(b body) sync.Protocol[Poll] {
	p := poll
	p.Body = b
	return p
}

func votes(x Poll) sync.Prog[sync.At[Leader, int]] {
	return sync.Comm("vote", x.Vote, sync.Const[Leader](0), countYes)
}

// sending is a body that sends the zero value of M.
func sending[M comparable](forged ...M) body {
	return func(s *sync.Scope, x Poll) sync.Prog[Poll] {
		var zero M
		sync.Let(s, sync.Comm("c", sync.Const[Replica](zero).Forgeable(forged...), sync.Const[Leader](0), func(n int, _ M) int { return n }))
		return sync.Ret(x)
	}
}

func TestMistakesAreReportedWithFileAndLine(t *testing.T) {
	type (
		Stranger struct{}
		pointer  struct{ Inner struct{ Next *int } }
		hidden   struct{ round int }
		floats   struct{ Rates sync.List[float64] }
	)
	var stolen sync.At[Leader, int]
	_, err := withBody(func(s *sync.Scope, x Poll) sync.Prog[Poll] {
		stolen = sync.Let(s, votes(x))
		return sync.Ret(x)
	}).Build()
	require.NoError(t, err)

	for want, b := range map[string]body{
		`"vote" is already used at build_test.go:`: func(s *sync.Scope, x Poll) sync.Prog[Poll] {
			sync.Let(s, votes(x))
			sync.Let(s, sync.Do(func(*sync.Scope) sync.Prog[sync.At[Leader, int]] { return votes(x) }))
			return sync.Ret(x)
		},
		"Vec has 2 values, but role replica has 3 good nodes": func(_ *sync.Scope, x Poll) sync.Prog[Poll] {
			return sync.Ret(Poll{sync.Vec[Replica](true, true), x.Decision})
		},
		"used outside its scope": func(s *sync.Scope, x Poll) sync.Prog[Poll] {
			var leaked sync.At[Leader, int]
			sync.Let(s, sync.Do(func(s *sync.Scope) sync.Prog[Poll] {
				leaked = sync.Let(s, votes(x))
				return sync.Ret(x)
			}))
			return sync.Ret(Poll{x.Vote, sync.Map(leaked, onTwo)})
		},
		"is used outside its scope": func(_ *sync.Scope, x Poll) sync.Prog[Poll] {
			return sync.Ret(Poll{x.Vote, sync.Map(stolen, onTwo)})
		},
		"role Stranger has no size": func(s *sync.Scope, x Poll) sync.Prog[Poll] {
			sync.Let(s, sync.Comm("c", x.Vote, sync.Const[Stranger](0), countYes))
			return sync.Ret(x)
		},
		"leaves out field Decision": func(_ *sync.Scope, x Poll) sync.Prog[Poll] { return sync.Ret(Poll{Vote: x.Vote}) },
		"Input belongs in the protocol's Init": func(_ *sync.Scope, x Poll) sync.Prog[Poll] {
			return sync.Ret(Poll{sync.Input[Replica]("late", true), x.Decision})
		},
		`choice "coin" has no values`: func(s *sync.Scope, x Poll) sync.Prog[Poll] {
			return sync.Ret(Poll{sync.Let(s, sync.Choose[Replica, bool]("coin")), x.Decision})
		},
		"a record is an At or a struct of At fields": func(s *sync.Scope, x Poll) sync.Prog[Poll] {
			sync.Let(s, sync.Ret(3))
			return sync.Ret(x)
		},
		"the program is empty":                  func(*sync.Scope, Poll) sync.Prog[Poll] { return sync.Prog[Poll]{} },
		"the program panicked: not today":       func(*sync.Scope, Poll) sync.Prog[Poll] { panic("not today") },
		"list the values to forge":              sending[int](),
		"pointer.Inner.Next is of kind pointer": sending(pointer{}),
		"hidden.round is unexported":            sending(hidden{round: 1}),
		"floats.Rates[…] is of kind float64":    sending(floats{}),
		"is of kind chan":                       sending[chan int](nil),
	} {
		_, err := withBody(b).Build()
		require.ErrorContains(t, err, want)
		require.Regexp(t, `^build_test.go:\d+: `, err.Error())
	}
}

func TestContradictoryDeclarationsAreRefused(t *testing.T) {
	replicas := func(role sync.Role[Replica]) func(*sync.Protocol[Poll]) {
		return func(p *sync.Protocol[Poll]) { p.Roles = []sync.AnyRole{role, p.Roles[1]} }
	}
	for want, change := range map[string]func(*sync.Protocol[Poll]){
		"Iterations is 2, but the protocol runs Once": func(p *sync.Protocol[Poll]) { p.Once, p.Iterations = true, 2 },
		"role replica is Byzantine, but has no F":     replicas(sync.Role[Replica]{N: 4, Byzantine: true}),
		"Under is given 0":                            replicas(sync.Role[Replica]{N: 4, F: sync.Under(0)}),
	} {
		p := poll
		change(&p)
		_, err := p.Build()
		require.ErrorContains(t, err, want)
		require.Regexp(t, `^\w+_test.go:\d+: `, err.Error())
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for want, setting := range map[string]sync.Setting{
		"role replica: b = 2 is outside the range 0 to f = 1": sync.WithSize(4, 1, 2),
		"input vote has 2 values":                             sync.WithInput("vote", true, true),
		"input vote is of type bool, but is given the int 1":  sync.WithInput("vote", 1, 2, 3),
		`unknown input "vot": did you mean "vote"?`:           sync.WithInput("vot", true),
		`unknown parameter "size"`:                            sync.WithParam("size", 1),
		`unknown role "replicas"`:                             sync.WithRoles(netwk.Config{"replicas": {N: 1}}),
		"no such channel":                                     sync.WithDomain("votes", true),
		"values of type bool":                                 sync.WithDomain("vote", 1),
	} {
		_, err := poll.Build(setting)
		require.ErrorContains(t, err, want)
	}
}

func TestDomainIsNeededOnlyWithByzantineSendersAndIsReported(t *testing.T) {
	_, err := withBody(sending[int]()).Build(sync.WithSize(4, 1, 0))
	require.NoError(t, err)
	for b, want := range map[*body][]string{new(sending(7, 8)): {"c ∈ {7, 8}"}, new(sending(true)): {"c ∈ {true}"}, new(sending(true, false)): nil} {
		m, err := withBody(*b).Build()
		require.NoError(t, err)
		report, err := m.Check(t.Context(), sync.Options{})
		require.NoError(t, err)
		require.Equal(t, want, report.Domains)
	}
}

func eval[S any](t *testing.T, p sync.Protocol[S], k int, settings ...sync.Setting) *sync.Denotation[S] {
	t.Helper()
	m, err := p.Build(settings...)
	require.NoError(t, err)
	d, err := m.Eval(t.Context(), sync.Options{Iterations: k})
	require.NoError(t, err)
	return d
}

// echo has each replica take the last vote that it hears, and the leader count them.
func echo(s *sync.Scope, x Poll) sync.Prog[Poll] {
	vote := sync.Let(s, sync.Comm("echo", x.Vote, x.Vote, func(old, heard bool) bool { return old != heard }))
	return poll.Body(s, Poll{vote, x.Decision})
}

func TestIterationAndConcatenationGiveFreshChannels(t *testing.T) {
	settings := []sync.Setting{sync.WithSize(3, 0, 0), sync.WithInput("vote", true, false, false)}
	twice := eval(t, withBody(echo), 2, settings...)
	require.True(t, twice.Equal(eval(t, withBody(sync.Repeat(echo, 2)), 1, settings...)))
	require.True(t, twice.Equal(eval(t, withBody(sync.Then(echo, echo)), 1, settings...)))
	require.False(t, twice.Equal(eval(t, withBody(sync.Repeat(echo, 0)), 1, settings...)))

	m, err := withBody(sync.Then(echo, echo)).Build()
	require.NoError(t, err)
	require.Equal(t, []sync.Channel{
		{"echo", "replica", "replica", "bool", false}, {"vote", "replica", "leader", "bool", false},
		{"echo#2", "replica", "replica", "bool", false}, {"vote#2", "replica", "leader", "bool", false},
	}, m.Channels())
}

func TestAnOrderedInputKeepsItsOrder(t *testing.T) {
	d := eval(t, withBody(func(_ *sync.Scope, x Poll) sync.Prog[Poll] { return sync.Ret(x) }), 1, sync.WithInput("vote", true, true, false))
	none := sync.Const[Leader](sync.None[bool]())
	require.EqualValues(t, 1, d.Size().Int64())
	require.True(t, d.Contains(Poll{sync.Vec[Replica](true, true, false), none}))
	require.False(t, d.Contains(Poll{sync.Vec[Replica](false, true, true), none}))
	require.False(t, d.Contains(Poll{sync.Vec[Replica](true, true), none}))
	require.False(t, d.Contains(Poll{Vote: sync.Vec[Replica](true, true, false)}))
}

func TestCountsAreBigIntegers(t *testing.T) {
	d := eval(t, withBody(func(_ *sync.Scope, x Poll) sync.Prog[Poll] { return sync.Ret(x) }), 1, sync.WithSize(200, 0, 0))
	require.Equal(t, 201, d.Size().BitLen()) // 2^200
	require.EqualValues(t, 200, d.Size().TrailingZeroBits())
}

func TestAnInteractionIsReliableOnlyIfNeitherEndFails(t *testing.T) {
	p := withBody(func(s *sync.Scope, x Poll) sync.Prog[Poll] {
		count := sync.Let(s, votes(x))
		sync.Let(s, sync.Comm("result", count, x.Vote, func(v bool, _ int) bool { return v }))
		return sync.Ret(x)
	})
	for f, mark := range []string{"r", "u"} {
		m, err := p.Build(sync.WithSize(4, f, 0))
		require.NoError(t, err)
		require.Equal(t, strings.ReplaceAll("μt.\nreplica →* leader : vote⟨bool⟩ .\nleader →* replica : result⟨int⟩ .\nt", "*", mark), m.GlobalType())
		require.Equal(t, strings.ReplaceAll("μt.\n[leader]!* vote⟨bool⟩ .\n[leader]?* result⟨int⟩ .\nt", "*", mark), m.LocalTypes()["replica"])
		require.Equal(t, f == 0, m.Channels()[1].Reliable)
	}
}

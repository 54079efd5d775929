package sync_test

import (
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/sync"
)

type (
	rumour = sync.At[Replica, sync.Sent[Replica, bool]]
	gossip struct {
		Rumour rumour
		Framed bits
	}
)

// relaying has each node say false. It is framed if it hears that it has said true, which needs a liar that can forge From.
func relaying(send, keep func(s *sync.Scope, held rumour) rumour) sync.Protocol[gossip] {
	return sync.Protocol[gossip]{
		Name: "gossip", Roles: []sync.AnyRole{sync.Role[Replica]{N: 4, F: sync.Under(3), Byzantine: true}, sync.Role[Leader]{N: 1}},
		Init: func(*sync.Scope) gossip { return gossip{Rumour: ownWord()} },
		Body: func(s *sync.Scope, x gossip) sync.Prog[gossip] {
			framed := sync.Let(s, sync.GatherWith("relay", send(s, x.Rumour), sync.Self[Replica](), func(me replica, t sync.Tally[sync.Sent[Replica, bool]]) bool {
				return t.Of(sync.Sent[Replica, bool]{From: me, Value: true}).Any()
			}))
			return sync.Ret(gossip{keep(s, x.Rumour), framed})
		},
		Properties: func(_ *sync.Scope, x gossip) []sync.Property {
			return []sync.Property{sync.Always("unframed", func(w sync.World) bool { return x.Framed.In(w).Count(true) == 0 })}
		},
	}
}

func ownWord() rumour { return sync.WithSender(sync.Const[Replica](false)) }

func identity[T any](v T) T { return v }

func TestATrueSenderLastsOnlyAsLongAsTheValueIsTheSame(t *testing.T) {
	asIs := func(_ *sync.Scope, r rumour) rumour { return r }
	ret := func(_ *sync.Scope, r rumour) sync.Prog[rumour] { return sync.Ret(r) }
	mapped := func(_ *sync.Scope, r rumour) sync.Prog[rumour] { return sync.Ret(sync.Map(r, identity)) }
	through := func(body func(*sync.Scope, rumour) sync.Prog[rumour]) func(*sync.Scope, rumour) rumour {
		return func(s *sync.Scope, r rumour) rumour { return sync.Let(s, sync.Call(body, r)) }
	}
	for name, way := range map[string]struct {
		travel func(*sync.Scope, rumour) rumour
		kept   bool
	}{
		"as it is":        {asIs, true},
		"stamped anew":    {func(*sync.Scope, rumour) rumour { return ownWord() }, true},
		"a Call":          {through(ret), true},
		"a Repeat":        {through(sync.Repeat(ret, 2)), true},
		"a Note":          {func(s *sync.Scope, r rumour) rumour { return sync.Note(s, "word", r) }, true},
		"a Map":           {through(mapped), false},
		"a Map, repeated": {through(sync.Repeat(mapped, 2)), false},
		"an arm": {through(func(_ *sync.Scope, r rumour) sync.Prog[rumour] {
			return sync.Branch[Replica]("b", sync.Const[Leader](0), sync.OnCrash(0, func(*sync.Scope) sync.Prog[rumour] { return sync.Ret(r) }))
		}), false},
	} {
		for where, p := range map[string]sync.Protocol[gossip]{"to the channel": relaying(way.travel, asIs), "to the state": relaying(asIs, way.travel)} {
			kept := way.kept || name == "an arm" && where == "to the state"
			require.Equal(t, lo.Ternary(kept, sync.Proved, sync.Violated), verdictOf(t, p, 0).Verdict, "%s, %s", name, where)
			require.Equal(t, kept, len(core.Open(lo.Must(p.Build())).DroppedMarks()) == 0, "%s, %s", name, where)
		}
	}
}

func TestEachDroppedMarkIsNamed(t *testing.T) {
	m, err := flagged(1, func(s *sync.Scope, x bits) flags {
		leads := sync.Let(s, sync.Lead[Replica]("view"))
		sync.Let(s, sync.Tell[Replica]("whole", leads, x.Forgeable(true)))
		sync.Let(s, sync.Tell[Replica]("listed", leads, sync.Map(x.Forgeable(true), identity)))
		sync.Let(s, sync.Tell[Replica]("mapped", sync.Map(leads, identity), x))
		sync.Let(s, sync.Tell[Replica]("stored", x, x))
		return sync.Ret(leads)
	}).Build()
	require.NoError(t, err)
	require.Equal(t, []string{
		"listed does not send the result of Forgeable as it is, so that list does not apply",
		"mapped is not given the result of Lead as it is, so every liar can pose as the leader",
		"stored is not given the result of Lead as it is, so every liar can pose as the leader",
	}, core.Open(m).DroppedMarks())
}

func TestOtherStatesBringNoMarksOfTheirOwn(t *testing.T) {
	asIs := func(_ *sync.Scope, r rumour) rumour { return r }
	signed, plain := relaying(asIs, asIs), relaying(asIs, asIs)
	plain.Init = func(*sync.Scope) gossip { return gossip{Rumour: sync.Map(ownWord(), identity)} }
	unframed := func(w sync.World, x gossip) bool { return x.Framed.In(w).Count(true) == 0 }
	for want, pair := range map[sync.Verdict][2]sync.Protocol[gossip]{sync.Violated: {plain, signed}, sync.Holds: {signed, plain}} {
		result, err := lo.Must(pair[0].Build()).Inductive(t.Context(), unframed, pair[1].Init, sync.Options{})
		require.NoError(t, err)
		require.Equal(t, want, result.Verdict)
	}
}

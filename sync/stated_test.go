package sync_test

import (
	"context"
	"errors"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/protocols/floodset"
	"github.com/lockstep/lockstep/protocols/phaseking"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/protocols/tendermint"
	"github.com/lockstep/lockstep/sync"
)

// stating is a protocol of one bit at each replica, whose one property is "claim".
func stating(role sync.Role[Replica], body func(s *sync.Scope, x bits) bits, claim func(w sync.World, x bits) bool) sync.Protocol[bits] {
	return sync.Protocol[bits]{
		Name: "stating", Roles: []sync.AnyRole{role}, Iterations: 2,
		Body: func(s *sync.Scope, x bits) sync.Prog[bits] { return sync.Ret(body(s, x)) },
		Properties: func(_ *sync.Scope, x bits) []sync.Property {
			return []sync.Property{sync.Always("claim", func(w sync.World) bool { return claim(w, x) })}
		},
	}
}

// claimed is the verdict on a protocol's first property. A counterexample must replay, and sampled runs must be in the denotation.
func claimed(t *testing.T, p sync.AnyProtocol, settings ...sync.Setting) sync.Result {
	t.Helper()
	m, err := p.BuildAny(settings...)
	require.NoError(t, err)
	report, err := m.Check(t.Context(), sync.Options{})
	require.NoError(t, err)
	if c := report.Results[0].Counterexample; c != nil {
		lo.Must(adequacy.Lift(c))
	}
	require.Zero(t, lo.Must(adequacy.Sampled(t.Context(), m, adequacy.Options{Runs: 40})).Outside)
	return report.Results[0]
}

var (
	crashing = sync.Role[Replica]{N: 3, F: sync.Under(2)}
	lying    = sync.Role[Replica]{N: 4, F: sync.Under(3), Byzantine: true}
)

func anyTrue(t sync.Tally[bool]) bool { return t.Of(true).Any() }

func noneHasIt(w sync.World, x bits) bool { return x.In(w).Count(true) == 0 }

func TestLiveLeavesOutNodesThatAreKnownToBeFaulty(t *testing.T) {
	for _, link := range []sync.Link{sync.Synchronous, sync.Weak} {
		elect := func(s *sync.Scope, x bits) bits {
			sync.Let(s, sync.Over(link, sync.Gather[Replica]("ping", x, anyTrue)))
			return sync.Let(s, sync.Lead[Replica]("view"))
		}
		role := sync.Role[Replica]{N: 2, F: sync.Every}
		all := stating(role, elect, func(w sync.World, x bits) bool { return x.In(w).Count(true) <= 1 })
		live := stating(role, elect, func(w sync.World, x bits) bool { return x.In(w.Live()).Count(true) <= 1 })
		require.Equal(t, sync.Violated, claimed(t, all).Verdict)
		require.NotEqual(t, sync.Violated, claimed(t, live).Verdict)
	}
}

// The property reads the field only once some node has crashed with it, which the search had let that node forget.
func TestACrashedNodeKeepsWhatAPropertyReadsLate(t *testing.T) {
	type state struct{ Old, Seen bits }
	p := sync.Protocol[state]{
		Name: "late", Roles: []sync.AnyRole{crashing}, Synchronous: true,
		For:  func(_, _ sync.Count) sync.Count { return sync.Number(3) },
		Init: func(*sync.Scope) state { return state{Old: sync.Const[Replica](true)} },
		Body: func(s *sync.Scope, x state) sync.Prog[state] {
			return sync.Ret(state{sync.Let(s, sync.Gather[Replica]("all", x.Old, anyTrue)), sync.Last[Replica]()})
		},
		Properties: func(_ *sync.Scope, x state) []sync.Property {
			return []sync.Property{sync.Always("kept", func(w sync.World) bool { return x.Seen.In(w).Count(true) == 0 || x.Old.In(w).Count(true) == 3 })}
		},
	}
	require.Equal(t, "in whole runs of 3 iterations", claimed(t, p).Detail)
}

func TestIterationsMoveTheLast(t *testing.T) {
	m := lo.Must(floodset.Protocol.Build(sync.WithSize(4, 2, 0)))
	require.Equal(t, sync.Violated, lo.Must(m.Check(t.Context(), sync.Options{Iterations: 2})).Verdict())
	require.Equal(t, "decides holds: reached in iteration 5", lo.Must(m.Check(t.Context(), sync.Options{Iterations: 5})).Results[2].String())
	_, err := adequacy.Runs(t.Context(), m, adequacy.Options{Iterations: 5})
	require.ErrorContains(t, err, "this model's runs end after 3 iterations; set the parameter k")
}

func TestAnAwaitIsStuckOnlyIfNothingMoreIsSureToCome(t *testing.T) {
	waitFor := func(missing int) sync.Protocol[bits] {
		p := stating(crashing, func(s *sync.Scope, x bits) bits {
			return sync.Let(s, sync.Await("all", x, x, func(_ bool, heard sync.Tally[bool]) sync.Option[bool] {
				return sync.SomeIf(heard.Len().Plus(sync.Number(missing)).AtLeast(heard.N()), true)
			}))
		}, nil)
		p.Properties = func(_ *sync.Scope, x bits) []sync.Property {
			return []sync.Property{sync.Progress("done", 1, func(w sync.World) bool { return x.In(w).Count(false) == 0 })}
		}
		return p
	}
	require.NotEqual(t, sync.Violated, claimed(t, waitFor(1)).Verdict)
	require.NotEqual(t, sync.Violated, claimed(t, waitFor(0), sync.WithSize(3, 0, 0)).Verdict)
	require.Contains(t, claimed(t, waitFor(0)).Counterexample.String(), "is stuck for good")
}

// It takes two liars, and the order given puts the one node last that would fill b alone.
func TestEachSetOfLiarsWithinTheStakeIsTried(t *testing.T) {
	heavy := func(s *sync.Scope, _ bits) bits {
		return sync.Let(s, sync.Gather[Replica]("vote", sync.WithSender(sync.Const[Replica](false)), func(t sync.Tally[sync.Sent[Replica, bool]]) bool {
			var ayes sync.Set[sync.Peer[Replica]]
			for m := range t.All() {
				if m.Value {
					ayes = ayes.With(m.From)
				}
			}
			return ayes.Len() >= 2
		}))
	}
	p := stating(lying, heavy, noneHasIt)
	require.NotEqual(t, sync.Violated, claimed(t, p, sync.WithWeights("", 3, 3, 2, 2)).Verdict)
	found := claimed(t, p, sync.WithWeights("", 1, 1, 5, 2))
	require.Contains(t, found.Counterexample.String(), "replica2,3  weight 1, Byzantine")
	require.Equal(t, netwk.Config{"replica": {N: 9, F: 2, B: 2}}, found.Counterexample.Model().Config())
	batch := lo.Must(adequacy.Search(t.Context(), lo.Must(p.Build(sync.WithWeights("", 1, 1, 5, 2))), adequacy.Options{}))
	require.NotNil(t, batch.Finding)
}

func TestANodeCanNameAllPeers(t *testing.T) {
	p := stating(lying, func(s *sync.Scope, _ bits) bits {
		others := sync.Map2(sync.Peers[Replica, Replica](), sync.Self[Replica](), sync.Set[sync.Peer[Replica]].Without)
		to := sync.Let(s, sync.ChooseFrom("to", others))
		return sync.Map3(others, to, sync.Self[Replica](), func(others sync.Set[sync.Peer[Replica]], to, self sync.Peer[Replica]) bool {
			return others.Len() != 3 || to == self
		})
	}, noneHasIt)
	require.Equal(t, sync.Proved, claimed(t, p).Verdict)
}

func quorumOfTrue(t sync.Tally[bool]) sync.Option[bool] { return t.Winner(t.Quorum) }

func TestCopiesOfAChannelShareTheirCertificates(t *testing.T) {
	type cert = sync.Cert[bool]
	// Each slot asks whether a certificate of this iteration is shown before its own vote.
	early := func(slots int) sync.Protocol[bits] {
		return stating(lying, func(s *sync.Scope, x bits) bits {
			return sync.Let(s, sync.Repeat(func(s *sync.Scope, x bits) sync.Prog[bits] {
				shown := sync.Let(s, sync.GatherWith("show", sync.Const[Replica](cert{}), sync.Now[Replica](), func(now sync.Round, t sync.Tally[cert]) bool {
					return t.Where(func(c cert) bool { return c.In(now).IsSome() }).Any()
				}))
				sync.Let(s, sync.Certify[Replica]("vote", sync.Const[Replica](true), quorumOfTrue))
				return sync.Ret(sync.Map2(x, shown, func(a, b bool) bool { return a || b }))
			}, slots)(s, x))
		}, noneHasIt)
	}
	require.NotEqual(t, sync.Violated, claimed(t, early(1)).Verdict)
	require.Contains(t, claimed(t, early(2)).Counterexample.String(), "is passed on by a liar, and is from vote in iteration 1")
	require.True(t, lo.Must(adequacy.Exhaustive(t.Context(), lo.Must(early(2).Build(sync.WithSize(3, 1, 1))), adequacy.Options{Iterations: 1})).Equal())
}

func TestLiarsForgeEachListUpToItsBound(t *testing.T) {
	type certs = sync.List[sync.Cert[bool]]
	type rounds = sync.List[sync.Round]
	for bound, want := range map[int]bool{1: false, 2: true} {
		shown := claimed(t, stating(lying, func(s *sync.Scope, _ bits) bits {
			sync.Let(s, sync.Certify[Replica]("vote", sync.Const[Replica](true), quorumOfTrue))
			return sync.Let(s, sync.Gather[Replica]("log", sync.Const[Replica](certs{}).UpTo(bound), func(t sync.Tally[certs]) bool {
				return t.Where(func(l certs) bool {
					return l.At(1).Or(sync.Cert[bool]{}).Round().After(l.At(0).Or(sync.Cert[bool]{}).Round())
				}).Any()
			}))
		}, noneHasIt))
		require.Equal(t, want, shown.Verdict == sync.Violated)
		made := claimed(t, stating(sync.Role[Replica]{N: 2, F: sync.Under(1), Byzantine: true}, func(s *sync.Scope, _ bits) bits {
			return sync.Let(s, sync.GatherWith("log", sync.Const[Replica](rounds{}).UpTo(bound), sync.Now[Replica](), func(now sync.Round, t sync.Tally[rounds]) bool {
				return t.Where(func(l rounds) bool {
					return l.At(0).Or(sync.Round{}).After(now) && l.At(1).Or(sync.Round{}).After(l.At(0).Or(now))
				}).Any()
			}))
		}, noneHasIt))
		require.Equal(t, want, made.Verdict == sync.Violated)
	}
}

func TestABadEnvironmentIsNamed(t *testing.T) {
	gather := func(s *sync.Scope, link sync.Link, name string, x bits) bits {
		return sync.Let(s, sync.Over(link, sync.Gather[Replica](name, x, anyTrue)))
	}
	with := func(body func(s *sync.Scope, x bits) bits) sync.Protocol[bits] {
		return stating(sync.Role[Replica]{N: 2, F: sync.Every}, body, noneHasIt)
	}
	led := with(func(s *sync.Scope, _ bits) bits { return sync.Let(s, sync.Rotate[Replica]("turn")) })
	led.Properties = func(*sync.Scope, bits) []sync.Property {
		return []sync.Property{sync.Progress("p", 1, func(sync.World) bool { return true }, sync.GoodLeader())}
	}
	for want, build := range map[string]struct {
		sync.AnyProtocol
		with []sync.Setting
	}{
		"the weight 0 is outside the range":        {tendermint.Protocol, []sync.Setting{sync.WithWeights("", 1, 0)}},
		"the weight -2 is outside the range":       {tendermint.Protocol, []sync.Setting{sync.WithWeights("validator", -2)}},
		"3 weights, which sum to 5, and n = 4":     {tendermint.Protocol, []sync.Setting{sync.WithWeights("", 3, 1, 1), sync.WithSize(4, 1, 1)}},
		`unknown role "miner"`:                     {tendermint.Protocol, []sync.Setting{sync.WithWeights("miner", 1)}},
		"omission needs a synchronous channel":     {seqpaxos.Protocol, []sync.Setting{sync.WithFaults("omission")}},
		"async needs a synchronous channel":        {seqpaxos.Protocol, []sync.Setting{sync.WithFaults("async")}},
		`unknown synchronous channel "flod"`:       {floodset.Protocol, []sync.Setting{sync.WithFaults("async:flod")}},
		"omission has no budget of its own":        {phaseking.Protocol, []sync.Setting{sync.WithFaults("omission=2")}},
		"under Rotate a faulty node gets its turn": {led, nil},
		"Last needs a protocol whose runs end":     {with(func(*sync.Scope, bits) bits { return sync.Last[Replica]() }), nil},
		"cannot also have stake, send synchronously": {with(func(s *sync.Scope, x bits) bits {
			return gather(s, sync.Weak, "a", gather(s, sync.Synchronous, "b", x))
		}), nil},
		"Announce needs the result of Lead": {with(func(s *sync.Scope, x bits) bits {
			sync.Let(s, sync.Announce[Replica]("word", x, x))
			return x
		}), nil},
	} {
		_, err := build.BuildAny(build.with...)
		require.ErrorContains(t, err, want)
	}
}

func TestAProofRefusesTheSetOfAllPeers(t *testing.T) {
	noSolver := func(context.Context) (sync.Solver, error) { return nil, errors.New("no solver is needed") }
	body := func(*sync.Scope, bits) bits {
		return sync.Map(sync.Peers[Replica, Replica](), func(all sync.Set[sync.Peer[Replica]]) bool { return all.Len() > 9 })
	}
	_, err := sync.Prove(t.Context(), stating(lying, body, noneHasIt), sync.ProveOptions{Solver: noSolver})
	require.ErrorContains(t, err, "no proof for every size can follow this")
}

func TestAHeavyNodeMayCrashWhereALighterOneCouldHaveLied(t *testing.T) {
	short := func(s *sync.Scope, x bits) bits {
		return sync.Let(s, sync.Over(sync.Synchronous, sync.Gather[Replica]("ping", x, func(t sync.Tally[bool]) bool { return !t.Len().Over(t.N().Minus(t.F())) })))
	}
	for b := range 4 {
		require.Equal(t, sync.Violated, claimed(t, stating(crashing, short, noneHasIt), sync.WithWeights("", 3, 2, 2, 2), sync.WithSize(9, 3, b)).Verdict, b)
	}
}

func TestNodesThatGoByTheirPlacesKeepTheirWeights(t *testing.T) {
	second := func(s *sync.Scope, _ bits) bits {
		votes := sync.Map(sync.ID[Replica](), func(id int) bool { return id == 1 })
		return sync.Let(s, sync.Gather[Replica]("vote", votes, func(t sync.Tally[bool]) bool { return t.Majority(t.Of(true)) }))
	}
	p := stating(crashing, second, noneHasIt)
	require.Equal(t, sync.Violated, claimed(t, p, sync.WithWeights("", 1, 5, 1), sync.WithSize(7, 0, 0)).Verdict)
	require.Equal(t, sync.Violated, claimed(t, p, sync.WithWeights("", 1, 5, 1), sync.WithSize(7, 1, 1)).Verdict)
	require.Equal(t, sync.Proved, claimed(t, p, sync.WithWeights("", 5, 1, 1), sync.WithSize(7, 1, 1)).Verdict)
	_, err := p.Build(sync.WithWeights("", 1, 1, 5), sync.WithSize(7, 1, 1))
	require.ErrorContains(t, err, "give the weights as [1 5 1]")
}

func TestOmissionsGoOnInTheCalm(t *testing.T) {
	p := stating(crashing, func(s *sync.Scope, x bits) bits {
		return sync.Let(s, sync.Over(sync.Synchronous, sync.Gather[Replica]("ping", x, func(t sync.Tally[bool]) bool { return t.Len().Equals(t.N()) })))
	}, nil)
	p.Properties = func(_ *sync.Scope, x bits) []sync.Property {
		return []sync.Property{sync.Progress("same", 2, func(w sync.World) bool { return x.In(w).Unanimous().IsSome() })}
	}
	require.NotEqual(t, sync.Violated, claimed(t, p).Verdict)
	require.Equal(t, sync.Violated, claimed(t, p, sync.WithFaults("omission")).Verdict)
}

func TestLiarsCanShowTheWordOfARoleWithNoGoodNode(t *testing.T) {
	type boss struct{}
	p := stating(sync.Role[Replica]{N: 3, F: sync.Under(2), Byzantine: true}, func(s *sync.Scope, _ bits) bits {
		word := sync.Let(s, sync.Announce[Replica]("word", sync.Let(s, sync.Lead[boss]("boss")), sync.Const[boss](true)))
		return sync.Let(s, sync.Gather[Replica]("relay", word, func(t sync.Tally[sync.Cert[bool]]) bool {
			return t.Where(func(c sync.Cert[bool]) bool { return c.Claim().IsSome() }).Any()
		}))
	}, func(w sync.World, x bits) bool { return x.In(w).Unanimous().IsSome() })
	p.Iterations, p.Synchronous = 1, true
	for n := 1; n <= 2; n++ {
		p.Roles = append(p.Roles[:1], sync.Role[boss]{N: n, F: sync.Every, Byzantine: true})
		require.Equal(t, sync.Violated, claimed(t, p).Verdict)
		require.True(t, lo.Must(adequacy.Exhaustive(t.Context(), lo.Must(p.Build()), adequacy.Options{})).Equal())
	}
}

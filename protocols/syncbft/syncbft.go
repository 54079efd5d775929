// Package syncbft is one slot of the protocol of Abraham, Devadas, Dolev, Nayak and Ren, "Synchronous Byzantine Agreement with
// Expected O(1) Rounds, Expected O(n²) Communication, and Optimal Resilience", on a bit. One iteration is one of its iterations.
//
// The paper forwards the proposal and asks to commit in one round. Here those are two channels, and the second does not read the first.
package syncbft

import "github.com/lockstep/lockstep/sync"

// Replica is the only role. A minority may be Byzantine.
type Replica struct{}

// A Commit proves that f + 1 replicas asked to commit a value. Its round is its rank.
type Commit = sync.Cert[bool]

// State has the highest certificate that each replica has accepted, and what it committed in the last iteration.
type State struct {
	Accepted sync.At[Replica, Commit]
	Decision sync.At[Replica, sync.Option[bool]]
}

// Protocol is the synchronous protocol for n > 2f.
var Protocol = sync.Protocol[State]{
	Name: "syncbft", Summary: "Byzantine consensus for a good majority, on a synchronous network with signatures",
	Roles:       []sync.AnyRole{sync.Role[Replica]{N: 3, F: sync.Under(2), Byzantine: true}},
	Synchronous: true,
	Body:        iteration,
	Properties:  properties,
	Iterations:  3,
}

func iteration(s *sync.Scope, x State) sync.Prog[State] {
	offer := open(s, x)
	alone := sync.Let(s, sync.GatherWith("forward", offer, offer, unopposed))
	return commit(s, x, offer, alone)
}

// open has the leader sign a proposal for the value of the highest certificate that it hears of. A replica keeps one that is valid.
func open(s *sync.Scope, x State) sync.At[Replica, signed] {
	best := sync.Let(s, sync.Gather[Replica]("status", x.Accepted, highest))
	leads := sync.Let(s, sync.Lead[Replica]("leader"))
	own := sync.Let(s, sync.ChooseFrom("value", sync.Map2(leads, best, proposals)))
	return sync.Map2(sync.Let(s, sync.Announce[Replica]("propose", leads, own)), x.Accepted, valid)
}

// commit has a replica commit if f + 1 ask to and it has seen no other proposal, and then notify all with the certificate.
func commit(s *sync.Scope, x State, offer sync.At[Replica, signed], alone sync.At[Replica, bool]) sync.Prog[State] {
	made := sync.Let(s, sync.Certify[Replica]("commit", sync.Map(offer, valueOf), backed))
	committed := sync.Map3(made, offer, alone, commits)
	notified := sync.Let(s, sync.Gather[Replica]("notify", committed, highest))
	return sync.Ret(State{sync.Map2(x.Accepted, notified, Commit.Later), sync.Map(committed, Commit.Claim)})
}

type proposal struct {
	Value bool
	Why   Commit
}

type signed = sync.Cert[proposal]

func highest(certs sync.Tally[Commit]) Commit { return certs.Latest(Commit.Round).Or(Commit{}) }

func proposals(leads bool, best Commit) sync.Set[proposal] {
	return sync.SetOf(proposal{best.Claim().Or(false), best}, proposal{best.Claim().Or(leads), best})
}

// valid is a proposal if its certificate is for its value, and ranks no lower than the replica's own.
func valid(offer signed, accepted Commit) signed {
	p, ok := offer.Claim().Get()
	if !ok || p.Why.Claim().Or(p.Value) != p.Value || p.Why.Round().Before(accepted.Round()) {
		return signed{}
	}
	return offer
}

func valueOf(offer signed) sync.Option[bool] {
	return sync.MapOption(offer.Claim(), func(p proposal) bool { return p.Value })
}

// unopposed reports whether nobody has shown that the leader signed another value in this iteration.
func unopposed(own signed, forwarded sync.Tally[signed]) bool {
	return !forwarded.Where(func(other signed) bool { return other.Round() == own.Round() && valueOf(other) != valueOf(own) }).Any()
}

func backed(requests sync.Tally[sync.Option[bool]]) sync.Option[bool] {
	return sync.Somes(requests).Winner(func(c sync.Count) bool { return c.Over(requests.F()) })
}

func commits(made Commit, offer signed, alone bool) Commit {
	if !alone || made.Claim() != valueOf(offer) {
		return Commit{}
	}
	return made
}

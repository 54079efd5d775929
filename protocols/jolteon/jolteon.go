// Package jolteon is the first block of Jolteon, the pipelined two-chain HotStuff of Gelashvili, Kokoris-Kogias, Sonnino,
// Spiegelman and Xiang, "Jolteon and Ditto". One iteration is one round, and a chain is known by the bit in its first block.
//
// A timeout certificate is the highest QC among n − f timeouts. That each has one at all is the leader's proof that they were sent.
package jolteon

import "github.com/lockstep/lockstep/sync"

// Replica is the only role. Less than a third may be Byzantine.
type Replica struct{}

// Block is what a vote is for: its chain's bit, and whether it commits its parent, as it does if that is of the round just before.
type Block struct{ Value, Commits bool }

// A QC proves that a quorum voted for a block.
type QC = sync.Cert[Block]

// State has each replica's highest QC, and what that commits.
type State struct {
	High     sync.At[Replica, QC]
	Decision sync.At[Replica, sync.Option[bool]]
}

// Protocol is Jolteon.
var Protocol = sync.Protocol[State]{
	Name: "jolteon", Summary: "pipelined two-chain HotStuff, with timeout certificates",
	Roles:      []sync.AnyRole{sync.Role[Replica]{N: 4, F: sync.Under(3), Byzantine: true}},
	Body:       round,
	Properties: properties,
}

func round(s *sync.Scope, x State) sync.Prog[State] {
	offer := open(s, x)
	return vote(s, x, offer, sync.Map2(offer, sync.Now[Replica](), extend))
}

// open has the leader extend the highest QC that it knows, and shows the timeouts that justify it. A replica keeps a safe proposal.
func open(s *sync.Scope, x State) sync.At[Replica, sync.Option[proposal]] {
	tc := sync.Let(s, sync.Certify[Replica]("timeout", x.High, timeout))
	leads := sync.Let(s, sync.Lead[Replica]("round"))
	own := sync.Let(s, sync.ChooseFrom("value", sync.Map3(leads, x.High, tc, proposals)))
	return sync.Map2(sync.Let(s, sync.Tell[Replica]("propose", leads, own)), sync.Now[Replica](), safe)
}

func vote(s *sync.Scope, x State, offer sync.At[Replica, sync.Option[proposal]], votes sync.At[Replica, sync.Option[Block]]) sync.Prog[State] {
	qc := sync.Let(s, sync.Certify[Replica]("vote", votes, quorum))
	high := sync.Map3(x.High, offer, qc, highest)
	return sync.Ret(State{high, sync.Map(high, committed)})
}

// A tc proves that a quorum timed out, and has the highest QC that they had.
type tc = sync.Cert[QC]

type proposal struct {
	Value bool
	QC    QC
	TC    tc
}

func timeout(highs sync.Tally[QC]) sync.Option[QC] { return sync.Some(highs.Latest(QC.Round).Or(QC{})) }

// proposals is what a leader may propose: its chain's bit, or any if there is no chain yet.
func proposals(leads bool, high QC, timedOut tc) sync.Set[proposal] {
	if !leads {
		return sync.SetOf(proposal{})
	}
	high = high.Later(timedOut.Claim().Or(QC{}))
	with := func(fresh bool) proposal { return proposal{high.Claim().Or(Block{Value: fresh}).Value, high, timedOut} }
	return sync.SetOf(with(false), with(true))
}

// safe keeps a block whose parent is of the round just before, or is no lower than any QC in this round's timeouts.
func safe(offer sync.Option[proposal], now sync.Round) sync.Option[proposal] {
	return offer.Filter(func(p proposal) bool {
		high, timedOut := p.TC.In(now).Get()
		extends := p.QC.Claim().Or(Block{Value: p.Value}).Value == p.Value
		return extends && (now.Follows(p.QC.Round()) || timedOut && !p.QC.Round().Before(high.Round()))
	})
}

func extend(offer sync.Option[proposal], now sync.Round) sync.Option[Block] {
	return sync.MapOption(offer, func(p proposal) Block { return Block{p.Value, p.QC != QC{} && now.Follows(p.QC.Round())} })
}

func quorum(votes sync.Tally[sync.Option[Block]]) sync.Option[Block] {
	return sync.Somes(votes).Winner(votes.Quorum)
}

func highest(high QC, offer sync.Option[proposal], made QC) QC {
	return high.Later(offer.Or(proposal{}).QC).Later(made)
}

func committed(high QC) sync.Option[bool] {
	block := high.Claim().Or(Block{})
	return sync.SomeIf(block.Commits, block.Value)
}

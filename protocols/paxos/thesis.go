package paxos

import "github.com/lockstep/lockstep/sync"

type quorum = sync.Set[sync.Peer[Acceptor]]

// Sessions is the state of [Thesis]: that of [Protocol], and each proposer's quorum.
type Sessions struct {
	Campaign  sync.At[Proposer, Campaign]
	Quorum    sync.At[Proposer, quorum]
	Registers sync.At[Acceptor, Registers]
	Accepted  sync.At[Acceptor, sync.Set[Proposal]]
}

func (x Sessions) shared() State { return State{x.Campaign, x.Registers, x.Accepted} }

// Thesis is sections 3.2 to 3.5: each proposer has a session with a quorum of its own, which its branch restarts or ends.
var Thesis = sync.Protocol[Sessions]{
	Name: "paxos", Variant: "thesis", Summary: "a session for each proposer, with a weakly reliable branch",
	Roles: Protocol.Roles,
	Init:  func(s *sync.Scope) Sessions { return Sessions{Campaign: Protocol.Init(s).Campaign} },
	Body:  pass,
	Properties: func(s *sync.Scope, x Sessions) []sync.Property {
		return append(properties(s, x.shared()), termination(x.shared(), 1000))
	},
	Iterations: 3,
}

func pass(s *sync.Scope, x Sessions) sync.Prog[Sessions] {
	members := sync.Let(s, sync.GatherWith("join", sync.WithSender(sync.Const[Acceptor](true)), x.Quorum, join))
	elected := sync.Let(s, sync.Choose[Proposer]("elected", true, false))
	number := sync.Map3(sync.ID[Proposer](), x.Campaign, elected, numberAmong(sync.SizeOf[Proposer](s).N))
	replies := sync.Let(s, sync.Comm("l1a", sync.ToEach(addressees(members, number), sync.WithSender(number)), sync.Map(x.Registers, unasked), reply))
	answers := sync.ToEach(sync.Map(replies, answered.askers), sync.Map(replies, answered.said))
	promises := sync.Let(s, sync.Over(sync.Lossy, sync.CommWith("l1b", answers, number, sync.Const[Proposer](tally{}), collectSome)))
	b := sync.Map3(x.Campaign, number, promises, branchAmong(sync.SizeOf[Acceptor](s).N))
	votes := sync.Map(sync.Map(replies, answered.said), unvoted)
	after := func(votes sync.At[Acceptor, vote]) Sessions {
		return Sessions{sync.Map2(x.Campaign, b, advance), members, sync.Map(votes, vote.registers), sync.Map(votes, vote.accepted)}
	}
	return sync.Branch[Acceptor]("decision", sync.Map(b, selected),
		sync.Case(labelAccept, func(s *sync.Scope) sync.Prog[Sessions] {
			return sync.End(after(sync.Let(s, sync.Over(sync.Weak, sync.Comm("l2a", sync.ToEach(members, sync.Map(b, proposalOf)), votes, acceptSome)))))
		}),
		sync.Case(labelRestart, func(*sync.Scope) sync.Prog[Sessions] { return sync.Ret(after(votes)) }),
		sync.OnCrash(labelAbort, func(*sync.Scope) sync.Prog[Sessions] { return sync.End(after(votes)) }),
	)
}

// join is genQ. A proposer's quorum is the acceptors that it hears first, which may be any majority.
func join(members quorum, heard sync.Tally[sync.Sent[Acceptor, bool]]) quorum {
	if members.Len() > 0 {
		return members
	}
	for m := range heard.All() {
		members = members.With(m.From)
	}
	return members
}

// addressees is the quorum of a proposer that is elected. Any other waits for a pass.
func addressees(members sync.At[Proposer, quorum], number sync.At[Proposer, sync.Option[int]]) sync.At[Proposer, quorum] {
	return sync.Map2(members, number, func(q quorum, n sync.Option[int]) quorum { return sync.SomeIf(n.IsSome(), q).Or(quorum{}) })
}

// answered is an acceptor's answers, with the proposers that they are for.
type answered struct {
	Answers answers
	Askers  sync.Set[sync.Peer[Proposer]]
}

func unasked(r Registers) answered                       { return answered{Answers: unanswered(r)} }
func (a answered) said() answers                         { return a.Answers }
func (a answered) askers() sync.Set[sync.Peer[Proposer]] { return a.Askers }

func reply(a answered, m sync.Option[sync.Sent[Proposer, sync.Option[int]]]) answered {
	if prepare, ok := m.Get(); ok {
		return answered{answer(a.Answers, prepare.Value), a.Askers.With(prepare.From)}
	}
	return a
}

func collectSome(number sync.Option[int], t tally, a sync.Option[answers]) tally {
	return collect(number, t, a.Or(answers{}))
}

// selected never is Abort, which only a crash leads to.
func selected(b branch) label {
	return sync.SomeIf(b.Label == labelAccept, labelAccept).Or(labelRestart)
}

func proposalOf(b branch) Proposal { return b.Proposal.Or(Proposal{}) }

func acceptSome(v vote, p sync.Option[Proposal]) vote { return accept(v, branch{Proposal: p}) }

package sync

import (
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Progress claims that from every reachable world, and whichever tolerated set of nodes has crashed
// there, goal is true of the live nodes after one of the next within iterations.
//
// It assumes that the network is calm from then on: live nodes hear all live good nodes. Byzantine
// nodes go on forging and count against f, and [Choose] gives any value unless [Chooses] or [OneChooses] restricts it.
// If the protocol runs once, nodes crash at any moment of that run, and each receiver may hear or miss them at each step.
func Progress(name string, within int, goal func(w World) bool, assume ...Assumption) Property {
	p := goalProperty(name, core.Progress, goal)
	p.Within = within
	return assuming(p, assume)
}

// Eventually is [Progress] with no bound. If it holds the [Result] has the worst case, and if not its counterexample ends in a loop.
//
// If the protocol has a [Toss] or a [TossCommon], goal must come true with probability 1, and the network need not be [Calm].
func Eventually(name string, goal func(w World) bool, assume ...Assumption) Property {
	p := goalProperty(name, core.Progress, goal)
	p.Eventual, p.Network = true, core.Unsettled
	return assuming(p, assume)
}

// Stabilises is [Eventually] for a goal that must be true for good, from some iteration on.
func Stabilises(name string, goal func(w World) bool, assume ...Assumption) Property {
	p := Eventually(name, goal, assume...)
	p.inner.ForGood = true
	return p
}

func assuming(p *core.Property, assume []Assumption) Property {
	networks := lo.Uniq(lo.Filter(assume, func(a Assumption, _ int) bool { return a.ofNetwork }))
	for _, a := range assume {
		switch {
		case a.choice != nil && a.choice.One && slices.ContainsFunc(p.Choices, func(c core.Settled) bool { return c.One }):
			core.Failf(p.Pos, "property %s has more than one OneChooses", p.Name)
		case a.choice != nil:
			p.Choices = append(p.Choices, *a.choice)
		case a.goodLeader:
			p.GoodLeader = true
		case a.up != nil && !slices.Contains(p.Up, a.up):
			p.Up = append(p.Up, a.up)
		case a.rotation:
			p.Rotation = true
		case a.trusted != nil && p.Trusted != nil:
			core.Failf(p.Pos, "property %s has more than one OneHeard", p.Name)
		case a.ofNetwork && len(networks) > 1 && lo.SomeBy(networks, func(a Assumption) bool { return a.trusted == nil }):
			core.Failf(p.Pos, "property %s has more than one of Calm, OneHeard and Responsive", p.Name)
		case a.ofNetwork:
			p.Network, p.Trusted = a.network, a.trusted
		}
	}
	return Property{p}
}

// Assumption changes what [Progress], [Eventually] or [Stabilises] assumes.
type Assumption struct {
	up, trusted                     reflect.Type
	goodLeader, rotation, ofNetwork bool
	network                         core.Network
	choice                          *core.Settled
}

// Up assumes that no good node of R crashes.
func Up[R any]() Assumption { return Assumption{up: reflect.TypeFor[R]()} }

// OneHeard replaces the calm network by a weaker assumption: some one live node of R, and it may be any,
// is always heard. Other messages are missed as before.
func OneHeard[R any]() Assumption {
	return Assumption{ofNetwork: true, network: core.OneHeard, trusted: reflect.TypeFor[R]()}
}

// Responsive replaces the calm network by one in which the messages of live good nodes arrive, but no node waits for time. A [Tell],
// an [Announce], an [Await] or a [Certify] listens until it has a result, and any other receive may end on any n − f messages.
func Responsive() Assumption { return Assumption{ofNetwork: true, network: core.Responsive} }

// Calm assumes that live nodes hear all live good nodes. That goes without saying, but for [Eventually] in a protocol that tosses coins.
func Calm() Assumption { return Assumption{ofNetwork: true, network: core.Calm} }

// Rotation assumes that the nodes take turns at each [Lead], in any order, crashed and lying ones included. A cluster's do.
func Rotation() Assumption { return Assumption{rotation: true} }

// GoodLeader assumes that each [Lead] picks a live good node. Without it, any may be crashed or Byzantine.
func GoodLeader() Assumption { return Assumption{goodLeader: true} }

// Chooses assumes that each node gets one of vs in the named [Choose] or [ChooseFrom], as when no timeout fires.
// It is an error for a node to have none of them among its options.
func Chooses[T comparable](choice string, vs ...T) Assumption {
	return Assumption{choice: &core.Settled{Name: choice, Values: value.Box(vs)}}
}

// OneChooses assumes that an election has settled: some one live node, which may be any that has not come to an
// [End], gets v in the named choice every time, and no other node does.
func OneChooses[T comparable](choice string, v T) Assumption {
	return Assumption{choice: &core.Settled{Name: choice, Values: []any{v}, One: true}}
}

// fitProgress is p as it applies to the program. It refuses an assumption that no run can meet.
func (b *building) fitProgress(p core.Property) *core.Property {
	prog := b.Program
	if p.Network == core.Unsettled && (prog.Once || !p.ByChance(prog)) {
		p.Network = core.Calm
	}
	if p.Eventual && prog.Once { // its one iteration is all the time that there is
		p.Eventual, p.ForGood, p.Within = false, false, 1
	}
	switch {
	case p.GoodLeader && slices.ContainsFunc(prog.Roles, func(r core.Role) bool { return r.Rotates }):
		core.Failf(p.Pos, "property %s assumes GoodLeader, and under Rotate a faulty node gets its turn too; allow f more iterations instead", p.Name)
	case p.GoodLeader && p.Rotation:
		core.Failf(p.Pos, "property %s assumes GoodLeader and Rotation, under which a faulty node gets its turn too; keep one", p.Name)
	case p.Rotation && !slices.ContainsFunc(prog.Steps, func(s core.Step) bool { return s.Kind == core.Lead }):
		core.Failf(p.Pos, "property %s assumes Rotation, and the protocol has no Lead", p.Name)
	case prog.Finite:
		core.Failf(p.Pos, "property %s: Progress looks ahead from every world, and with For the last has no iteration left; keep Last in a field, and use Always", p.Name)
	case !p.Eventual && prog.CheckIterations(p.Within) != nil:
		core.Failf(p.Pos, "property %s: %v", p.Name, prog.CheckIterations(p.Within))
	}
	for _, role := range p.Up {
		b.Role(role, p.Pos)
	}
	if p.Trusted != nil {
		b.Role(p.Trusted, p.Pos)
	}
	for _, c := range p.Choices {
		b.checkSettled(&p, c)
	}
	return &p
}

func (b *building) checkSettled(p *core.Property, c core.Settled) {
	choices := lo.Filter(b.Program.Steps, func(s core.Step, _ int) bool { return s.Kind == core.Choice && !s.Crash })
	covered := lo.Filter(choices, func(s core.Step, _ int) bool { return c.Covers(&s) })
	if len(covered) == 0 {
		core.Failf(p.Pos, "property %s: %v", p.Name, core.Unknown("choice", c.Name, lo.Map(choices, func(s core.Step, _ int) string { return s.Label })))
	}
	for _, s := range covered {
		if len(c.Values) == 0 || reflect.TypeOf(c.Values[0]) != s.Payload() || len(s.Domain) > 0 && !lo.Every(s.Domain, c.Values) {
			core.Failf(p.Pos, "property %s assumes that choice %q gives {%s}, and it has no such %s", p.Name, c.Name, value.Join(c.Values), value.TypeName(s.Payload()))
		}
		if s.Coin != core.NoCoin && p.Eventual || s.Coin == core.CommonCoin && c.One {
			core.Failf(p.Pos, "property %s assumes how the coin %q falls, which is for chance to say; make it a Choose", p.Name, c.Name)
		}
		if c.One && (s.To != covered[0].To || b.Program.Roles[s.To].Good() == 0) {
			core.Failf(p.Pos, "property %s assumes that one node wins choice %q, which must then belong to one role with a good node", p.Name, c.Name)
		}
	}
	if err := core.Nameless("the assumption of "+p.Name, c.Values); err != nil {
		core.Failf(p.Pos, "%v", err)
	}
}

package lower

import (
	"cmp"
	"reflect"
	"slices"
	stdsync "sync"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// On a synchronous channel, and where a receiver may wait for ever, a crash differs from a delay. So before each such send a node
// chooses whether to fail, within its role's budget. The message that it is sending is then unsure. After it the node is idle and
// absent, unless faults are omissions: then it goes on, and all that it sends is unsure. A node that is stuck is idle and absent too.

// timing is what that needs of one role, at the point that is being built. No such step is in an arm, so no branch changes it.
type timing struct {
	faulty, stuck *hidden  // nil unless its nodes can be so
	turns, place  *hidden  // nil unless they lead in turn
	iteration     *hidden  // nil unless they ask for the last
	timed, uneven core.Pos // where it first needs these, and where its nodes drop out as a weakly reliable sender does
}

// hidden is a field that is not the author's, with its latest value.
type hidden struct {
	field int
	now   *core.Expr
}

func (b *Builder) newHidden(role int, name, story string, first any) *hidden {
	h := &hidden{field: len(b.Program.Fields)}
	b.set(h, b.hide(role, name, story, first))
	return h
}

func (b *Builder) set(h *hidden, now *core.Expr) { h.now, b.Program.Fields[h.field].Output = now, now }

func (b *Builder) beginTiming(s Status) {
	p := b.Program
	b.timing = make([]timing, len(p.Roles))
	for _, r := range s.Fails {
		name, story := "crashed", "crashes"
		if p.Faults.Omission {
			name, story = "faulty", "turns faulty"
		}
		b.timing[r].faulty = b.newHidden(r, name, story, false)
		p.Roles[r].Crashed, p.Roles[r].Budgeted = b.timing[r].faulty.now, true
	}
	for _, r := range s.Sticks {
		b.timing[r].stuck = b.newHidden(r, "stuck", "is stuck for good", false)
		p.Roles[r].Stuck = b.timing[r].stuck.now
	}
	for _, r := range lo.Union(s.Fails, s.Sticks) {
		b.standDown(r)
	}
}

// standDown makes idle the nodes of a role that have crashed or are stuck.
func (b *Builder) standDown(role int) {
	var flags []*core.Expr
	if t := b.timing[role]; t.faulty != nil && !b.Program.Faults.Omission {
		flags = append(flags, t.faulty.now)
	}
	if t := b.timing[role]; t.stuck != nil {
		flags = append(flags, t.stuck.now)
	}
	if len(flags) > 0 {
		b.stand(role, cmp.Or(b.at[role].here, b.constant(role, true)), b.anyOf(flags...))
	}
}

// time settles which senders a receiver of s is sure to hear, and whether it can be stuck.
func (b *Builder) time(s *core.Step) {
	from := &b.timing[s.From]
	s.Delivery.Synchronous = s.Link == core.Synchronous && !b.Untimed(s.Name)
	s.Waits = s.Awaits || from.stuck != nil && (s.Least() > 0 || b.anySize(s.From))
	timed := s.Delivery.Synchronous || s.Waits
	if (timed || s.Link == core.Synchronous) && b.depth > 0 {
		core.Failf(s.Pos, "channel %q is synchronous or awaited, and so cannot be in an arm of a Branch; put it before or after", s.Name)
	}
	if timed {
		from.timed = s.Pos
	}
	if timed && (b.Program.Roles[s.From].Spare() > 0 || b.anySize(s.From)) {
		b.status.Fails = append(b.status.Fails, s.From)
	}
	if from.faulty == nil && from.stuck == nil {
		return
	}
	never := b.constant(s.From, false)
	down := cmp.Or(b.at[s.From].down, never)
	s.Speaks = b.at[s.From].alive
	if timed && from.faulty != nil {
		b.mayFail(s)
	}
	faulty := never
	if from.faulty != nil {
		faulty = from.faulty.now
	}
	s.Presence = b.compute("presence", reflect.TypeFor[core.Presence](), s.Pos, func(args [core.MaxArgs]any) any {
		switch {
		case args[0] == true:
			return core.Absent
		case args[1] == true:
			return core.Unsure
		}
		return core.Sure
	}, down, faulty)
}

// mayFail lets the senders of s fail as they send.
func (b *Builder) mayFail(s *core.Step) {
	role, faulty := s.From, b.timing[s.From].faulty
	sound := b.compute("sound", boolType, s.Pos, func(args [core.MaxArgs]any) any {
		return tokenIf(args[0] == true && args[1] == false)
	}, cmp.Or(b.at[role].alive, b.constant(role, true)), faulty.now)
	fails := &core.Expr{RoleType: sound.RoleType, Type: boolType, Pos: s.Pos}
	b.extend(core.Term{Steps: []int{b.push(core.Step{
		Kind: core.Choice, Name: b.number(s.Name + ":crash"), Pos: s.Pos, From: role, To: role, Domain: []any{false, true}, Own: sound,
		Flow: core.Flow{Hears: sound, Crash: true}, Timing: core.Timing{Faulty: faulty.now},
	}, fails)}}, s.Pos)
	b.set(faulty, b.anyOf(faulty.now, fails))
	b.standDown(role)
}

// mayStick follows a step in which a receiver can be stuck.
func (b *Builder) mayStick(s *core.Step, result *core.Expr) {
	b.status.Sticks = append(b.status.Sticks, s.To)
	b.timing[s.To].timed = s.Pos
	if stuck := b.timing[s.To].stuck; stuck != nil {
		b.set(stuck, b.compute("stuck", boolType, s.Pos, func(args [core.MaxArgs]any) any {
			return args[0] == true || args[1] == true && value.IsIdle(args[2])
		}, stuck.now, s.Hears, result))
		b.standDown(s.To)
	}
}

// checkTiming refuses the forms that need a node's crash to be two things at once.
func (b *Builder) checkTiming() {
	for r, t := range b.timing {
		role, none := b.Program.Roles[r], core.Pos{}
		switch {
		case t.uneven != none && (t.timed != none || role.Weights != nil):
			core.Failf(t.uneven, "role %s sends on a Weak link or selects a branch here, so it cannot also have stake, send synchronously or be awaited", role.Name)
		case b.branched != none && slices.Contains(b.status.Sticks, r):
			core.Failf(b.branched, "a protocol with an Await cannot have a Branch, as a selector that is stuck would tell no label")
		}
	}
}

// Rotate is AddStep for a Lead in which the nodes take turns. Each counts the turns, and keeps the place in the order that it
// first led at. If the run is too short for anyone to lead twice, it keeps only that it has.
func (b *Builder) Rotate(s core.Step, result *core.Expr) *core.Expr {
	p, r := b.Program, b.Role(result.RoleType, s.Pos)
	t, n, number := &b.timing[r], p.Roles[r].N, reflect.TypeFor[int]()
	switch {
	case b.depth > 0:
		core.Failf(s.Pos, "Rotate %q cannot be in an arm of a Branch; put it before", s.Name)
	case p.ForAll != nil:
		return b.rotateForAll(s, result, r)
	case p.Roles[r].Good() == 0:
		core.Failf(s.Pos, "Rotate %q needs a good node in role %s; use Lead", s.Name, p.Roles[r].Name)
	case t.turns == nil:
		t.turns, t.place, p.Roles[r].Rotates = b.newHidden(r, "turns", "counts", 0), b.newHidden(r, "place", "leads", 0), true
	}
	s.Turn = b.compute("turn", number, s.Pos, func(args [core.MaxArgs]any) any {
		switch turns, place := args[0].(int), args[1].(int); place {
		case 0:
			return n - turns
		case 1 + turns%n:
			return core.Due
		}
		return 0
	}, t.turns.now, t.place.now)
	b.AddStep(s, result)
	again := stdsync.OnceValue(func() bool {
		turns := lo.CountBy(p.Steps, func(s core.Step) bool { return s.Turn != nil && s.To == r })
		return !p.Finite && !p.Once || turns*p.Iterations > n
	})
	b.set(t.place, b.compute("place", number, s.Pos, func(args [core.MaxArgs]any) any {
		switch {
		case args[2] != true:
			return args[1]
		case again():
			return 1 + args[0].(int)%n
		}
		return 1 + n
	}, t.turns.now, t.place.now, result))
	b.set(t.turns, b.compute("turns", number, s.Pos, func(args [core.MaxArgs]any) any { return (args[0].(int) + 1) % n }, t.turns.now))
	return result
}

// anySize reports whether a role's size stands for any.
func (b *Builder) anySize(role int) bool { return role == 0 && b.Program.ForAll != nil }

// rotateForAll is Rotate for a proof, which counts the turns itself. A node keeps only whether it has led, and that is its Turn.
// If runs do not end, any node may lead.
func (b *Builder) rotateForAll(s core.Step, result *core.Expr, role int) *core.Expr {
	p, t := b.Program, &b.timing[role]
	p.Roles[role].Rotates = true
	if !p.Finite && !p.Once {
		return b.AddStep(s, result)
	}
	if t.place == nil {
		t.place = b.newHidden(role, "led", "leads", false)
	}
	s.Turn = t.place.now
	b.AddStep(s, result)
	b.set(t.place, b.anyOf(t.place.now, result))
	return result
}

// last is whether the iteration is a run's last, which each node counts.
func (b *Builder) last(e *core.Expr) *core.Expr {
	p, r := b.Program, b.Role(e.RoleType, e.Pos)
	switch {
	case !b.inBody:
		core.Failf(e.Pos, "Last belongs in the protocol's Body")
	case p.Once:
		return b.constant(r, true)
	case !p.Finite:
		core.Failf(e.Pos, "Last needs a protocol whose runs end; give it For")
	case p.ForAll != nil:
		return b.Place(&core.Expr{Op: core.Last, RoleType: e.RoleType, Type: boolType, Pos: e.Pos})
	case b.timing[r].iteration == nil:
		h := b.newHidden(r, "iterations", "counts", 0)
		b.set(h, b.compute("count", h.now.Type, e.Pos, func(args [core.MaxArgs]any) any { return args[0].(int) + 1 }, h.now))
		b.timing[r].iteration = h
	}
	return b.compute(core.WordLast, boolType, e.Pos, func(args [core.MaxArgs]any) any { return args[0] == p.Iterations }, b.timing[r].iteration.now)
}

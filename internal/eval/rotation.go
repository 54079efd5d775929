package eval

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// Under the assumption of rotation each node has its Turn in its header, and a state of its own stands for the turn of each node
// that has left the world or lies. A node is given its place in the order only when it first leads, so until then it stays like the others.

// A TurnMove passes on the turns to lead.
type TurnMove struct{}

// IsMove makes it a move.
func (TurnMove) IsMove() {}

// seatOf is the role in whose order a state has a place, or −1.
func seatOf(s *intern.State) int {
	if s.Kind == intern.OfSeat {
		return s.Tag
	}
	return s.Role
}

// turnsTaken lists the turns that the Leads of a role give out in an iteration.
func (w *Worker) turnsTaken(role int) []int {
	return lo.FilterMap(w.Prog.Steps, func(s core.Step, i int) (int, bool) {
		if s.To != role || !w.Assumed.Rotates(&s) {
			return 0, false
		}
		return 1 + w.Prog.Ahead(i), true
	})
}

// Rotate visits each way to pass on the turns of a carried world, for the iteration that it begins. With whole set it seats every node.
func (w *Worker) Rotate(world []word, whole bool, visit func([]word)) {
	worlds := [][]word{world}
	for r, role := range w.Prog.Roles {
		turns := w.turnsTaken(r)
		if len(turns) == 0 {
			continue
		}
		if whole {
			turns = lo.RangeFrom(1, role.N)
		}
		worlds = lo.Map(worlds, func(world []word, _ int) []word { return w.passTurns(world, r) })
		for _, turn := range turns {
			worlds = lo.FlatMap(worlds, func(world []word, _ int) [][]word { return w.seat(world, r, turn) })
		}
	}
	for _, world := range worlds {
		visit(world)
	}
}

// passed is a node's state an iteration later.
func (w *Worker) passed(class word) word {
	n := w.Prog.Roles[seatOf(w.State(class))].N
	return w.Amend(class, func(h *intern.Header) {
		if h.Turn <= 0 {
			h.Turn = intern.Unseated
		} else {
			h.Turn = (h.Turn+n-2)%n + 1
		}
	})
}

// passTurns also adds the seats of the nodes that are not in the world, if it has none yet.
func (w *Worker) passTurns(world []word, role int) (out []word) {
	present := 0
	for _, class := range world {
		if seatOf(w.State(class)) == role {
			present += w.Count(class)
			class = w.passed(class) | class&w.Mask
		}
		out = w.Insert(out, class)
	}
	for node, size := present, w.Prog.Roles[role].Size; node < size.N; node++ {
		h := intern.Header{Kind: intern.OfSeat, Role: -1, Tag: role, Turn: intern.Unseated}
		if node < size.Good() {
			h.Fate = intern.Doomed
		}
		out = w.Insert(out, w.StateRef(h, nil)|1)
	}
	return out
}

// holder is the class that has a turn in a role's order.
func (w *Worker) holder(world []word, role, turn int) (class word, taken bool) {
	return lo.Find(world, func(class word) bool { return seatOf(w.State(class)) == role && w.State(class).Turn == turn })
}

// seat lists each way to give a turn to some node, unless one has it.
func (w *Worker) seat(world []word, role, turn int) (worlds [][]word) {
	if _, taken := w.holder(world, role, turn); taken {
		return [][]word{world}
	}
	for i, class := range world {
		if s := w.State(class); seatOf(s) != role || s.Turn != intern.Unseated {
			continue
		}
		w.Tick(len(world))
		rest := slices.Clone(world)
		rest[i]--
		if w.Count(class) == 1 {
			rest = slices.Delete(rest, i, i+1)
		}
		worlds = append(worlds, w.Insert(rest, w.Amend(class, func(h *intern.Header) { h.Turn = turn })|1))
	}
	return worlds
}

// silences reports whether a state is the seat of a crashed node that leads the stage's channel, so that no liar can.
func (c *stageCache) silences(s *intern.State) bool {
	if s.Kind != intern.OfSeat || s.Fate != intern.Doomed || c.Step == nil || c.Leader == 0 {
		return false
	}
	return s.Tag == c.From && c.Prog.Steps[c.Leader-1].Turn == nil && s.Turn == 1+c.Prog.Ahead(c.Leader-1)
}

// turn gives the nodes their turns in the target world.
func (r *replayer) turn(target []word) {
	left := lo.SliceToMap(target, func(class word) (word, int) { return r.Ref(class), r.Count(class) })
	var seated []*actor
	for _, n := range r.nodes {
		if len(r.turnsTaken(n.role)) > 0 {
			n.state = r.passed(n.state)
		}
		left[n.state]--
		if left[n.state] < 0 {
			seated = append(seated, n)
		}
	}
	for _, n := range seated {
		class, _ := lo.Find(target, func(class word) bool {
			return left[r.Ref(class)] > 0 && r.Amend(class, func(h *intern.Header) { h.Turn = intern.Unseated }) == n.state
		})
		n.state = r.Ref(class)
		left[n.state]--
	}
}

// absentLeader is the liar or the crashed node whose turn it is in a stage.
func (r *replayer) absentLeader(stage int, world []word) int {
	role, ahead := r.Prog.Steps[stage].To, r.Prog.Ahead(stage)
	size, candidates := r.Prog.Roles[role].Size, r.run.Stall.Crashed[role]
	if class, _ := r.holder(world, role, 1+ahead); r.State(class).Fate != intern.Doomed {
		candidates = lo.RangeFrom(size.Good(), size.B)
	}
	if r.seats == nil {
		r.seats = map[[2]int]int{}
	}
	seat := [2]int{role, (len(r.run.Moves) + ahead) % size.N}
	if !lo.HasKey(r.seats, seat) {
		r.seats[seat], _ = lo.Find(candidates, func(node int) bool {
			return len(lo.PickBy(r.seats, func(seat [2]int, holder int) bool { return seat[0] == role && holder == node })) == 0
		})
	}
	return r.seats[seat]
}

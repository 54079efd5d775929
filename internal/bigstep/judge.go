package bigstep

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Violation is how a run breaks a property.
type Violation struct {
	Property  *core.Property
	Iteration int // after which it shows; 0 for the input
	Message   string
}

// Judge returns how the run breaks a safety or progress property, or nil if it does not.
func (h *History) Judge(p *core.Property) (_ *Violation, err error) {
	defer core.Catch(&err)
	switch p.Kind {
	case core.Safety:
		var memory any
		for it := range h.Records {
			if it == 0 && h.Start != nil {
				memory = h.Start.Memories[p.Name]
				continue
			}
			next, broken := p.Advance(it == 0, memory, world{h, it, nil})
			switch {
			case broken == nil:
				memory = next
			case p.Explain == nil:
				return &Violation{p, it, broken.Error()}, nil
			case h.Start == nil:
				return &Violation{p, it, p.Explain(h.Program, h.Records[:it+1])}, nil
			default: // the iterations that it would name are in other pieces
				return &Violation{p, it, fmt.Sprintf("%v, after %s", broken, value.Format(memory))}, nil
			}
		}
		h.Memories[p.Name] = memory
	case core.Progress:
		if h.Stall != nil {
			return h.judgeProgress(p)
		}
	}
	return nil, nil
}

// World is the record after so many iterations, as a property sees it.
func (h *History) World(after int) core.World { return world{h, after, nil} }

// JudgeAll returns the first of the properties that the run breaks.
func (h *History) JudgeAll(properties []*core.Property) (*Violation, error) {
	for _, p := range properties {
		if v, err := h.Judge(p); v != nil || err != nil {
			return v, err
		}
	}
	return nil, nil
}

// Reaches reports whether some world of the run satisfies a reachability property.
func (h *History) Reaches(p *core.Property) (reached bool, err error) {
	defer core.Catch(&err)
	for it := range h.Records {
		if p.Reached(world{h, it, nil}) {
			return true, nil
		}
	}
	return false, nil
}

func (h *History) judgeProgress(p *core.Property) (*Violation, error) {
	end := h.Stall.After + p.Within
	if end > len(h.Moves) {
		return nil, nil
	}
	if err := h.checkAssumption(p, end); err != nil {
		return nil, fmt.Errorf("the run does not keep the assumption of %s: %w", p.Name, err)
	}
	for it := h.Stall.After + 1; it <= end; it++ {
		if p.Reached(world{h, it, h.Stall}) {
			return nil, nil
		}
	}
	return &Violation{p, end, fmt.Sprintf("the goal is not reached within %s %s",
		core.Count(p.Within, "iteration"), p.Assumption(h.Program))}, nil
}

// checkAssumption checks that the crashes are tolerated, that no silent node is heard, and that
// live nodes hear whom they must.
func (h *History) checkAssumption(p *core.Property, end int) error {
	prog, stall := h.Program, h.Stall
	for i, role := range prog.Roles {
		if role.Weigh(stall.Crashed[i]) > p.MayCrash(role) {
			return fmt.Errorf("%d nodes of role %s are down, and at most %d may be", len(stall.Crashed[i]), role.Name, p.MayCrash(role))
		}
		if role.Type == p.Trusted && (stall.Trusted < 0 || stall.Trusted >= role.Good() || stall.Down(end, i, stall.Trusted)) {
			return fmt.Errorf("no live %s is trusted", role.Name)
		}
	}
	if slices.ContainsFunc(h.Restarts, func(r core.Restart) bool { return r.Iteration > stall.After && r.Iteration < end }) {
		return errors.New("a node restarts")
	}
	if err := h.checkChoices(p, end); err != nil {
		return err
	}
	for it := stall.After; it < end; it++ {
		for i, s := range prog.Steps {
			sender := prog.Roles[s.From]
			if s.Kind == core.Lead && p.GoodLeader {
				if leader := h.Leader(it, i); leader >= sender.Good() || stall.Down(it, s.To, leader) {
					return fmt.Errorf("%s leads in iteration %d, and is not a live good node", sender.Node(leader), it+1)
				}
			}
			for node, move := range h.Moves[it][i] {
				if stall.Down(it, s.To, node) {
					continue
				}
				who := prog.Roles[s.To].Node(node)
				if !move.Taken {
					return fmt.Errorf("%s is live, but takes no step at %s", who, s.Name)
				}
				if s.Kind != core.Comm {
					continue
				}
				heard := make([]bool, sender.N)
				for _, m := range move.Heard {
					if m.Late > 0 || heard[m.From] {
						return fmt.Errorf("at %s in iteration %d, %s hears %s late or twice", s.Name, it+1, who, sender.Node(m.From))
					}
					heard[m.From] = true
				}
				for from := range sender.Good() {
					down := stall.Down(it, s.From, from)
					absent := core.PresenceOf(lo.NthOrEmpty(h.Steps[it][i].Presence, from)) == core.Absent
					must := !down && !absent && (p.Trusted == nil || sender.Type == p.Trusted && from == stall.Trusted)
					if h.Silent(it, s.From, from) && heard[from] || must && !heard[from] {
						return fmt.Errorf("at %s in iteration %d, whether %s hears %s", s.Name, it+1, who, sender.Node(from))
					}
				}
			}
		}
	}
	return nil
}

// checkChoices checks that some node can be taken for the elected one, so that each choice is as p assumes.
func (h *History) checkChoices(p *core.Property, end int) (err error) {
	prog, stall, electorate := h.Program, h.Stall, p.Electorate(h.Program)
	flagged := func(read *core.Expr, node int) bool {
		return read != nil && h.Records[stall.After][read.Index][node] == true
	}
	for r, role := range prog.Roles {
		for node := range role.Good() {
			if flagged(role.Crashed, node) && !stall.Down(end, r, node) {
				return fmt.Errorf("%s has crashed, but counts as live", role.Node(node))
			}
		}
	}
	check := func(winner int) error {
		for it := stall.After; it < end; it++ {
			for i := range prog.Steps {
				s := &prog.Steps[i]
				for node, move := range h.Moves[it][i] {
					if s.Kind == core.Choice && move.Taken && !p.Allows(prog, s, move.Chosen, stall.Down(it, s.To, node), s.To == electorate && node == winner) {
						return fmt.Errorf("%s gets %s in choice %s of iteration %d", prog.Roles[s.To].Node(node), value.Format(move.Chosen), s.Name, it+1)
					}
				}
			}
		}
		return nil
	}
	if electorate < 0 {
		return check(-1)
	}
	role := prog.Roles[electorate]
	err = fmt.Errorf("no live %s can be elected", role.Name)
	for node := 0; node < role.Good() && err != nil; node++ {
		if !stall.Down(end, electorate, node) && !flagged(role.Ended, node) {
			err = check(node)
		}
	}
	return err
}

// world is the record after the given number of iterations, less the nodes that are down.
type world struct {
	history *History
	after   int
	stall   *Stall
}

func (w world) Program() *core.Program { return w.history.Program }

func (w world) Census(e *core.Expr) []core.Tally {
	p, record := w.history.Program, w.history.Records[w.after]
	role := p.Observable(e)
	holders := map[any][]int{}
	for node := range p.Roles[role].Good() {
		if !w.stall.Down(w.after-1, role, node) {
			v := p.Observe(e, record, node, w.history.Start.Offset()+w.after)
			holders[v] = append(holders[v], node)
		}
	}
	tallies := lo.MapToSlice(holders, func(v any, nodes []int) core.Tally {
		return core.Tally{Value: v, Count: len(nodes), Weight: p.Roles[role].Weigh(nodes)}
	})
	slices.SortFunc(tallies, func(a, b core.Tally) int { return strings.Compare(value.Key(a.Value), value.Key(b.Value)) })
	return tallies
}

// Counterexample is a run with how it breaks a property.
type Counterexample struct {
	History   *History
	Violation *Violation
}

// Confirm executes a run that the evaluator says breaks p. If it does not, some function gave the
// two of them different answers, and the error says which.
func Confirm(r *Run, p *core.Property) (Counterexample, error) {
	h, err := Execute(r)
	if err != nil {
		return Counterexample{}, err
	}
	v, err := h.Judge(p)
	if err == nil && v == nil {
		err = Diagnose(r, fmt.Errorf("the run that broke %s no longer does when it is run again", p.Name))
	}
	return Counterexample{h, v}, err
}

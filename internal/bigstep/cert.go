package bigstep

import (
	"errors"
	"fmt"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Assembly is a list of messages, of which Byzantine nodes make a certificate for themselves.
type Assembly struct {
	Iteration, Step int             // from 0
	Heard           []core.Envelope // addressed to node 0
}

// Origin is where a certificate came from.
type Origin struct {
	Assembly       // without a list, unless no good node got it
	Nodes    []int // the good receivers that got it
}

// certify notes the certificates that a step has given, to good nodes and to liars.
func (x *Executor) certify(i int, moves []Move, out Outcome) error {
	h, s := &x.history, &x.history.Program.Steps[i]
	var assembled []Assembly
	var certs []any
	leader := -1
	if s.Leader > 0 {
		leader = h.Leader(x.iteration-1, s.Leader-1)
	}
	for _, a := range h.Assembled {
		if a.Iteration != x.iteration-1 || a.Step != i {
			continue
		}
		list, err := x.hear(i, 0, leader, out.Sent, a.Heard)
		if err == nil && !lo.EveryBy(list, func(m any) bool { return adversary.Vouches(h.Program, s, m) }) {
			err = errors.New("a sender is idle")
		}
		if err == nil && len(list) < s.LeastAt(s.Loneliest()) {
			err = errors.New("it weighs less than n − f")
		}
		if err != nil {
			return fmt.Errorf("what liars assemble is not in Netwk: %w", err)
		}
		assembled, certs = append(assembled, a), append(certs, s.Certify(x.round(), list))
	}
	if x.search != nil && adversary.Leaks(h.Program, s) {
		found, lists := adversary.Assemblies(h.Program, s, x.iteration, leader, x.spoken(i, out.Sent), s.Liars(), adversary.ForgeriesIn(h.Program, s, len(h.Moves), h.Certs), x.search)
		certs, assembled = found, lo.Map(lists, func(list []core.Envelope, _ int) Assembly { return Assembly{x.iteration - 1, i, list} })
	}
	for node, result := range out.Results {
		if cert := lo.FirstOrEmpty(value.Certs(result)); cert != nil && moves[node].Taken {
			origin := x.originOf(cert, Assembly{Iteration: x.iteration - 1, Step: i})
			origin.Nodes = append(origin.Nodes, node)
		}
	}
	for j, cert := range certs {
		if cert != nil {
			x.originOf(cert, assembled[j])
		}
	}
	return nil
}

func (x *Executor) originOf(cert any, first Assembly) *Origin {
	h := &x.history
	if h.Origins[cert] == nil {
		h.Origins[cert], h.Certs = &Origin{Assembly: first}, append(h.Certs, cert)
	}
	return h.Origins[cert]
}

// spoken is sent with nil for a node that is silent.
func (x *Executor) spoken(step int, sent []any) []any {
	return lo.Map(sent, func(v any, node int) any {
		if x.history.Speaks(x.iteration-1, step, node) {
			return v
		}
		return nil
	})
}

// Assemble gives a run the assemblies of the certificates that liars show in it. tick is called as the work goes on.
func Assemble(r *Run, tick func()) {
	if len(r.Program.Shown) == 0 {
		return
	}
	if h, err := (&Executor{search: tick}).execute(r); err == nil { // an error shows again when the run is confirmed
		r.Assembled = h.Used()
	}
}

// Used lists the assemblies that some forgery of the run rests on.
func (h *History) Used() (used []Assembly) {
	seen := map[any]bool{}
	var need func(s *core.Step, heard []core.Envelope)
	need = func(s *core.Step, heard []core.Envelope) {
		for _, m := range heard {
			for _, cert := range value.Certs(m.Value) {
				if origin := h.Origins[cert]; m.From >= s.Size.Good() && !seen[cert] && origin.Nodes == nil {
					seen[cert] = true
					need(&h.Program.Steps[origin.Step], origin.Heard)
					used = append(used, origin.Assembly)
				}
			}
		}
	}
	for _, steps := range h.Moves {
		for i, moves := range steps {
			for _, move := range moves {
				need(&h.Program.Steps[i], move.Heard)
			}
		}
	}
	return used
}

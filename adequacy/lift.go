package adequacy

import (
	"errors"
	"fmt"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/sync"
)

// Lift turns a counterexample into an Async trace. It replays the trace on the projected nodes,
// rule by rule, and checks that they reach the same outputs.
func Lift(c *sync.Counterexample) (*async.Trace, error) {
	if c == nil {
		return nil, errors.New("there is no counterexample to lift")
	}
	return lift(c.Model(), graph.Open(c))
}

func lift(m sync.AnyModel, found bigstep.Counterexample) (*async.Trace, error) {
	h := found.History
	system, err := async.New(m, max(len(h.Moves), 1))
	if err != nil {
		return nil, err
	}
	script := system.Trace().With(labelsOf(h))
	graph.Open(script).Inputs = h.Inputs
	if err = system.Replay(script); err == nil && len(h.Moves) > 0 {
		err = graph.Open(graph.Open(system)).Mismatch(h.Records[1:])
	}
	if err != nil {
		return nil, bigstep.Diagnose(h.Run, fmt.Errorf("the counterexample does not replay in Async: %w", err))
	}
	t := system.Trace()
	facts := graph.Open(t)
	facts.Property, facts.Message, facts.Stall = found.Violation.Property.Name, found.Violation.Message, h.Stall
	return t, nil
}

// labelsOf is the aligned trace of a big-step run.
func labelsOf(h *bigstep.History) []async.Label {
	p := h.Program
	var labels []async.Label
	for it, steps := range h.Moves {
		for i, moves := range steps {
			s, sent := &p.Steps[i], h.Steps[it][i].Sent
			label := func(kind async.Kind, role, node int, v any) async.Label {
				return async.Label{Kind: kind, Iteration: it + 1, Channel: s.Name, Role: p.Roles[role].Name, Node: node, Value: v}
			}
			for node, v := range sent {
				if !h.Silent(it, s.From, node) {
					labels = append(labels, label(async.KindSend, s.From, node, v))
				}
			}
			for node, move := range moves {
				switch {
				case !move.Taken:
				case s.IsChoice():
					labels = append(labels, label(async.KindChoose, s.To, node, move.Chosen))
				default:
					receive := label(async.KindReceive, s.To, node, nil)
					for _, m := range move.Heard {
						if m.From >= len(sent) {
							forged := label(async.KindByzSend, s.From, m.From, m.Value)
							forged.To = node
							labels = append(labels, forged)
						} else {
							m.Value = sent[m.From]
						}
						receive.Heard = append(receive.Heard, async.Message(m))
					}
					labels = append(labels, receive)
				}
			}
		}
	}
	return labels
}

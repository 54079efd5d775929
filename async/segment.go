package async

import (
	"math/rand/v2"
	"slices"

	"github.com/lockstep/lockstep/internal/adversary"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/novelty"
)

// runSegment is the Runner of s.
func (s *System) runSegment(from novelty.Branch[Label], rng *rand.Rand) (span bigstep.Span, own []Label, err error) {
	defer core.Catch(&err)
	q, iteration := s.scheduler(Groups, rng), from.Before.Iterations()
	span.To, q.assumed = iteration+1, from.Assumed
	rotates := slices.ContainsFunc(s.prog.Roles, func(r core.Role) bool { return r.Rotates })
	switch faults := s.prog.Faults; {
	case from.Inputs == nil:
		q.drawInputs()
	case iteration > 0 && faults.Late+faults.Amnesia == 0 && !rotates && !slices.ContainsFunc(s.replaced, func(r *Replacement) bool { return r != nil }):
		span.From, span.Record, span.Certs = iteration, from.Before.Output, from.Before.Certs
		s.jump(from.Before)
	default: // the past matters beyond its output
		s.restart(func(input, node int) any { return from.Inputs[input][node] })
		for _, l := range from.Before.History() {
			if err := s.step(&l); err != nil {
				return span, nil, err
			}
		}
	}
	first := len(s.trace.labels)
	for i := range from.Like {
		if l := &from.Like[i]; max(s.prog.StepNamed(l.Channel), 0) < from.Steps {
			if err := s.step(l); err != nil {
				return span, nil, err
			}
		}
	}
	err = q.run(iteration*len(s.prog.Steps)+from.Steps, span.To)
	return span, s.trace.labels[first:], err
}

// jump puts s where a segment ended, with an empty trace. Only the next iteration can then be run.
func (s *System) jump(segment *novelty.Segment[Label]) {
	iteration, steps := segment.Iterations(), len(s.prog.Steps)
	for _, c := range s.channels[iteration*steps : (iteration+1)*steps] {
		if c != nil {
			c.reset()
		}
	}
	clear(s.leaders)
	s.forget(0)
	for _, cert := range segment.Certs {
		s.learn(cert, adversary.Issued(s.prog, cert))
	}
	for f, vector := range segment.Output {
		copy(s.facts.Outputs[iteration-1][f], vector)
	}
	s.spent.Reset(s.prog, len(s.facts.Outputs))
	s.trace.labels = s.trace.labels[:0]
	s.noteFailed(segment.Output)
	for place := range s.nodes {
		m := &s.nodes[place]
		s.values, m.iteration = s.values[:0], iteration
		for _, f := range m.plan.fields {
			s.values = append(s.values, segment.Output[f][m.index])
		}
		m.begin(nil, s.values)
		s.settle(m)
	}
}

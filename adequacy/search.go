package adequacy

import (
	"context"
	"errors"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/novelty"
	"github.com/lockstep/lockstep/sync"
)

// One part in unguided of a search's work goes to whole runs under each scheduler in turn, which vary the interleaving and the crashes.
const unguided = 16

// Search is [Runs], guided by what is new. It keeps the runs in which nodes come to states that few others have, and
// branches from those points, an iteration at a time. So it finds faults that need several unlikely things in turn.
// Every k iterations count as one run. A longer search with the same seed begins as a shorter one does.
func Search(ctx context.Context, m sync.AnyModel, opts Options) (_ *Batch, err error) {
	defer graph.Catch(&err)
	base, err := newSampler(m, opts)
	if err != nil {
		return nil, err
	}
	k := graph.Open(base.system).Trace.Iterations()
	s := &searcher{sampler: base, corpus: novelty.NewCorpus[async.Label](graph.Open(m), k, base.rng)}
	worlds := []int{0} // after so many runs
	for limit, whole := s.limit(ctx), 0; s.Runs < opts.runs() && s.Finding == nil && limit(); s.Runs = s.iterations / k {
		if s.Runs >= whole*unguided {
			err, whole, s.iterations = s.whole(whole), whole+1, s.iterations+k
		} else {
			err = s.branch()
		}
		if err != nil {
			return nil, err
		}
		if len(worlds) <= s.iterations/k {
			worlds = append(worlds, s.Worlds)
		}
	}
	s.Runs, s.Fresh = (s.iterations+k-1)/k, s.Worlds-worlds[(len(worlds)-1)*9/10]
	return new(s.Batch), nil
}

type searcher struct {
	*sampler
	corpus        *novelty.Corpus[async.Label]
	iterations    int
	before, after []any // what the properties remember around the leg at hand
}

func (s *searcher) whole(turn int) error {
	err := s.run(turn)
	if err == nil && s.Finding == nil {
		for _, record := range s.history.Records[1:] {
			s.Worlds = s.corpus.See(record)
		}
	}
	return err
}

// branch runs one more leg, and checks it by witness and by the properties.
func (s *searcher) branch() error {
	from, t := s.corpus.Pick(), graph.Open(s.system).Trace
	span, steps, err := graph.Open(s.system).Leg(from, s.rng)
	if err != nil {
		return err
	}
	s.Steps, s.iterations = s.Steps+len(t.Labels()), s.iterations+span.To-span.From
	h, wrong := s.checkSpan(t, span)
	keep := func() *novelty.Leg[async.Label] {
		leg := &novelty.Leg[async.Label]{Before: from.Before, Number: span.To, Inputs: from.Inputs, Steps: cloneLabels(steps), Memories: slices.Clone(s.after)}
		if leg.Output = graph.Open(t).Outputs[span.To-1].Clone(); leg.Inputs == nil {
			leg.Inputs = graph.Record(graph.Open(t).Inputs).Clone()
		}
		if wrong == nil {
			leg.Certs = slices.Clone(h.Certs)
		}
		return leg
	}
	if wrong != nil || !s.passes(h, from.Before) {
		return s.confirm(keep())
	}
	s.Worlds = s.corpus.See(h.Records[span.To])
	s.corpus.Note(from, &s.executor, h, s.before, s.after, keep)
	return nil
}

// cloneLabels puts all the lists in one block.
func cloneLabels(labels []async.Label) []async.Label {
	labels = slices.Clone(labels)
	block := make([]async.Message, 0, lo.SumBy(labels, func(l async.Label) int { return len(l.Heard) }))
	for i := range labels {
		block = append(block, labels[i].Heard...)
		labels[i].Heard = block[len(block)-len(labels[i].Heard):]
	}
	return labels
}

// passes shows the properties the world that a leg has ended in, and the inputs too if it is the first.
func (s *searcher) passes(h *bigstep.History, before *novelty.Leg[async.Label]) bool {
	if s.after = append(s.after[:0], make([]any, len(s.properties))...); before != nil {
		copy(s.after, before.Memories)
	} else if !s.show(h.World(0), true) {
		return false
	}
	s.before = append(s.before[:0], s.after...)
	return s.show(h.World(before.Iterations()+1), false)
}

func (s *searcher) show(w graph.World, initial bool) bool {
	for i, p := range s.properties {
		var broken error
		if p.Kind == graph.Safety {
			s.after[i], broken = p.Advance(initial, s.after[i], w)
		} else if p.Kind == graph.Reachability && !s.Reached[p.Name] {
			s.Reached[p.Name] = p.Reached(w)
		}
		if broken != nil {
			return false
		}
	}
	return true
}

// confirm takes a leg that went wrong, and makes its whole run again from the start.
func (s *searcher) confirm(leg *novelty.Leg[async.Label]) error {
	p := graph.Open(graph.Open(s.system).Trace).Program
	system, err := async.New(graph.Open(s.system).Trace.Model(), leg.Number, s.opts.Nodes...)
	if err == nil {
		err = graph.Open(system).Restart(p.ByName(leg.Inputs))
	}
	for _, l := range leg.History() {
		if err == nil {
			err = system.Step(l)
		}
	}
	if err == nil {
		s.Finding, err = s.judge(graph.Open(system).Trace, s.properties)
	}
	if _, refused := errors.AsType[*async.RuleError](err); refused || err == nil && s.Finding == nil {
		return bigstep.Diagnose(s.witness.run, errors.New("a run went wrong, and does not when it is made again"))
	}
	return err
}

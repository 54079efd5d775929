package sync

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/internal/search"
)

// Predicate is a condition on a state. It reads the fields of x with [At.In].
type Predicate[S any] func(w World, x S) bool

// From is m with other inputs: states is written like a protocol's Init. It is the finite set over
// which [Model.Triple] and [Model.WeakestPre] then range. Fields keep m's marks, such as [Volatile] and [WithSender], and get no others.
func (m *Model[S]) From(states func(s *Scope) S) (*Model[S], error) {
	p := m.protocol
	p.Init = states
	return p.Build(WithRoles(m.Config()), Setting{func(s *settings) {
		s.inherited, s.volatile = m.prog().Params, lo.Map(m.prog().Fields, func(f core.Field, _ int) bool { return f.Volatile })
		maps.Copy(s.weights, m.prog().Weights())
		s.domains, s.faults, s.posts = m.domains, m.prog().Faults.Given, postsOf(m.fields)
	}})
}

func (m *Model[S]) bind(name string, holds Predicate[S]) *core.Property {
	return goalProperty(name, core.Reachability, func(w World) bool { return holds(w, m.fields) })
}

// once refuses the options that a question about one iteration would have to ignore.
func (o Options) once() error {
	if o.Iterations < 0 || o.Iterations > 1 || len(o.Properties) > 0 {
		return errors.New("a question about one iteration takes no Iterations or Properties; for more iterations, Repeat the body")
	}
	return nil
}

// onePlacement refuses a question about given states if it matters which nodes lie.
func (m *Model[S]) onePlacement() error {
	if err := network.NamedCuts(m.prog()); err != nil {
		return err
	}
	if slices.ContainsFunc(m.prog().Roles, func(r core.Role) bool { return r.Weights != nil && len(placementsOf(r)) > 1 }) {
		return errors.New("with this stake several sets of nodes may be the liars, and one iteration from given states would cover only one; use Check")
	}
	return nil
}

// Triple checks {pre} body {post} (section 3): from each declared input that satisfies pre, every
// output of one iteration satisfies post. A nil pre admits every input. It is an error if no input
// satisfies pre. That iteration is the first, so [Now] is round 1.
func (m *Model[S]) Triple(ctx context.Context, pre, post Predicate[S], opts Options) (Result, error) {
	return m.triple(ctx, "triple", "the input satisfies the precondition, and this output does not satisfy the postcondition", pre, post, opts)
}

func (m *Model[S]) triple(ctx context.Context, name, failure string, pre, post Predicate[S], opts Options) (Result, error) {
	if err := opts.once(); err != nil {
		return Result{}, err
	}
	if err := m.onePlacement(); err != nil {
		return Result{}, err
	}
	claim := Monitor(name, func(World) (bool, error) { return true, nil }, func(_ bool, w World) (bool, error) {
		if !post(w, m.fields) {
			return true, errors.New(failure)
		}
		return true, nil
	})
	q := search.Question{Properties: []*core.Property{claim.inner}, Bound: 1}
	if pre != nil {
		q.Given = m.bind("precondition", pre)
	}
	report, answer, err := m.ask(ctx, q, opts)
	if err != nil {
		return Result{}, err
	}
	result := report.Results[0]
	if result.Verdict == Holds || result.Verdict == Proved {
		if answer.Inputs == 0 {
			return Result{}, errors.New("no input satisfies the precondition, so the claim says nothing")
		}
		result.Verdict = Holds
		result.Detail = fmt.Sprintf("for one iteration from the %d input worlds that satisfy the precondition", answer.Inputs)
		if answer.Horizon > 0 {
			result.Detail += fmt.Sprint(", with forged rounds up to ", answer.Horizon)
		}
		if len(report.Domains) > 0 {
			result.Detail += ", relative to the Byzantine domain " + strings.Join(report.Domains, " and ")
		}
	}
	return result, nil
}

// Inductive checks that invariant is true of m's inputs, and that one iteration preserves it from each
// of the given states, reachable or not. The verdict is at best Holds: it says nothing of states
// outside that finite set. It refuses a protocol that has a [Round], an [End], a crash that receivers learn of, late messages or amnesia.
func (m *Model[S]) Inductive(ctx context.Context, invariant Predicate[S], states func(s *Scope) S, opts Options) (Result, error) {
	if m.prog().Rounds {
		return Result{}, errors.New("no given state can hold a Round, so the step would only ever see the first round; use Check, which covers them all")
	}
	if slices.ContainsFunc(m.prog().Fields, func(f core.Field) bool { return f.Hidden != "" }) {
		return Result{}, errors.New("no given state can have a node that has ended or crashed, or count turns or iterations, so the step would miss those; use Check, which covers them")
	}
	if faults := m.prog().Faults; faults.Late+faults.Amnesia > 0 {
		return Result{}, errors.New("late messages and amnesia span iterations, so one step would miss them; use Check, which covers them")
	}
	base := Always("inductive", func(w World) bool { return invariant(w, m.fields) })
	report, _, err := m.ask(ctx, search.Question{Properties: []*core.Property{base.inner}}, opts)
	if err != nil {
		return Result{}, err
	}
	if v := report.Verdict(); v == Violated || v == Inconclusive {
		return report.Results[0], nil
	}
	from, err := m.From(states)
	if err != nil {
		return Result{}, err
	}
	return from.triple(ctx, "inductive", "the invariant is true of the input, and false of this output", invariant, invariant, opts)
}

// WeakestPre is the set of declared inputs from which every output of one iteration satisfies post.
func (m *Model[S]) WeakestPre(ctx context.Context, post Predicate[S], opts Options) (*Denotation[S], error) {
	if err := opts.once(); err != nil {
		return nil, err
	}
	return denotation[S](search.WeakestPre(ctx, m.prog(), m.bind("postcondition", post), opts.internal()))
}

// Package prove shows that a safety property holds at every size of the main role, and in every iteration.
//
// It turns a program into a system over counts: how many nodes are in each abstract state, with n, f and b unknown
// (iteration.go). The author's functions of a tally become linear conditions, by being run under every answer to
// their comparisons (paths.go), and rounds fall into eras (rounds.go). A search finds an invariant (invariant.go),
// and a second solver process then checks it with plain queries. The system may allow too much, so it never shows
// a violation: it only says at which sizes to look for one.
package prove

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/budget"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// Task is what to prove things about.
type Task struct {
	Program   *core.Program
	Condition Condition
	Start     func(ctx context.Context) (Session, error) // starts a solver
	Budget    budget.Budget
}

// Query is an SMT-LIB script that must be unsatisfiable.
type Query struct{ Name, Text string }

// Outcome is what became of one property. If none of Queries, Refuted and Why is set, there was an error.
type Outcome struct {
	Queries   []Query // those that prove it
	Invariant []string
	Refuted   bool
	Why       error // it is neither proved nor refuted
}

type prover struct {
	*core.Program
	solver
	task       Task
	carried    [][]*core.Expr // by role
	watched    value.Watch    // of the rounds that the author's code is given
	gathers    map[string]*table
	thresholds []bound
	candidates []bound
	exact      bool // whether functions are followed with no guess
	doing      string
	polls      int
}

func (p *prover) poll() {
	p.polls++
	if p.polls%64 == 0 || p.ctx.Err() != nil {
		if err := p.task.Budget.Check(); err != nil {
			panic(gaveUp{err})
		}
	}
}

func (c Condition) preamble() string {
	return "(set-logic QF_LIA)\n(declare-const n Int)\n(declare-const f Int)\n(declare-const b Int)\n" +
		"(assert (and (>= n 1) (>= n f) (>= f b) (>= b 0)))\n; " + c.String() + "\n(assert " + and(c.terms...) + ")\n"
}

// run gives work a solver that knows the condition. why is set if it gave up, and err if the author is at fault.
func (t Task) run(work func(p *prover)) (why, err error) {
	session, err := t.Start(t.Budget)
	if session == nil && err == nil {
		err = errors.New("the Solver function returned no solver")
	}
	if err != nil {
		if stopped := t.Budget.Check(); stopped != nil {
			return stopped, nil
		}
		return nil, err
	}
	defer func() { _ = session.Close() }() // it has given all its answers
	p := &prover{Program: t.Program, solver: solver{session, t.Budget}, task: t, gathers: map[string]*table{}}
	p.carried = lo.Times(len(p.Roles), p.Carried)
	defer func() {
		switch r := recover().(type) {
		case nil:
		case gaveUp:
			why = r.error
			if budget.Ended(why) && p.doing != "" {
				why = fmt.Errorf("%w %s", why, p.doing)
			}
		default:
			fault := core.AsError(r, "the prover")
			err = fault
			if fault.Panicked {
				why, err = fmt.Errorf("%w; a proof also calls functions on values that no run has", fault), nil
			}
		}
	}()
	p.tell("(set-option :produce-models true)\n" + t.Condition.preamble())
	work(p)
	return nil, nil
}

// Sizes lists the first sizes that meet the condition, at most limit of them, and reports whether any has b > 0.
func (t Task) Sizes(limit int) (sizes []netwk.Size, byzantine bool, why, err error) {
	why, err = t.run(func(p *prover) {
		if p.find("true") == nil {
			panic(&core.Error{Message: fmt.Sprintf("no size meets the condition %v, with n ≥ 1 and 0 ≤ b ≤ f ≤ n", t.Condition)})
		}
		byzantine = p.find("(> b 0)") != nil
		for size := p.least("true", netwk.Size{}); size != nil && len(sizes) < limit; size = p.least("true", *size) {
			sizes = append(sizes, *size)
		}
	})
	return sizes, byzantine, why, err
}

func earlier(a, b netwk.Size) bool { return cmp.Or(a.N-b.N, a.F-b.F, a.B-b.B) < 0 }

// least is the first size after the given one, by n, f and then b, at which a term can be true.
func (p *prover) least(term string, after netwk.Size) *netwk.Size {
	n, f, b := number(after.N), number(after.F), number(after.B)
	term = and(term, or(op(">", "n", n), and(op("=", "n", n), or(op(">", "f", f), and(op("=", "f", f), op(">", "b", b))))))
	found := p.find(term)
	if found == nil {
		return nil
	}
	for _, name := range sizeNames {
		for low := 0; low < found[name]; {
			middle := (low + found[name]) / 2
			if lower := p.find(and(term, op("<=", name, number(middle)))); lower != nil && lower[name] <= middle {
				found = lower
			} else {
				low = middle + 1
			}
		}
		term = and(term, op("=", name, number(found[name])))
	}
	return &netwk.Size{N: found["n"], F: found["f"], B: found["b"]}
}

// maxSuspects is how many sizes are searched for a real violation.
const maxSuspects = 24

// A Refuter reports whether there is a real violation at a size. A hurried one may give up early, with an error for a budget.
type Refuter func(size netwk.Size, hurried bool) (bool, error)

// A hunt is the search for a real violation, at rising sizes.
type hunt struct {
	refute  Refuter
	tried   []netwk.Size
	refuted bool
	failed  error
}

// look tries the sizes that next gives. If it is hurried, it ends at the first that takes too long, and the next look takes up there.
func (h *hunt) look(next func(after netwk.Size) *netwk.Size, hurried bool) {
	for size := next(lo.LastOrEmpty(h.tried)); size != nil && size.N <= netwk.MaxNodes && len(h.tried) < maxSuspects; size = next(*size) {
		h.refuted, h.failed = h.refute(*size, hurried)
		if hurried && budget.Ended(h.failed) {
			h.failed = nil
			return
		}
		h.tried = append(h.tried, *size)
		if h.over() {
			return
		}
	}
}

func (h *hunt) over() bool { return h.refuted || h.failed != nil }

// Prove tries invariants of growing detail, and looks for a violation where they allow one.
func (t Task) Prove(property *core.Property, refute Refuter) (out Outcome, err error) {
	h := &hunt{refute: refute}
	out.Why, err = t.run(func(p *prover) {
		for detail := supports; !h.over(); detail++ {
			if detail == splits {
				p.exact, p.gathers = true, map[string]*table{}
			}
			s := &search{prover: p, property: property, detail: detail, start: &state{}}
			p.candidates = p.bounds()
			s.grow()
			first := s.suspect(netwk.Size{})
			if first == nil {
				s.trim()
				out.Invariant, out.Queries = s.words(), s.queries()
				return
			}
			if detail != supports {
				h.look(s.suspect, detail == sums)
			}
			switch {
			case detail != splits || h.over():
			case first.N > netwk.MaxNodes:
				giveUp("no invariant was found that rules out a violation at %v, and a search takes at most %d nodes", first, netwk.MaxNodes)
			default:
				giveUp("no invariant was found that rules out a violation at %v, and none of the %s searched has a real one", first, core.Count(len(h.tried), "size"))
			}
		}
	})
	if err == nil && out.Why != nil && len(h.tried) == 0 && !budget.Ended(out.Why) {
		// There is no proof, but a small size may still show a violation.
		_, err = t.run(func(p *prover) {
			h.look(func(after netwk.Size) *netwk.Size { return p.least("(<= n 7)", after) }, false)
		})
	}
	out.Refuted = h.refuted
	if budget.Ended(h.failed) {
		return Outcome{Why: h.failed}, err
	}
	err = errors.Join(err, h.failed)
	if err == nil && out.Queries != nil {
		out.Why, err = t.confirm(out.Queries)
		if out.Why != nil || err != nil {
			return Outcome{Why: out.Why}, err
		}
	}
	return out, err
}

// queries says that the inputs are in the invariant, and that no iteration from it leaves it or has a violation.
func (s *search) queries() []Query {
	var honest []Query
	if s.Roles[0].B == 0 { // the program has no forgeries
		honest = []Query{{"no-liars", s.task.Condition.preamble() + "(assert (> b 0))\n(check-sat)\n"}}
	}
	return append(honest, lo.Map(s.all(), func(from *state, i int) Query {
		t := s.transition(from)
		var text script
		name := fmt.Sprint("case-", i)
		if from == s.start {
			name = "inputs"
		}
		text.comment("%s, %s: %s. This must be unsat.", s.Title(), s.property.Name, name)
		text.WriteString(s.task.Condition.preamble() + t.text)
		text.comment("the invariant before")
		text.assert(t.assumes(from.atoms))
		text.comment("a violation, or a world outside the invariant")
		text.assert(or(t.fails(), s.escapes(from, allAtoms)))
		return Query{name, text.String() + "(check-sat)\n"}
	})...)
}

// confirm has a new solver answer each query alone. Nothing that the search did or was told counts for the proof.
func (t Task) confirm(queries []Query) (why, err error) {
	return t.run(func(p *prover) {
		// A solver that says unsat to everything proves nothing.
		if !p.decide("(check-sat)") {
			giveUp("the solver contradicts itself on the condition")
		}
		for _, q := range queries {
			if p.decide("(reset)\n" + strings.TrimSpace(q.Text)) {
				giveUp("the invariant that was found fails its second check, in %s", q.Name)
			}
		}
	})
}

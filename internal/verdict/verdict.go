// Package verdict decides what each kind of evidence is worth, and words it.
package verdict

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/liveness"
	"github.com/lockstep/lockstep/internal/prove"
	"github.com/lockstep/lockstep/internal/search"
)

// The verdicts, as sync.Verdict spells them.
const (
	Proved       = "proved"
	Holds        = "holds"
	Violated     = "violated"
	Inconclusive = "inconclusive"
)

// Ruling is a verdict with its bound and assumptions, or with what went wrong.
type Ruling struct{ Verdict, Detail string }

// Worst is the first of violated, inconclusive and holds that is among the verdicts, or else proved.
func Worst[V ~string](verdicts []V) V {
	return lo.FindOrElse([]V{Violated, Inconclusive, Holds}, Proved, func(v V) bool { return slices.Contains(verdicts, v) })
}

// OfSearch rules on a property that the evaluator has searched for.
func OfSearch(p *core.Program, property *core.Property, f search.Finding, a *search.Answer) Ruling {
	ruling := ofSearch(p, property, f, a)
	if a.Horizon > 0 && !f.Hit && a.Stopped == nil {
		ruling.Detail += fmt.Sprintf(", with forged rounds up to %d", a.Horizon)
	}
	return ruling
}

func ofSearch(p *core.Program, property *core.Property, f search.Finding, a *search.Answer) Ruling {
	done, reachability := core.Count(len(a.Worlds), "iteration"), property.Kind == core.Reachability
	switch {
	case f.Hit && reachability:
		return Ruling{Holds, fmt.Sprint("reached in iteration ", f.Iteration)}
	case f.Hit:
		how := "fails in"
		if property.Kind == core.Progress {
			how = "stalls after"
		}
		return Ruling{Violated, fmt.Sprintf("it %s iteration %d, but the run that shows it was not built: %v", how, f.Iteration, a.Stopped)}
	case f.Doubt && a.Stopped == nil && property.Eventual:
		return Ruling{Inconclusive, "liars may be able to put off the goal for ever by forging rounds that no node has seen, and no loop without those was found"}
	case f.Doubt && a.Stopped == nil:
		outcome := "fail"
		if reachability {
			outcome = "be reached"
		}
		return Ruling{Inconclusive, fmt.Sprintf("it would %s in iteration %d if any two rounds had room for a forged one between them, and no real run was found to",
			outcome, f.Iteration)}
	case f.Unsettled > 0 && property.ForGood && len(p.Shown) > 0:
		return Ruling{Inconclusive, "no loop was found, and no search can show that the goal stays true, as liars have more certificates in each round; ask Eventually"}
	case f.Unsettled > 0:
		return Ruling{Inconclusive, fmt.Sprintf("the goal can still be missed after %s %s, and no loop was found",
			core.Count(f.Unsettled, "iteration"), property.Assumption(p))}
	case a.Stopped != nil:
		return Ruling{Inconclusive, fmt.Sprintf("nothing found in %s: %v", done, a.Stopped)}
	case reachability && a.Fixpoint:
		return Ruling{Violated, "not reached in any number of iterations"}
	case reachability:
		return Ruling{Violated, "not reached in " + done}
	}
	ruling, from := Ruling{Holds, "up to " + done}, "any world up to "+done+" in"
	switch {
	case a.Fixpoint:
		ruling, from = Ruling{Proved, "for every number of iterations"}, "any reachable world"
	case p.Finite && len(a.Worlds) == p.Iterations:
		ruling.Detail = "in whole runs of " + done
	case p.Once:
		ruling.Detail, from = "in its one iteration", "any input, with crashes at any step"
	}
	switch {
	case property.ByChance(p):
		ruling.Detail = fmt.Sprintf("with probability 1%s, from %s, %s; %s", expectation(f.Expected), from, property.Assumption(p), closedRounds)
	case property.Eventual && f.Worst == liveness.Unbounded:
		ruling.Detail = fmt.Sprintf("in the end, with no bound on when, from %s, %s", from, property.Assumption(p))
	case property.Eventual:
		ruling.Detail = fmt.Sprintf("in a worst case of %s from %s, %s", core.Count(f.Worst, "iteration"), from, property.Assumption(p))
	case property.Kind == core.Progress:
		ruling.Detail = fmt.Sprintf("within %s of %s, %s", core.Count(property.Within, "iteration"), from, property.Assumption(p))
	}
	return ruling
}

// From parts the figure of a goal with no bound from the worlds that it is about, in a Detail.
const From = " from "

const closedRounds = "against an adversary that sees a coin only once every node has taken the steps before it"

// Expected is an upper bound to seven digits, or the number itself if the bounds agree that far.
func Expected(b liveness.Bounds) float64 {
	if tight(b) {
		return lo.Must(strconv.ParseFloat(fmt.Sprintf("%.7g", (b.Low+b.High)/2), 64))
	}
	return b.High
}

func tight(b liveness.Bounds) bool { return b.High-b.Low <= b.Low*1e-6 }

func expectation(b liveness.Bounds) string {
	switch {
	case b.High == 0:
		return ""
	case tight(b):
		return fmt.Sprintf(", in %s expected iterations at worst", strconv.FormatFloat(Expected(b), 'f', -1, 64))
	case math.IsInf(b.High, 1):
		return fmt.Sprintf(", in over %.2g expected iterations at worst", b.Low*0.95)
	}
	return fmt.Sprintf(", in between %.0f and %.0f expected iterations at worst", math.Floor(b.Low), math.Ceil(b.High))
}

// OfRuns rules on adequacy after sampled runs of k iterations. outside words a run that Sync does not
// allow, and overlooked names a property that a run violates though the evaluator passed it.
func OfRuns(runs, k int, stopped error, outside, overlooked string) Ruling {
	done := fmt.Sprintf("%s of %s checked by witness", core.Count(runs, "Async run"), core.Count(k, "iteration"))
	switch {
	case outside != "":
		return Ruling{Violated, outside}
	case overlooked != "":
		return Ruling{Violated, "an Async run violates " + overlooked + ", and the evaluator had no such run; does the property keep state outside its Monitor's memory?"}
	case stopped != nil:
		return Ruling{Inconclusive, fmt.Sprintf("%s: %v", done, stopped)}
	}
	return Ruling{Holds, done}
}

// OfWorlds words how far a guided search got. fresh of its worlds turned up only in the last tenth of its work.
func OfWorlds(worlds, fresh int) string {
	seen := "saw " + core.Count(worlds, "distinct world")
	if fresh == 0 {
		return seen + ", and none was new in the last tenth of the work"
	}
	return fmt.Sprintf("%s, and new ones were still turning up: %d in the last tenth of the work", seen, fresh)
}

// OfComparison rules on adequacy after Async's outputs were set beside the denotation.
func OfComparison(exhaustive, equal bool, outside int, stopped error) Ruling {
	switch {
	case outside > 0:
		return Ruling{Violated, "Async has outputs that Sync does not allow"}
	case stopped != nil:
		return Ruling{Inconclusive, stopped.Error()}
	case !exhaustive:
		return Ruling{Holds, "every sampled output is in the denotation"}
	case !equal:
		return Ruling{Violated, "the denotation has outputs that no interleaving gives"}
	}
	return Ruling{Holds, "the outputs of Async equal the denotation"}
}

// OfProof rules on a property for every size. A refuted one takes its words from the check that refuted it.
func OfProof(o prove.Outcome, prog *core.Program, p *core.Property) Ruling {
	const everySize = "for every such size"
	switch {
	case o.Refuted:
		return Ruling{Verdict: Violated}
	case o.Why != nil || len(o.Queries) == 0:
		return Ruling{Inconclusive, fmt.Sprint(o.Why)}
	case p.Eventual:
		return Ruling{Proved, everySize + ", from any reachable world, " + p.Assumption(prog)}
	case p.Kind == core.Progress:
		return Ruling{Proved, everySize + ", within " + core.Count(p.Within, "iteration") + " from any reachable world, " + p.Assumption(prog)}
	case prog.Once || prog.Finite:
		return Ruling{Proved, everySize}
	}
	return Ruling{Proved, everySize + ", and every number of iterations"}
}

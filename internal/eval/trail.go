package eval

import (
	"slices"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/symmetry"
)

// A stepMove takes a world through a stage.
type stepMove struct {
	stage int
	picks []pick
	side  word // of a common coin
}

// A CarryMove takes a world of records into the next iteration.
type CarryMove struct {
	restarted []word
	last      bool // whether no restart is left
	Carried   bool // whether the world has been carried already, and is only renamed
	renaming  *symmetry.Renaming
}

// A CrashMove begins the assumption of a progress property.
type CrashMove struct{}

// A LoopMove marks where a loop begins. A trail that has one ends where the loop does.
type LoopMove struct{}

func (stepMove) IsMove() {}

// IsMove makes it a move.
func (LoopMove) IsMove() {}

// IsMove makes it a move.
func (CarryMove) IsMove() {}

// IsMove makes it a move.
func (CrashMove) IsMove() {}

// via says more of the move that leads from the world at hand to those that are put next.
func (w *Worker) via(m intern.Move) {
	from := *w.Trail.From
	from.Move = m
	w.Trail.From = &from
}

// Retrace is a run of real nodes along the trail that ends in a link. p is the property whose assumption a CrashMove begins.
func (e *Evaluator) Retrace(end *intern.Link, p *core.Property) *bigstep.Run {
	var chain []*intern.Link
	for l := end; l != nil; l = l.Previous {
		chain = append(chain, l)
	}
	slices.Reverse(chain)
	r := &replayer{Worker: e.Workers[0]}
	defer func(iteration int) { e.Iteration, e.Assumed = iteration, nil }(e.Iteration)
	r.start(chain[0].World)
	for i, l := range chain[:len(chain)-1] {
		target := chain[i+1].World
		switch move := l.Move.(type) {
		case CarryMove:
			r.carry(move, target)
		case CrashMove:
			r.stall(p, target)
			e.Assumed = p
		case TurnMove:
			r.turn(target)
		case LoopMove:
			r.markLoop()
		case stepMove:
			e.Iteration = len(r.run.Moves) + 1
			r.advance(move, l.World, target)
		}
	}
	r.closeLoop()
	bigstep.Assemble(r.run.Address(), func() { r.Tick(64) })
	return r.run
}

// Package bigstep is the big-step semantics of section 5.2. A Run fixes every choice of the network
// and the nodes; Execute checks that Netwk permits them and computes what the nodes then hold.
package bigstep

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/network"

	"github.com/lockstep/lockstep/internal/core"
)

// Move is what one node does in one step.
type Move struct {
	Taken  bool            // false if the node stopped before this step
	Heard  []core.Envelope // a comm: the list that it folds. Only a forged message needs its Value
	Chosen any             // a choice's value, or a leader's index
}

// Run is a big-step run of Program.
type Run struct {
	Program   *core.Program
	Start     *Start     // nil unless it is a later piece of a long run
	Inputs    [][]any    // by input, then node
	Moves     [][][]Move // by iteration, then step, then receiver
	Assembled []Assembly
	Restarts  []core.Restart
	Stall     *Stall // set if the run is a counterexample to progress
	// Sends, if not nil, has the iteration, step and node of each send that a trace has. Only stories read it.
	Sends map[[3]int]bool
}

// Start is where a piece of a long run takes up. Its iterations count from there, and its rounds from the run's beginning.
// It takes a certificate from before it on trust, so whoever cuts a run must check the evidence for those.
type Start struct {
	After    int // iterations
	Record   core.Record
	Memories map[string]any // by safety property
}

// Offset is how many iterations come before s, which may be nil.
func (s *Start) Offset() int {
	if s == nil {
		return 0
	}
	return s.After
}

// Stall says when a progress property's assumption begins, and for which nodes.
type Stall struct {
	After   int     // iterations before the assumption holds
	Crashed [][]int // by role: the nodes that are not live from then on
	Trusted int     // the node of the trusted role that is always heard, or −1
	Loop    *Loop   // set if the goal is missed for ever
}

// Down reports whether a node has crashed by the given iteration, which counts from 0.
func (s *Stall) Down(iteration, role, node int) bool {
	return s != nil && iteration >= s.After && slices.Contains(s.Crashed[role], node)
}

// Silent reports whether a node is down and so takes no step, unlike one that lingers.
func (r *Run) Silent(iteration, role, node int) bool {
	return r.Stall.Down(iteration, role, node) && !r.Program.Lingers(role)
}

// Speaks reports whether a node really sent its message in a step, and had not stopped.
func (r *Run) Speaks(iteration, step, node int) bool {
	return r.Sends[[3]int{iteration, step, node}] || r.Sends == nil && !r.Silent(iteration, r.Program.Steps[step].From, node)
}

// NewRun is a run of k iterations in which no node has moved.
func NewRun(p *core.Program, inputs [][]any, k int) *Run {
	r := &Run{Program: p, Inputs: inputs}
	for range k {
		r.Extend()
	}
	return r
}

// Extend adds an iteration in which no node has moved, and returns its moves.
func (r *Run) Extend() [][]Move {
	total := 0
	for i := range r.Program.Steps {
		total += r.Program.Roles[r.Program.Steps[i].To].Good()
	}
	block := make([]Move, total)
	steps := make([][]Move, len(r.Program.Steps))
	for i := range steps {
		n := r.Program.Roles[r.Program.Steps[i].To].Good()
		steps[i], block = block[:n:n], block[n:]
	}
	r.Moves = append(r.Moves, steps)
	return steps
}

// Address writes on each envelope the receiver and the iteration of the move that has it, and returns r.
func (r *Run) Address() *Run {
	for it, steps := range r.Moves {
		for _, moves := range steps {
			for node, move := range moves {
				for i := range move.Heard {
					move.Heard[i].To, move.Heard[i].Iteration = node, it+1
				}
			}
		}
	}
	return r
}

// Leader is the node that a Lead step picks. If the run leaves that open, it is the first that may lead.
func (r *Run) Leader(iteration, step int) int {
	if leader := r.knownLeader(iteration, step); leader >= 0 || r.Program.Steps[step].Turn == nil {
		return max(leader, 0)
	}
	// The turns before it that are open are settled first.
	settled := map[[2]int]int{}
	known := func(it, step int) int { return lo.ValueOr(settled, [2]int{it, step}, r.knownLeader(it, step)) }
	for it := range iteration + 1 {
		for _, turn := range network.Turns(r.Program, r.Program.Steps[step].To) {
			if known(it, turn) < 0 {
				settled[[2]int{it, turn}] = lo.FirstOrEmpty(network.Leaders(r.Program, it, turn, len(r.Moves), known))
			}
		}
	}
	return known(iteration, step)
}

// Leaders lists the nodes that a Lead step may pick, given the run's other leaders.
func (r *Run) Leaders(iteration, step int) []int {
	return network.Leaders(r.Program, iteration, step, len(r.Moves), r.knownLeader)
}

// knownLeader is the one that the first node to take the step got, or else a Byzantine node that has spoken as the leader, or else −1.
func (r *Run) knownLeader(iteration, step int) int {
	for _, move := range r.Moves[iteration][step] {
		if leader, ok := move.Chosen.(int); ok && move.Taken {
			return leader
		}
	}
	for i := range r.Program.Steps {
		if s := &r.Program.Steps[i]; s.Leader == step+1 {
			speaks := func(m core.Envelope) bool { return m.From >= s.Size.Good() && m.Value != s.Nothing() && m.Late == 0 }
			for _, move := range r.Moves[iteration][i] {
				if m, ok := lo.Find(move.Heard, speaks); ok {
					return m.From
				}
			}
			for _, a := range r.Assembled {
				if m, ok := lo.Find(a.Heard, speaks); ok && a.Iteration == iteration && a.Step == i {
					return m.From
				}
			}
		}
	}
	return -1
}

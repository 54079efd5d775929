package core

import (
	"slices"
	"strings"

	"github.com/samber/lo"
)

// Faults is the assumptions of Sync that a program does without. Each step's Delivery, and each role, says where.
type Faults struct {
	Given     []string // as the settings have them, one an item
	Late      int      // messages that may wait at once
	Duplicate int      // messages that may be heard twice in an iteration
	Omission  bool     // whether a node that fails on a synchronous channel goes on, and loses messages
	MayCut    int      // links that may be down, if none is named
	Cuts      []Cut    // those that are
	Amnesia   int      // restarts in a run
}

// Volatile lists the fields of a role that the author has marked so.
func (p *Program) Volatile(role int) []int {
	return lo.Filter(p.FieldsOf(role), func(f, _ int) bool { return p.Fields[f].Volatile })
}

// Lost lists the fields that a restart takes back to their first values.
func (p *Program) Lost(role int) []int {
	if volatile := p.Volatile(role); len(volatile) > 0 {
		return volatile
	}
	return lo.Filter(p.FieldsOf(role), func(f, _ int) bool { return p.Fields[f].Hidden == "" })
}

// FaultWords lists the faults that a verdict is under, a declared amnesia included.
func (p *Program) FaultWords() []string {
	if lost := lo.FilterMap(p.Fields, func(f Field, _ int) (string, bool) { return f.Name, f.Volatile }); p.Faults.Amnesia > 0 && len(lost) > 0 {
		return append(slices.Clone(p.Faults.Given), "amnesia of the volatile "+strings.Join(lost, ", "))
	}
	return p.Faults.Given
}

// Restart is a node that forgets, before an iteration.
type Restart struct{ Iteration, Role, Node int }

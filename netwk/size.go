// Package netwk describes what a faulty network can do to one round of messages.
//
// It holds the configurations (Definition 2.2) and the relations Netwk (section 2.3.2) and
// Netwk_Async (section 4.3) of Ni, van Renesse and Morrisett, "Functional Reasoning for Distributed
// Systems with Failures". Every definition number in this module refers to that paper.
package netwk

import (
	"fmt"
	"maps"
	"slices"
)

// MaxNodes is the largest n that a role may have.
const MaxNodes = 10_000

// Size is the configuration of one role (Definition 2.2). A valid size has 0 ≤ B ≤ F ≤ N.
type Size struct {
	N int `json:"n"` // nodes
	F int `json:"f"` // faults to tolerate, crashes and Byzantine nodes together
	B int `json:"b"` // Byzantine nodes, which have the last B indices
}

// Good is the number of nodes that follow the protocol, at least until they crash.
func (s Size) Good() int { return s.N - s.B }

// Quorum is n − f, the fewest messages that a receiver hears from this role.
func (s Size) Quorum() int { return s.N - s.F }

// Validate names the first bound that s breaks.
func (s Size) Validate() error {
	switch {
	case s.N < 1 || s.N > MaxNodes:
		return fmt.Errorf("n = %d is outside the range 1 to %d", s.N, MaxNodes)
	case s.F < 0 || s.F > s.N:
		return fmt.Errorf("f = %d is outside the range 0 to n = %d (b ≤ f ≤ n)", s.F, s.N)
	case s.B < 0 || s.B > s.F:
		return fmt.Errorf("b = %d is outside the range 0 to f = %d (b ≤ f ≤ n)", s.B, s.F)
	}
	return nil
}

// String prints s as "n=4 f=1 b=1".
func (s Size) String() string { return fmt.Sprintf("n=%d f=%d b=%d", s.N, s.F, s.B) }

// Config gives each role, by name, its size (Definition 2.2).
type Config map[string]Size

// Validate names the first role, in alphabetical order, whose size is not valid.
func (c Config) Validate() error {
	for _, role := range slices.Sorted(maps.Keys(c)) {
		if err := c[role].Validate(); err != nil {
			return fmt.Errorf("role %s: %w", role, err)
		}
	}
	return nil
}

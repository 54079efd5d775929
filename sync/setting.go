package sync

import (
	"maps"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// Setting is a choice of size, parameter, input or fault for [Protocol.Build].
type Setting struct{ apply func(*settings) }

type settings struct {
	main      netwk.Size
	roles     netwk.Config
	params    map[string]int
	inputs    map[string][]any
	domains   map[string][]any
	faults    []string
	weights   map[string][]int // by role, with "" for the main one
	volatile  []bool           // by field, if those are inherited
	posts     []*core.Post     // likewise
	inherited map[string]int   // parameters that the protocol need not use
	forAll    bool
}

func settle(with []Setting) settings {
	s := settings{
		main: netwk.Size{N: Default, F: Default, B: Default}, roles: netwk.Config{}, params: map[string]int{}, inputs: map[string][]any{}, domains: map[string][]any{},
		weights: map[string][]int{},
	}
	for _, setting := range with {
		if setting.apply != nil {
			setting.apply(&s)
		}
	}
	return s
}

// Default stands for a number that [WithSize] leaves to an earlier setting, or else to the protocol.
const Default = -1

// WithSize sizes the main role. By default f is the most that the protocol tolerates at n, and b is f
// for a Byzantine role and else 0.
func WithSize(n, f, b int) Setting {
	return Setting{func(s *settings) {
		for place, given := range map[*int]int{&s.main.N: n, &s.main.F: f, &s.main.B: b} {
			if given != Default {
				*place = given
			}
		}
	}}
}

// WithRoles sizes roles by name. It overrides [WithSize] and a role's Param.
func WithRoles(config netwk.Config) Setting {
	return Setting{func(s *settings) { maps.Copy(s.roles, config) }}
}

// WithWeights gives each node of a role its stake, or with an empty name each node of the main role. Then n, f, b and each [Count] are
// sums of weights, and a fold is given each message once for each unit of its sender's.
//
// The liars are any nodes that weigh at most b together. A check and a search try each such set. Elsewhere, and if ID, Vec or
// inputs tell the nodes apart, they are the last that fit.
func WithWeights(role string, weights ...int) Setting {
	return Setting{func(s *settings) { s.weights[role] = append([]int{}, weights...) }}
}

// WithParam sets a parameter that [Param] or a [Role] names.
func WithParam(name string, v int) Setting {
	return Setting{func(s *settings) { s.params[name] = v }}
}

// WithInput replaces a declared input by one vector, with a value for each good node. The values
// need not be among those that were declared.
func WithInput[T comparable](name string, vector ...T) Setting {
	return Setting{func(s *settings) { s.inputs[name] = value.Box(vector) }}
}

// WithDomain sets the values that a Byzantine sender forges on a channel, in place of those that
// [At.Forgeable] lists or that the message type has. A domain for "vote" serves "vote#2" too, and each arm's "vote".
func WithDomain[M comparable](channel string, vs ...M) Setting {
	return Setting{func(s *settings) { s.domains[channel] = value.Box(vs) }}
}

// WithFaults drops some assumptions of Sync, for any protocol. The list is as in "lossy,late=2,duplicate:ack".
//
//	lossy        a receiver may stop after any number of messages, none included
//	late=L       it may get a message that it missed in a later iteration, where that counts toward n − f; at most L wait at once
//	duplicate=D  in each iteration up to D messages are heard twice, and count twice
//	amnesia=A    up to A times in a run, a node restarts between iterations in its first state, or loses its [Volatile] fields
//	omission     on synchronous channels a faulty node does not stop, and any of its messages may be lost
//	async        a synchronous channel is like any other: a receiver hears any n − f
//	cut=C        up to C links between good nodes are down for good, both ways; a receiver waits for that many fewer
//
// L, D, A and C are 1 unless given. A colon limits a fault to one channel, or amnesia to one role; "cut:node0-node2" names a link.
func WithFaults(list string) Setting {
	return Setting{func(s *settings) { s.faults = append(s.faults, list) }}
}

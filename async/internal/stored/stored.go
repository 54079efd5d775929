// Package stored gives protocols the settings that a trace, a cluster file or a store has besides sizes and parameters.
package stored

import (
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/sync"
)

// With is the protocols under some weights, by role, and some faults.
func With(protocols []sync.AnyProtocol, weights map[string][]int, faults []string) []sync.AnyProtocol {
	settings := lo.MapToSlice(weights, func(role string, weights []int) sync.Setting { return sync.WithWeights(role, weights...) })
	settings = append(settings, sync.WithFaults(strings.Join(faults, ",")))
	return lo.Map(protocols, func(p sync.AnyProtocol, _ int) sync.AnyProtocol { return settled{p, settings} })
}

type settled struct {
	sync.AnyProtocol
	settings []sync.Setting
}

func (p settled) BuildAny(settings ...sync.Setting) (sync.AnyModel, error) {
	return p.AnyProtocol.BuildAny(slices.Concat(settings, p.settings)...)
}

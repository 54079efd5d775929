package value_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/value"
)

func TestARenumberedRoundKeepsItsNeighbours(t *testing.T) {
	for _, probe := range []value.Probe{0, value.NewProbe()} {
		rounds := []value.Round{{}, value.RoundAt(probe.On(1 | value.Renumbered)), value.RoundAt(probe.On(2 | value.Renumbered))}
		for i, a := range rounds {
			for j, b := range rounds {
				require.Equal(t, i == j+1, value.Follows(a, b), "%d after %d", i, j)
				require.Equal(t, i < j, value.Before(a, b), "%d before %d", i, j)
			}
		}
	}
}

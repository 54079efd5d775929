package value_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/value"
)

func TestARenumberedRoundKeepsItsNeighbours(t *testing.T) {
	for _, watch := range []*value.Watch{nil, {}} {
		rounds := []value.Round{{}, value.RoundAt(1, watch), value.RoundAt(2, watch)}
		for i, a := range rounds {
			for j, b := range rounds {
				require.Equal(t, i == j+1, value.Follows(a, b), "%d after %d", i, j)
				require.Equal(t, i < j, value.Before(a, b), "%d before %d", i, j)
			}
		}
	}
}

package benor_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols/benor"
	"github.com/lockstep/lockstep/sync"
)

func TestNewHeedsEachThreshold(t *testing.T) {
	for need, want := range map[benor.Thresholds]sync.Verdict{
		{Propose: 2, Decide: 2, Adopt: 1}: sync.Proved,
		{Propose: 1, Decide: 2, Adopt: 1}: sync.Violated,
		{Propose: 2, Decide: 1, Adopt: 1}: sync.Violated,
		{Propose: 2, Decide: 2, Adopt: 2}: sync.Violated,
	} {
		m, err := benor.New(sync.Role[benor.Process]{N: 3, F: sync.Under(2)}, func(int, int) benor.Thresholds { return need }).Build()
		require.NoError(t, err)
		report, err := m.Check(t.Context(), sync.Options{Properties: []string{"agreement"}})
		require.NoError(t, err)
		require.Equal(t, want, report.Verdict(), "%+v", need)
	}
}

package sync_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/protocols/simplevote"
	"github.com/lockstep/lockstep/sync"
)

func ExampleStress() {
	report, _ := sync.Stress(context.Background(), seqpaxos.Protocol, sync.StressOptions{
		Options: sync.Options{Iterations: 2, Properties: []string{"agreement"}}, Faults: []string{"lossy", "amnesia"},
	})
	for _, cell := range report.Cells {
		fmt.Println(cell.Fault, cell.Verdict, cell.Places)
	}
	// Output:
	// lossy violated [report]
	// amnesia violated [replica]
}

func ExampleSweep() {
	report, _ := sync.Sweep(context.Background(), simplevote.Protocol, sync.SweepOptions{Options: sync.Options{Properties: []string{"validity"}}, MaxN: 7})
	fmt.Println(report.Smallest(), report.Bound())
	// Output: [1 4 7] n > 3f
}

func TestAPropertyThatIsViolatedAnywayIsNotBlamedOnAFault(t *testing.T) {
	report, err := sync.Stress(t.Context(), bosco.Hasty, sync.StressOptions{Options: sync.Options{Properties: []string{"agreement"}}})
	require.NoError(t, err)
	require.Equal(t, []string{"agreement"}, report.Broken)
	require.NotEmpty(t, report.Cells)
	for _, cell := range report.Cells {
		require.Contains(t, cell.Detail, "even with no fault added")
		require.Empty(t, cell.Places)
	}
}

func TestASweepThatIsCutShortHasNoBound(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	report, err := sync.Sweep(ctx, simplevote.Protocol, sync.SweepOptions{Options: sync.Options{Properties: []string{"validity"}}, MaxN: 7})
	require.NoError(t, err)
	require.Empty(t, report.Cells)
	require.Empty(t, report.Smallest())
	require.Empty(t, report.Bound())
	_, err = sync.Sweep(ctx, simplevote.Protocol, sync.SweepOptions{MaxN: 7})
	require.ErrorContains(t, err, "one name in Properties")
}

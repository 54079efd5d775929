package protocols_test

import (
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/sync"
)

func TestAgreementOnWeakerNetworks(t *testing.T) {
	seeded.OnlyInCI(t)
	const holds, violated = sync.Holds, sync.Violated
	for name, row := range map[string]map[string]sync.Verdict{
		"seqpaxos": {"lossy": violated, "lossy:report": violated, "lossy:propose,lossy:ack": holds, "late": violated, "duplicate": violated, "amnesia": violated},
		"paxos":    {"lossy": holds, "late": holds, "duplicate": violated, "amnesia": violated, "amnesia:proposer": holds},
	} {
		for faults, want := range row {
			require.Equal(t, want, verdict(t, build(t, name, "", size{3, 1, 0}, sync.WithFaults(faults)), 0, "agreement"), "%s under %s", name, faults)
		}
	}
}

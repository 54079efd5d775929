package protocols_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/sync"
)

func TestProtocolsThatStateTheirEnvironment(t *testing.T) {
	seeded.Long(t)
	omission, async := sync.WithFaults("omission"), sync.WithFaults("async")
	for _, row := range []struct {
		name, variant, properties string
		size                      size
		k                         int
		with                      sync.Setting
		want                      sync.Verdict
	}{
		{name: "floodset", properties: "agreement validity", size: size{4, 2, 0}, want: sync.Holds},
		{name: "floodset", properties: "agreement validity", size: size{5, 4, 0}, want: sync.Holds},
		{name: "floodset", properties: "agreement", size: size{4, 2, 0}, k: 2, want: sync.Violated},
		{name: "floodset", properties: "agreement", size: size{4, 2, 0}, with: omission, want: sync.Violated},
		{name: "floodset", properties: "agreement", size: size{4, 2, 0}, with: async, want: sync.Violated},
		{name: "phaseking", properties: "agreement validity", size: size{4, 1, 1}, want: sync.Holds},
		{name: "phaseking", properties: "agreement validity", size: size{7, 2, 2}, want: sync.Holds},
		{name: "phaseking", properties: "agreement", size: size{3, 1, 1}, want: sync.Violated},
		{name: "phaseking", properties: "agreement", size: size{7, 2, 2}, k: 2, want: sync.Violated},
		{name: "syncbft", properties: "agreement decides", size: size{3, 1, 1}, k: 3, want: sync.Holds},
		{name: "syncbft", properties: "agreement decides", size: size{5, 2, 2}, k: 3, want: sync.Holds},
		{name: "syncbft", properties: "agreement", size: size{3, 1, 1}, with: async, want: sync.Violated},
		{name: "syncbft", variant: "no-forward", properties: "agreement", size: size{3, 1, 1}, want: sync.Violated},
		{name: "jolteon", properties: "agreement decides", size: size{4, 1, 1}, k: 5, want: sync.Holds},
		{name: "jolteon", variant: "gaps", properties: "agreement", size: size{4, 1, 1}, want: sync.Violated},
		{name: "tendermint", properties: "agreement", size: size{7, 2, 2}, k: 3, with: sync.WithWeights("", 3, 1, 1, 1, 1), want: sync.Holds},
	} {
		t.Run(fmt.Sprint(row.name, row.variant, row.size, row.k), func(t *testing.T) {
			if row.name == "jolteon" {
				seeded.OnlyInCI(t)
			}
			m := build(t, row.name, row.variant, row.size, row.with)
			for property := range strings.FieldsSeq(row.properties) {
				require.Equal(t, row.want, verdict(t, m, row.k, property), property)
			}
		})
	}
}

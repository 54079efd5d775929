package protocols_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/protocols"
	"github.com/lockstep/lockstep/sync"
)

// BenchmarkCheck is for profiling the evaluator. The published figures come from internal/dev/bench.
func BenchmarkCheck(b *testing.B) {
	for _, c := range []struct {
		name, variant, property string
		n, k                    int
		with                    sync.Setting
	}{
		{name: "bosco", property: "agreement", n: 1000},
		{name: "seqpaxos", property: "agreement", n: 7, k: 5},
		{name: "seqpaxos", property: "agreement", n: 11, k: 6},
		{name: "paxos", property: "agreement", n: 3, k: 4, with: sync.WithParam("proposers", 3)},
		{name: "paxos", property: "agreement", n: 9, k: 3},
		{name: "chandratoueg", property: "agreement", n: 5, k: 5},
		{name: "chandratoueg", property: "termination", n: 5, k: 2},
		{name: "benor-byzantine", property: "agreement", n: 201},
		{name: "seqpaxos", variant: "unbounded", property: "agreement", n: 9},
		{name: "raft", property: "agreement", n: 5, k: 5},
		{name: "onethird", property: "agreement", n: 31},
	} {
		b.Run(fmt.Sprintf("%s/%s/n=%d", c.name+c.variant, c.property, c.n), func(b *testing.B) {
			p, err := sync.Find(protocols.All(), c.name, c.variant)
			require.NoError(b, err)
			m, err := p.BuildAny(sync.WithSize(c.n, sync.Default, sync.Default), c.with)
			require.NoError(b, err)
			for b.Loop() {
				report, err := m.Check(b.Context(), sync.Options{Iterations: c.k, Properties: []string{c.property}, Memory: 16 << 30})
				require.NoError(b, err)
				require.Contains(b, []sync.Verdict{sync.Holds, sync.Proved}, report.Verdict())
			}
		})
	}
}

//go:build unix

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

// medianTime is the median of several calls of f.
func medianTime(f func() error) (time.Duration, error) {
	var runs []measurement
	for range repeats {
		began := time.Now()
		if err := f(); err != nil {
			return 0, err
		}
		runs = append(runs, measurement{time: time.Since(began)})
	}
	return median(runs).time, nil
}

func (*bench) sampling() error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	header("one core", "Async steps a second", "runs a second, with witness", "for each message", "live heap after N runs", "after 10 N")
	for _, c := range []struct {
		protocol   sync.AnyProtocol
		n, k, runs int
	}{
		{seqpaxos.Protocol, 5, 3, 20_000}, {seqpaxos.Protocol, 50, 3, 2000}, {seqpaxos.Protocol, 5, 30, 2000},
		{bosco.Protocol, 10, 3, 10_000}, {bosco.Protocol, 100, 3, 300},
	} {
		m, err := c.protocol.BuildAny(sync.WithSize(c.n, sync.Default, sync.Default))
		if err != nil {
			return err
		}
		steps, heard := 0, 0
		alone, err := medianTime(func() (err error) {
			steps, heard, err = runAsync(m, c.k, c.runs)
			return err
		})
		if err != nil {
			return err
		}
		witnessed, err := medianTime(func() error { return runWitnessed(context.Background(), m, c.k, c.runs) })
		if err != nil {
			return err
		}
		cells := []string{
			fmt.Sprintf("%s n=%d k=%d", c.protocol.Info().Name, c.n, c.k), fmt.Sprintf("%.1f million", float64(steps)/alone.Seconds()/1e6),
			fmt.Sprintf("%.0f", float64(c.runs)/witnessed.Seconds()), fmt.Sprintf("%d ns", witnessed.Nanoseconds()/int64(heard)),
		}
		for _, runs := range []int{c.runs, 10 * c.runs} {
			watch := &heapWatch{Context: context.Background()}
			if err := runWitnessed(watch, m, c.k, runs); err != nil {
				return err
			}
			cells = append(cells, fmt.Sprintf("%.1f MB", float64(watch.peak)/1e6))
		}
		row(cells...)
	}
	return nil
}

// runAsync counts the steps of some runs, and the messages that they deliver.
func runAsync(m sync.AnyModel, k, runs int) (steps, heard int, err error) {
	system, err := async.New(m, k)
	rng, schedulers := rand.New(rand.NewPCG(1, 0)), async.Schedulers()
	for i := 0; i < runs && err == nil; i++ {
		err = system.Run(schedulers[i%len(schedulers)], rng)
		labels := core.Open(system).Trace.Labels()
		steps += len(labels)
		for i := range labels {
			heard += len(labels[i].Heard)
		}
	}
	return steps, heard, err
}

func runWitnessed(ctx context.Context, m sync.AnyModel, k, runs int) error {
	batch, err := adequacy.Runs(ctx, m, adequacy.Options{Iterations: k, Runs: runs, Seed: 1, WitnessOnly: true})
	if err == nil && (batch.Finding != nil || batch.Runs != runs) {
		err = fmt.Errorf("the runs ended early: %+v", batch)
	}
	return err
}

// A heapWatch measures the live heap in the middle of a batch, whenever the batch asks about its context.
type heapWatch struct {
	context.Context
	asked int
	peak  uint64
}

func (h *heapWatch) Err() error {
	h.asked++
	if h.asked%16 == 2 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		h.peak = max(h.peak, stats.HeapAlloc)
	}
	return nil
}

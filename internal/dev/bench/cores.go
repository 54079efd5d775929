//go:build unix

package main

import (
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
)

// cores compares what a second core gains in one check with what it gains in two separate ones, which is the most that the machine gives.
// The three take turns, so that a slow spell falls on all alike.
func (b *bench) cores() error {
	header("check of agreement", "one core", "two cores", "gain", "gain of two checks", "share")
	for _, args := range []string{
		"seqpaxos -n 11 -k 6", "paxos -n 3 -k 4 --param proposers=3", "paxos -n 11 -k 3", "benor-byzantine -n 501", "raft -n 5", "hotstuff -k 6", "hotstuff",
	} {
		var ones, twos, pairs []measurement
		for range 2*repeats - 1 {
			one, two, pair, err := b.onEachCount(args)
			if err != nil {
				return err
			}
			ones, twos, pairs = append(ones, one), append(twos, two), append(pairs, pair)
		}
		one, two := median(ones), median(twos)
		gain, most := one.time.Seconds()/two.time.Seconds(), 2*one.time.Seconds()/median(pairs).time.Seconds()
		row("`"+args+"`", one.String(), two.String(), fmt.Sprintf("%.2f×", gain), fmt.Sprintf("%.2f×", most), fmt.Sprintf("%.2f", gain/most))
	}
	return nil
}

// onEachCount times a check on one core, then on two, and then two at once on one core each.
func (b *bench) onEachCount(args string) (one, two, pair measurement, err error) {
	if one, _, err = b.checkOnce(args, 1); err != nil {
		return one, two, pair, err
	}
	if two, _, err = b.checkOnce(args, 2); err != nil {
		return one, two, pair, err
	}
	if one.output != two.output {
		return one, two, pair, fmt.Errorf("check %s gives\n%s\non one core, and on two\n%s", args, one.output, two.output)
	}
	began := time.Now()
	var both errgroup.Group
	for range 2 {
		both.Go(func() error {
			_, _, err := b.checkOnce(args, 1)
			return err
		})
	}
	err = both.Wait()
	return one, two, measurement{time: time.Since(began)}, err
}

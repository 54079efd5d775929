package cluster_test

import (
	"context"
	"fmt"
	stdsync "sync"

	"github.com/lockstep/lockstep/async/cluster"
	"github.com/lockstep/lockstep/protocols/chandratoueg"
	"github.com/lockstep/lockstep/sync"
)

// Three nodes agree on a sequence of values, with one instance of Chandra–Toueg for each slot of the log.
// For real hosts, give each a Store and a GRPC transport.
func Example() {
	ctx := context.Background()
	model, _ := chandratoueg.Protocol.Build()
	network := &cluster.Memory{}

	var logs [3][4]sync.Option[int]
	var wg stdsync.WaitGroup
	for i := range logs {
		node, err := cluster.Start(ctx, cluster.Config{Model: model, Name: fmt.Sprint("process", i), Transport: network, Volatile: true})
		if err != nil {
			panic(err)
		}
		defer func() { _ = node.Close() }()
		for slot := range logs[i] {
			wg.Go(func() {
				proposal, decided := 100*i+slot, func(out cluster.Output) bool { return out.Decision() != "" }
				for out, err := range node.Run(ctx, cluster.Instance{ID: uint64(slot), Until: decided, Inputs: map[string]any{"value": proposal}}) {
					if err != nil {
						panic(err)
					}
					logs[i][slot] = cluster.State(model, out).Decision.Values()[0]
				}
			})
		}
	}
	wg.Wait()

	fmt.Println("all agree:", logs[0] == logs[1] && logs[1] == logs[2])
	for slot, decision := range logs[0] {
		fmt.Println("slot", slot, "holds a proposal made for slot", decision.Or(-1)%100)
	}
	// Output:
	// all agree: true
	// slot 0 holds a proposal made for slot 0
	// slot 1 holds a proposal made for slot 1
	// slot 2 holds a proposal made for slot 2
	// slot 3 holds a proposal made for slot 3
}

package benor_test

import (
	"context"
	"fmt"

	"github.com/lockstep/lockstep/protocols/benor"
	"github.com/lockstep/lockstep/sync"
)

// Agreement needs a majority of processes that do not crash.
func Example() {
	for _, n := range []int{2, 3} {
		m, _ := benor.Protocol.Build(sync.WithSize(n, 1, 0))
		report, _ := m.Check(context.Background(), sync.Options{Properties: []string{"agreement"}})
		fmt.Println(m.Config()["process"], report.Verdict())
	}
	// Output:
	// n=2 f=1 b=0 violated
	// n=3 f=1 b=0 proved
}

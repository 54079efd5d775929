package benorbyzantine_test

import (
	"context"
	"fmt"

	"github.com/lockstep/lockstep/protocols/benorbyzantine"
	"github.com/lockstep/lockstep/sync"
)

// One Byzantine process needs five good ones.
func Example() {
	for _, n := range []int{5, 6} {
		m, _ := benorbyzantine.Protocol.Build(sync.WithSize(n, 1, 1))
		report, _ := m.Check(context.Background(), sync.Options{Properties: []string{"agreement"}})
		fmt.Println(m.Config()["process"], report.Verdict())
	}
	// Output:
	// n=5 f=1 b=1 violated
	// n=6 f=1 b=1 proved
}

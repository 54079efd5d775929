package bracha_test

import (
	"context"
	"fmt"

	"github.com/lockstep/lockstep/protocols/bracha"
	"github.com/lockstep/lockstep/sync"
)

// Rounding the echo quorum the wrong way shows only where n + f is even.
func Example() {
	for _, n := range []int{4, 5} {
		m, _ := bracha.ShortEcho.Build(sync.WithSize(n, 1, 1))
		report, _ := m.Check(context.Background(), sync.Options{Properties: []string{"agreement"}})
		fmt.Println(m.Config()["replica"], report.Verdict())
	}
	// Output:
	// n=4 f=1 b=1 holds
	// n=5 f=1 b=1 violated
}

package onethird_test

import (
	"context"
	"fmt"

	"github.com/lockstep/lockstep/protocols/onethird"
	"github.com/lockstep/lockstep/sync"
)

// With f = n any message may be lost, and the decisions still agree.
func Example() {
	m, _ := onethird.Protocol.Build(sync.WithSize(4, 4, 0))
	report, _ := m.Check(context.Background(), sync.Options{Properties: []string{"agreement"}})
	fmt.Println(report.Verdict(), report.Results[0].Detail)
	// Output: proved for every number of iterations
}

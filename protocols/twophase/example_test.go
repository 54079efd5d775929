package twophase_test

import (
	"context"
	"fmt"

	"github.com/lockstep/lockstep/protocols/twophase"
	"github.com/lockstep/lockstep/sync"
)

// Participants are sure to decide only while the coordinator is up.
func Example() {
	m, _ := twophase.Protocol.Build()
	report, _ := m.Check(context.Background(), sync.Options{Properties: []string{"coordinated-termination", "termination"}})
	for _, r := range report.Results {
		fmt.Println(r.Name, r.Verdict)
	}
	// Output:
	// coordinated-termination holds
	// termination violated
}

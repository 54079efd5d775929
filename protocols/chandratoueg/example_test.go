package chandratoueg_test

import (
	"context"
	"fmt"

	"github.com/lockstep/lockstep/protocols/chandratoueg"
	"github.com/lockstep/lockstep/sync"
)

// All live processes decide within a rotation, once one of them is no longer suspected.
func Example() {
	m, _ := chandratoueg.Protocol.Build()
	report, _ := m.Check(context.Background(), sync.Options{Properties: []string{"agreement", "termination"}})
	for _, r := range report.Results {
		fmt.Println(r.Name, r.Verdict)
	}
	// Output:
	// agreement holds
	// termination holds
}

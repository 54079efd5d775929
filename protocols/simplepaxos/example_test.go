package simplepaxos_test

import (
	"context"
	"fmt"

	"github.com/lockstep/lockstep/protocols/simplepaxos"
	"github.com/lockstep/lockstep/sync"
)

// A protocol that never accepts anything agrees, and only the reachability property exposes it.
func Example() {
	m, _ := simplepaxos.AsPrinted.Build()
	report, _ := m.Check(context.Background(), sync.Options{Properties: []string{"agreement", "decides"}})
	for _, r := range report.Results {
		fmt.Println(r.Name, r.Verdict)
	}
	fmt.Println("vacuous:", report.Vacuous)
	// Output:
	// agreement proved
	// decides violated
	// vacuous: true
}

package adequacy_test

import (
	"fmt"
	"testing"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

// BenchmarkRuns makes runs and checks each by witness, with and without judging the properties.
func BenchmarkRuns(b *testing.B) {
	for name, properties := range map[string][]string{"witness": {}, "judged": nil} {
		for _, n := range []int{5, 50} {
			b.Run(fmt.Sprintf("%s/n=%d", name, n), func(b *testing.B) {
				m, err := seqpaxos.Protocol.Build(sync.WithSize(n, sync.Default, 0))
				if err != nil {
					b.Fatal(err)
				}
				b.ReportAllocs()
				if _, err := adequacy.Runs(b.Context(), m, adequacy.Options{Iterations: 3, Runs: b.N, Properties: properties}); err != nil {
					b.Fatal(err)
				}
			})
		}
	}
}

package protocols_test

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/dev/oracle"
	"github.com/lockstep/lockstep/protocols"
	"github.com/lockstep/lockstep/sync"
)

var update = flag.Bool("update", false, "write testdata/pinned.txt anew, after a change that is meant to alter it")

// pin is all that a check says: its verdicts, its worlds, and each story, of which a digest is enough to notice a change.
func pin(t *testing.T, m sync.AnyModel, opts sync.Options) string {
	report, err := m.Check(t.Context(), opts)
	if err != nil {
		return "  " + regexp.MustCompile(`\w+\.go:\d+: `).ReplaceAllString(err.Error(), "") + "\n"
	}
	text := fmt.Sprintln("  worlds", report.Worlds)
	for _, result := range report.Results {
		text += "  " + result.String()
		if result.Counterexample != nil {
			text += fmt.Sprintf(" (story %.4x)", sha256.Sum256([]byte(result.Counterexample.String())))
		}
		text += "\n"
	}
	return text
}

func TestWorldsVerdictsAndStoriesAreAsPinned(t *testing.T) {
	seeded.OnlyInCI(t)
	t.Parallel()
	var got strings.Builder
	for _, p := range protocols.All() {
		if slices.Contains([]string{"jolteon", "floodset", "phaseking", "syncbft"}, p.Info().Name) ||
			slices.Contains([]string{"common", "no-valid", "two-phase"}, p.Info().Variant) {
			continue // the file pins the released protocols
		}
		for _, faults := range []string{"", "lossy", "late", "duplicate", "amnesia"} {
			m, err := p.BuildAny(sync.WithFaults(faults))
			require.NoError(t, err)
			prog, opts := core.Open(m), sync.Options{}
			if faults != "" && !prog.Once {
				opts.Iterations = 2
			}
			if faults == "" || p.Info().Variant == "" {
				fmt.Fprintf(&got, "%#v\n%s", m, pin(t, m, opts))
			}
		}
	}
	quick := func(p *oracle.Program) bool { return !p.ForgesRounds() || p.Sizes[0].N < 3 }
	for seed := range 120 {
		m, err := oracle.Programs(0, oracle.Older, 2, quick).Example(seed).Build()
		require.NoError(t, err)
		fmt.Fprintf(&got, "%d %#v\n%s", seed, m.AnyModel, pin(t, m, sync.Options{Iterations: 2, Properties: []string{"watch", "low", "nothing", "calm"}}))
	}
	const path = "testdata/pinned.txt"
	if *update {
		require.NoError(t, os.WriteFile(path, []byte(got.String()), 0o666))
	}
	want, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, string(want), got.String())
}

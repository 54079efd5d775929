package verdict_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/verdict"
)

func TestTheWorstVerdictPrevails(t *testing.T) {
	order := []string{verdict.Proved, verdict.Holds, verdict.Inconclusive, verdict.Violated}
	for i, want := range order {
		require.Equal(t, want, verdict.Worst(order[:i+1]))
	}
}

func TestAdequacyHoldsOnlyIfNothingIsAmissAndNoBudgetRanOut(t *testing.T) {
	stopped := context.Canceled
	for want, rulings := range map[string][]verdict.Ruling{
		verdict.Violated: {
			verdict.OfRuns(1, 1, stopped, "a wrong message", ""),
			verdict.OfRuns(1, 1, stopped, "", "agreement"),
			verdict.OfComparison(false, false, 1, stopped),
			verdict.OfComparison(true, false, 0, nil),
		},
		verdict.Inconclusive: {
			verdict.OfRuns(1, 1, stopped, "", ""),
			verdict.OfComparison(false, false, 0, stopped),
			verdict.OfComparison(true, false, 0, stopped),
		},
		verdict.Holds: {
			verdict.OfRuns(1, 1, nil, "", ""),
			verdict.OfComparison(false, false, 0, nil),
			verdict.OfComparison(true, true, 0, nil),
		},
	} {
		for _, ruling := range rulings {
			require.Equal(t, want, ruling.Verdict, ruling.Detail)
		}
	}
}

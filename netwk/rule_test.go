package netwk_test

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/netwk"
)

func TestAListIsRefusedForAnyOneStrayEnvelope(t *testing.T) {
	type envelope = netwk.Envelope[bool]
	var hearing netwk.Hearing[bool]
	hear := func(second envelope) error {
		list := []envelope{{From: 0, To: 1, Iteration: 2}, second}
		return hearing.Check(netwk.Delivery{Senders: netwk.Size{N: 3, F: 1}}, 1, 2, list, strconv.Itoa)
	}
	require.NoError(t, hear(envelope{From: 2, To: 1, Iteration: 2}))
	for want, stray := range map[string]envelope{
		"has no node -1":                {From: -1, To: 1, Iteration: 2},
		"has no node 3":                 {From: 3, To: 1, Iteration: 2},
		"sent to node 0 in iteration 2": {From: 2, To: 0, Iteration: 2},
		"sent to node 1 in iteration 1": {From: 2, To: 1, Iteration: 1},
	} {
		require.ErrorContains(t, hear(stray), want)
	}
}

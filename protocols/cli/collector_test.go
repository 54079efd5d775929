package cli

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheCollectorRunsSoonerOnlyForALargeHeapWithFewPointers(t *testing.T) {
	const mb = 1 << 20
	require.Equal(t, 100, garbagePercent(0, 0), "before the first collection")
	require.Equal(t, 100, garbagePercent(10*mb, 0), "a small heap")
	require.Equal(t, 100, garbagePercent(1000*mb, 990*mb), "a heap of pointers")
	require.Equal(t, 50, garbagePercent(100*mb, 34*mb))
	require.Equal(t, 25, garbagePercent(1000*mb, 0))
}

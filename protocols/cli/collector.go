package cli

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// By default Go lets garbage grow as large as the live heap, so that the cost of marking that is spread thin. But most of a search's heap is
// sets of worlds, which hold no pointer and cost nothing to mark. So the command lets garbage grow only as large as the rest.

// The least garbage that is worth a collection: in bytes, and in percent of the live heap.
const leastGarbage, leastPercent = 16 << 20, 25

// garbagePercent is the setting of the collector for a live heap of which so many bytes may hold pointers.
func garbagePercent(live, scanned uint64) int {
	return int(min(max(100*(scanned+leastGarbage)/max(live, 1), leastPercent), 100))
}

// paceCollector sets that now, and after each collection.
func paceCollector() {
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	metrics.Read(heap)
	debug.SetGCPercent(garbagePercent(heap[0].Value.Uint64(), heap[1].Value.Uint64()))
	runtime.AddCleanup(new(*byte), func(struct{}) { paceCollector() }, struct{}{})
}

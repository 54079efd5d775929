package search

import (
	"math/bits"
	"slices"

	"github.com/lockstep/lockstep/internal/eval"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// A sample is taken in full, and so makes calls that a slice leaves out. One of those may panic. So which worlds are in it goes by
// their content alone, and not by the numbers that workers have happened to give their states and peers.

// leadsToNew reports whether a sample of the frontier leads to so many new worlds. It gives up once an eighth would seem too little.
func (s *search) leadsToNew(frontier *intern.Set, enough int) bool {
	found, taken := &intern.Set{}, 0
	for _, sample := range slices.Backward(samplesOf(s.Workers[0], frontier)) {
		if sample.Set == nil {
			continue
		}
		worlds := sample.Set
		sample.Close()
		taken += worlds.Size()
		s.Absorb(found, s.successors(worlds, s.seen))
		if found.Size() >= enough || taken >= leastSampled && found.Size()*frontier.Size() < 8*enough*taken {
			break
		}
	}
	return found.Size() >= enough
}

// The fewest worlds that say how many new ones the rest lead to, and the most of which more than an eighth may be sampled.
// A sample makes few products, so a large one can cost more than the whole.
const leastSampled, maxSampled = 1 << 4, 1 << 12

// samplesOf deals out some worlds, so that each sink has about half as many as the one before.
func samplesOf(w *eval.Worker, worlds *intern.Set) []intern.Sink {
	samples, h, first := make([]intern.Sink, 65), hasher{Worker: w}, 0
	if worlds.Size() > maxSampled {
		first = 3
	}
	for world := range worlds.All() {
		w.Tick(1)
		if i := bits.LeadingZeros64(h.ofWorld(world)); i >= first {
			if samples[i].Set == nil {
				samples[i].Set = &intern.Set{}
			}
			samples[i].Put(world)
		}
	}
	return samples
}

// A hasher gives worlds hashes that no renaming of peers changes.
type hasher struct {
	*eval.Worker
	states, values []uint64 // by their numbers, or 0
}

func (h *hasher) ofWorld(world []word) (sum uint64) {
	for _, class := range world {
		sum += h.ofState(class) * uint64(h.Count(class))
	}
	return value.Mix(sum)
}

func (h *hasher) ofState(class word) uint64 {
	known := intern.Slot(&h.states, h.Index(class))
	if *known == 0 {
		for _, v := range h.State(class).Values {
			blurred := intern.Slot(&h.values, int(h.ValueID(v)))
			if *blurred == 0 {
				*blurred = value.Blur(v, func(value.Name) uint64 { return 0 })
			}
			*known += *blurred
		}
		*known = value.Mix(*known)
	}
	return *known
}

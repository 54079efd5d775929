package symmetry

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// A trial looks at a call in a mirror: with its names renamed. Many calls have the same few values, and each is tried in the same
// orders, so renamed values are kept. And a call that has passed in every order has shown the same of each of its images.

// mirrors is what one worker has kept of its trials.
type mirrors struct {
	renamings intern.Table // → their numbers
	images    map[mirroring]image
	passed    map[signature]bool
}

// A mirroring is a value with the number of a renaming.
type mirroring struct {
	value    any
	renaming word
}

// An image is a renamed value with its value.Key.
type image struct {
	value any
	key   string
}

// A signature is a function with all that one call gives it.
type signature struct {
	of    *core.Func
	given string
}

// maxMirrored bounds the images, and the signatures, that a worker keeps.
const maxMirrored = 1 << 16

// mirrorOf applies a trial's renaming, which keeps the numbers of rounds.
func (w *Reducer) mirrorOf(r *Renaming) func(any) image {
	m := &w.mirrors
	if m.images == nil || len(m.images) >= maxMirrored {
		m.images = map[mirroring]image{}
		m.renamings.Reset()
	}
	key := []word{word(bit(r.watch != nil))}
	for _, indices := range r.Peers {
		key = append(key, word(len(indices)))
		for _, index := range indices {
			key = append(key, word(index))
		}
	}
	number, _ := m.renamings.Add(key, word(m.renamings.Len))
	images := m.images // which go with that number
	return func(v any) image {
		renamed, ok := images[mirroring{v, number}]
		if !ok && v != nil {
			renamed.value = r.Apply(w.prog, v, w.RoundWatch())
			renamed.key = value.Key(renamed.value)
			images[mirroring{v, number}] = renamed
		}
		return renamed
	}
}

// A Call is what one of the author's functions is given.
type Call struct {
	Args  [core.MaxArgs]any
	Heard []counts.Entry // of a tally, in order
}

func (c Call) names() []value.Name {
	return value.Names(append(lo.Map(c.Heard, func(e counts.Entry, _ int) any { return e.Value }), c.Args[:]...)...)
}

// in is c as a mirror shows it, with a key that no other call of its function has.
func (c Call) in(mirror func(any) image) (Call, string) {
	type keyed struct {
		image
		copies counts.Form
	}
	heard := lo.Map(c.Heard, func(e counts.Entry, _ int) keyed { return keyed{mirror(e.Value), e.Copies} })
	slices.SortFunc(heard, func(a, b keyed) int { return strings.Compare(a.key, b.key) })
	key := make([]byte, 0, 512)
	for i, arg := range c.Args {
		renamed := mirror(arg)
		c.Args[i], key = renamed.value, append(key, renamed.key...)
	}
	c.Heard = make([]counts.Entry, len(heard))
	for i, e := range heard {
		c.Heard[i], key = counts.Entry{Value: e.value, Copies: e.copies}, binary.AppendUvarint(append(key, e.key...), uint64(e.copies.Value))
	}
	return c, string(key)
}

// A Mirror is a world under a renaming.
type Mirror struct {
	World  []word
	Watch  *value.Watch // that its names carry, or nil for the usual one
	Rename func(any) any
}

// mirrored is a world in which only the peers that fields hold are renamed.
func (w *Reducer) mirrored(world []word, r Renaming) Mirror {
	r.Peers = slices.Clone(r.Peers)
	for role := range r.Peers {
		if w.Peers[role] != Permuted {
			r.Peers[role] = nil
		}
	}
	mirror := w.mirrorOf(&r)
	return Mirror{w.rename(nil, world, &r), r.watch, func(v any) any { return mirror(v).value }}
}

// pass notes that some calls need no trial in each order.
func (m *mirrors) pass(calls []signature) {
	if m.passed == nil || len(m.passed) >= maxMirrored {
		m.passed = map[signature]bool{}
	}
	for _, call := range calls {
		m.passed[call] = true
	}
}

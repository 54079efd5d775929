package symmetry

import (
	"slices"
	"strings"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

// A trial looks at a call in a mirror: with its names renamed. Many calls have the same few values, and each is tried in the same
// orders, so values are numbered and their images kept. No image of a call is made twice, and a call that has passed in every order
// has shown the same of each of its images.

// mirrors is what one worker has kept of its trials.
type mirrors struct {
	values    intern.Numbering
	keys      []string       // by value: its value.Key, or "" until that is needed
	names     [][]value.Name // by value, or nil likewise
	renamings intern.Table   // → their numbers
	images    intern.Table   // a value and a renaming → a value
	made      intern.Table   // the signature of each call that is known to give its result → a place in passed
	passed    []bool         // whether the call has passed in every order

	key []word
}

// maxMirrored bounds the images, and the signatures, that a worker keeps from one trial to the next.
const maxMirrored = 1 << 16

func (m *mirrors) makeRoom() {
	if len(m.values.Values)+m.images.Len >= maxMirrored || m.made.Len >= 2*maxMirrored {
		*m = mirrors{}
	}
}

func (m *mirrors) keyOf(v word) string {
	key := intern.Slot(&m.keys, int(v))
	if *key == "" {
		*key = value.Key(m.values.Values[v])
	}
	return *key
}

// mirrorOf applies a trial's renaming, which keeps the numbers of rounds, to numbered values.
func (w *Reducer) mirrorOf(r *Renaming) func(word) word {
	m := &w.mirrors
	m.key = append(m.key[:0], word(bit(r.watch != nil)))
	for _, indices := range r.Peers {
		m.key = append(m.key, word(len(indices)))
		for _, index := range indices {
			m.key = append(m.key, word(index))
		}
	}
	number, _ := m.renamings.Add(m.key, word(m.renamings.Len))
	return func(v word) word {
		key := [2]word{v, number}
		image, ok := m.images.Get(key[:])
		if !ok {
			image, _ = m.images.Add(key[:], m.values.Of(r.Apply(w.prog, m.values.Values[v], w.RoundWatch())))
		}
		return image
	}
}

// A Call is what one of the author's functions is given.
type Call struct {
	Args  [core.MaxArgs]any
	Heard []counts.Entry // of a tally, in order
}

// A signature is a call with its function and its result, by their numbers.
type signature struct {
	of, result word
	args       []word
	heard      []copies
}

type copies struct {
	of   word
	form counts.Form
}

func (m *mirrors) signatureOf(f *core.Func, c Call, result any) signature {
	s := signature{of: m.values.Of(f), result: m.values.Of(result), heard: make([]copies, len(c.Heard))}
	given := len(c.Args)
	for given > 0 && c.Args[given-1] == nil {
		given--
	}
	for _, arg := range c.Args[:given] {
		s.args = append(s.args, m.values.Of(arg))
	}
	for i, e := range c.Heard {
		s.heard[i] = copies{m.values.Of(e.Value), e.Copies}
	}
	return s
}

// imageOf is a signature as a mirror shows it.
func (m *mirrors) imageOf(s signature, mirror func(word) word) signature {
	s.result, s.args, s.heard = mirror(s.result), slices.Clone(s.args), slices.Clone(s.heard)
	for i, arg := range s.args {
		s.args[i] = mirror(arg)
	}
	for i, c := range s.heard {
		s.heard[i].of = mirror(c.of)
	}
	slices.SortFunc(s.heard, func(a, b copies) int { return strings.Compare(m.keyOf(a.of), m.keyOf(b.of)) })
	return s
}

// gives makes a call, and reports whether the result is that of its signature.
func (m *mirrors) gives(s signature, call func(Call) any) bool {
	c := Call{Heard: make([]counts.Entry, len(s.heard))}
	for i, arg := range s.args {
		c.Args[i] = m.values.Values[arg]
	}
	for i, heard := range s.heard {
		c.Heard[i] = counts.Entry{Value: m.values.Values[heard.of], Copies: heard.form}
	}
	return call(c) == m.values.Values[s.result]
}

// words is a key that no other signature has. It lasts until the next call of m.
func (m *mirrors) words(s signature) []word {
	m.key = append(append(m.key[:0], s.of, s.result, word(len(s.args))), s.args...)
	for _, c := range s.heard {
		m.key = append(m.key, c.of, word(c.form.Value), word(c.form.Value>>32))
	}
	return m.key
}

// note takes it as known that a call gives its result, and returns its place in m.passed.
func (m *mirrors) note(s signature) word {
	at, fresh := m.made.Add(m.words(s), word(m.made.Len))
	if fresh {
		m.passed = append(m.passed, false)
	}
	return at
}

// namesIn lists the names that a call is given.
func (m *mirrors) namesIn(s signature) (all []value.Name) {
	take := func(v word) {
		names := intern.Slot(&m.names, int(v))
		if *names == nil {
			*names = value.Names(m.values.Values[v])
		}
		all = append(all, *names...)
	}
	for _, c := range s.heard {
		take(c.of)
	}
	for _, arg := range s.args {
		take(arg)
	}
	return all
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
	return Mirror{w.rename(nil, world, &r), r.watch, func(v any) any { return r.Apply(w.prog, v, w.RoundWatch()) }}
}

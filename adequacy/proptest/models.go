package proptest

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"

	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

// Drawn is an input or a Byzantine domain that is drawn anew for each test case.
type Drawn struct {
	channel string
	domain  func(t *rapid.T) []any
	input   func(t *rapid.T, p *graph.Program) sync.Setting
}

// Input draws a few of values for each test case, and gives each good node one of them. Nodes then often
// hold equal values, as they must for a quorum to form.
func Input[T comparable](name string, values *rapid.Generator[T]) Drawn {
	return Drawn{input: func(t *rapid.T, p *graph.Program) sync.Setting {
		input, err := p.InputNamed(name)
		if err != nil {
			t.Fatal(err)
		}
		good := p.Roles[input.Role].Good()
		pool := rapid.SliceOfN(values, 2, max(2, good)).Draw(t, name+" values")
		return sync.WithInput(name, rapid.SliceOfN(rapid.SampledFrom(pool), good, good).Draw(t, name)...)
	}}
}

// Forged has Byzantine nodes forge, on a channel, a few of values and a few of the messages that good
// nodes send there. The protocol then needs no domain of its own for that channel.
func Forged[M comparable](channel string, values *rapid.Generator[M]) Drawn {
	return Drawn{channel: channel, domain: func(t *rapid.T) []any {
		return value.Box(rapid.SliceOfN(values, 1, 2).Draw(t, channel))
	}}
}

// Models draws p at a size that it tolerates, with the inputs and domains of opts.Drawn. It shrinks
// to the fewest nodes, and keeps f and b as high as it can, since faults are what break protocols.
func Models(p sync.AnyProtocol, opts Options) *rapid.Generator[sync.AnyModel] {
	return rapid.Custom(func(t *rapid.T) sync.AnyModel {
		d := &draft{t, p, slices.Clone(opts.Settings)}
		domains := map[string][]any{}
		for _, drawn := range opts.Drawn {
			if drawn.domain != nil {
				domains[drawn.channel] = drawn.domain(t)
				d.settings = append(d.settings, sync.WithDomain(drawn.channel, domains[drawn.channel]...))
			}
		}
		m := d.sized(opts.MinN, opts.MaxN)
		for _, drawn := range opts.Drawn {
			if drawn.input != nil {
				m = d.with(drawn.input(t, graph.Open(m)))
			}
		}
		for _, drawn := range opts.Drawn {
			if drawn.domain != nil {
				m = d.with(sync.WithDomain(drawn.channel, slices.Concat(sent(t, m, opts.length(m), drawn.channel), domains[drawn.channel])...))
			}
		}
		return m
	})
}

// A draft is a protocol with the settings that have been drawn so far.
type draft struct {
	t        *rapid.T
	protocol sync.AnyProtocol
	settings []sync.Setting
}

func (d *draft) with(more ...sync.Setting) sync.AnyModel {
	d.settings = append(d.settings, more...)
	m, err := d.protocol.BuildAny(d.settings...)
	if err != nil {
		d.t.Fatal(err)
	}
	return m
}

func (d *draft) sized(minN, maxN int) sync.AnyModel {
	if minN == 0 && maxN == 0 {
		rapid.Bool().Draw(d.t, "") // a generator must draw something
		return d.with()
	}
	if minN = cmp.Or(minN, 1); minN < 1 || maxN < minN {
		d.t.Fatalf("MinN is %d and MaxN is %d, but they need 1 ≤ MinN ≤ MaxN", minN, maxN)
	}
	size := netwk.Size{N: rapid.IntRange(minN, maxN).Draw(d.t, "n")}
	d.settings = slices.Insert(d.settings, 0, sync.WithSize(size.N, sync.Default, sync.Default))
	most := graph.Open(d.with()).Roles[0]
	if most.N != size.N {
		d.t.Fatalf("Settings give %s n = %d, so MaxN cannot vary it; leave one of them out", most.Name, most.N)
	}
	size.F = most.F - rapid.IntRange(0, most.F).Draw(d.t, "f below the most")
	size.B = min(most.B, size.F)
	size.B -= rapid.IntRange(0, size.B).Draw(d.t, "b below the most")
	return d.with(sync.WithSize(size.N, size.F, size.B))
}

// maxCopied is the most messages of good nodes that join a drawn domain.
const maxCopied = 6

// sent lists distinct messages that good nodes send on a channel, or on its copies, in a few runs. A forgery
// does harm by passing for one of these, which a value drawn from a large type never would.
func sent(t *rapid.T, m sync.AnyModel, k int, channel string) (messages []any) {
	system, err := async.New(m, k)
	if err != nil {
		t.Fatal(err)
	}
	rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, channel+" seed"), 0))
	for _, scheduler := range async.Schedulers() {
		if err := system.Run(scheduler, rng); err != nil {
			t.Fatal(err)
		}
		for _, l := range system.Trace().Labels() {
			on := l.Channel == channel || strings.HasPrefix(l.Channel, channel+"#")
			if on && l.Kind == async.KindSend && len(messages) < maxCopied && !slices.Contains(messages, l.Value) {
				messages = append(messages, l.Value)
			}
		}
	}
	return messages
}

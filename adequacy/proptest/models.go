package proptest

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

// Drawn is an input or a Byzantine domain that is drawn anew for each test case. Whenever anything is
// drawn, Byzantine nodes also forge a few of the messages that good nodes send on the same channel.
type Drawn struct {
	domain func(t *rapid.T) sync.Setting
	input  func(t *rapid.T, p *core.Program) sync.Setting
}

// Input draws a few of values for each test case, and gives each good node one of them. Nodes then often
// hold equal values, as they must for a quorum to form.
func Input[T comparable](name string, values *rapid.Generator[T]) Drawn {
	return Drawn{input: func(t *rapid.T, p *core.Program) sync.Setting {
		input, err := p.InputNamed(name)
		if err != nil {
			t.Fatal(err)
		}
		good := p.Roles[input.Role].Good()
		pool := rapid.SliceOfN(values, 2, max(2, good)).Draw(t, name+" values")
		return sync.WithInput(name, rapid.SliceOfN(rapid.SampledFrom(pool), good, good).Draw(t, name)...)
	}}
}

// Forged draws from values the few that Byzantine nodes forge on a channel. The protocol then needs
// no domain of its own there.
func Forged[M comparable](channel string, values *rapid.Generator[M]) Drawn {
	return Drawn{domain: func(t *rapid.T) sync.Setting {
		return sync.WithDomain(channel, rapid.SliceOfN(values, 1, 2).Draw(t, channel)...)
	}}
}

// Models draws p at a size that it tolerates, with the inputs and domains of opts.Drawn. It shrinks
// to the fewest nodes, and keeps f and b as high as it can, since faults are what break protocols.
func Models(p sync.AnyProtocol, opts Options) *rapid.Generator[sync.AnyModel] {
	return models(p, opts, func(*draft) {})
}

// models shows each draft to note, once it is done.
func models(p sync.AnyProtocol, opts Options, note func(*draft)) *rapid.Generator[sync.AnyModel] {
	return rapid.Custom(func(t *rapid.T) sync.AnyModel {
		d := &draft{t: t, protocol: p, settings: slices.Clone(opts.Settings)}
		defer note(d)
		for _, drawn := range opts.Drawn {
			if drawn.domain != nil {
				d.settings = append(d.settings, drawn.domain(t))
			}
		}
		m := d.sized(opts.MinN, opts.MaxN)
		for _, drawn := range opts.Drawn {
			if drawn.input != nil {
				m = d.with(drawn.input(t, d.prog))
			}
		}
		if len(opts.Drawn) > 0 && len(d.prog.Domains()) > 0 {
			m = d.with(widened(t, m, d.prog.Steps, opts.length(m))...)
		}
		return m
	})
}

// A draft is a protocol with the settings that have been drawn so far.
type draft struct {
	t        *rapid.T
	protocol sync.AnyProtocol
	settings []sync.Setting
	prog     *core.Program // as last built
	first    int           // the least n in the range that tolerates a fault, up to its own
	eased    bool          // whether f or b is below the most
}

func (d *draft) with(more ...sync.Setting) sync.AnyModel {
	d.settings = append(d.settings, more...)
	m, err := d.protocol.BuildAny(d.settings...)
	if err != nil {
		d.t.Fatal(err)
	}
	d.prog = core.Open(m)
	return m
}

func (d *draft) sized(minN, maxN int) sync.AnyModel {
	if minN == 0 && maxN == 0 {
		rapid.Bool().Draw(d.t, "") // a generator must draw something
		return d.with()
	}
	minN = cmp.Or(minN, 1)
	if minN < 1 || maxN < minN {
		d.t.Fatalf("MinN is %d and MaxN is %d, but they need 1 ≤ MinN ≤ MaxN", minN, maxN)
	}
	size := netwk.Size{N: rapid.IntRange(minN, maxN).Draw(d.t, "n")}
	d.settings = slices.Insert(d.settings, 0, sync.WithSize(size.N, sync.Default, sync.Default))
	d.with()
	most := d.prog.Roles[0]
	if most.N != size.N || most.Weights != nil {
		d.t.Fatalf("Settings give %s n = %d, so MaxN cannot vary it; leave one of them out", most.Name, most.N)
	}
	size.F = most.F - rapid.IntRange(0, most.F).Draw(d.t, "f below the most")
	size.B = min(most.B, size.F)
	size.B -= rapid.IntRange(0, size.B).Draw(d.t, "b below the most")
	for d.eased, d.first = size != most.Size, minN; d.first < size.N && !d.eased; d.first++ {
		m, err := d.protocol.BuildAny(slices.Concat([]sync.Setting{sync.WithSize(d.first, sync.Default, sync.Default)}, d.settings[1:])...)
		if err == nil && core.Open(m).Roles[0].F > 0 {
			break
		}
	}
	return d.with(sync.WithSize(size.N, size.F, size.B))
}

// maxCopied is the most messages of good nodes that join a domain.
const maxCopied = 6

// widened adds to each declared domain some messages that good nodes send in a few runs. A forgery does
// harm by passing for one of these, which a value that was drawn apart from them hardly ever would.
func widened(t *rapid.T, m sync.AnyModel, steps []core.Step, k int) (settings []sync.Setting) {
	system, err := async.New(m, k)
	if err != nil {
		t.Fatal(err)
	}
	rng, sent := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed of the copied messages"), 0)), map[string][]any{}
	for _, scheduler := range async.Schedulers() {
		if err := system.Run(scheduler, rng); err != nil {
			t.Fatal(err)
		}
		for _, l := range core.Open(system).Trace.Labels() {
			if known := sent[l.Channel]; l.Kind == async.KindSend && len(known) < maxCopied && !slices.Contains(known, l.Value) {
				sent[l.Channel] = append(known, l.Value)
			}
		}
	}
	for _, step := range steps {
		if step.Declared && step.Wrap == nil && len(value.Holds(step.Content)) == 0 {
			settings = append(settings, sync.WithDomain(step.Name, slices.Concat(sent[step.Name], step.Contents)...))
		}
	}
	return settings
}

package proptest

import (
	"cmp"
	"reflect"
	"slices"

	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

// Sizes draws any valid size with at most maxN nodes. It shrinks to one node and no faults.
func Sizes(maxN int) *rapid.Generator[netwk.Size] {
	return rapid.Custom(func(t *rapid.T) netwk.Size {
		n := rapid.IntRange(1, maxN).Draw(t, "n")
		f := rapid.IntRange(0, n).Draw(t, "f")
		return netwk.Size{N: n, F: f, B: rapid.IntRange(0, f).Draw(t, "b")}
	})
}

// Values draws any value of a type that a node may hold, with Option, List and Set. It shrinks to the zero value.
func Values[T comparable]() *rapid.Generator[T] {
	return rapid.Custom(func(t *rapid.T) T {
		if err := value.Validate(reflect.TypeFor[T]()); err != nil {
			t.Fatal(err)
		}
		rapid.Bool().Draw(t, "") // a generator must draw something, and struct{} needs nothing
		return drawValue(t, reflect.TypeFor[T]()).(T)
	})
}

func drawValue(t *rapid.T, of reflect.Type) any {
	var v any
	var parts []any
	switch kind, elem := value.KindOf(of); kind {
	case value.Bool:
		v = rapid.Bool().Draw(t, "")
	case value.Int:
		v = rapid.Int64().Draw(t, "")
	case value.Uint:
		v = rapid.Uint64().Draw(t, "")
	case value.String:
		v = rapid.String().Draw(t, "")
	case value.Struct, value.Array:
		for _, part := range value.PartTypes(of) {
			parts = append(parts, drawValue(t, part))
		}
	case value.OptionKind:
		if rapid.Bool().Draw(t, "") {
			parts = append(parts, drawValue(t, elem))
		}
	default:
		for range rapid.IntRange(0, 3).Draw(t, "") {
			parts = append(parts, drawValue(t, elem))
		}
	}
	if v == nil {
		return value.Compose(of, parts)
	}
	return reflect.ValueOf(v).Convert(of).Interface()
}

// Drawn is an input or a Byzantine domain that is drawn anew for each test case.
type Drawn struct {
	domain func(t *rapid.T) sync.Setting
	input  func(t *rapid.T, p *graph.Program) sync.Setting
}

// Input draws each good node's value of a declared input from values.
func Input[T comparable](name string, values *rapid.Generator[T]) Drawn {
	return Drawn{input: func(t *rapid.T, p *graph.Program) sync.Setting {
		input, err := p.InputNamed(name)
		if err != nil {
			t.Fatal(err)
		}
		good := p.Roles[input.Role].Good()
		return sync.WithInput(name, rapid.SliceOfN(values, good, good).Draw(t, name)...)
	}}
}

// Forged draws from values the few that Byzantine nodes forge on a channel. The protocol then needs
// no domain of its own there.
func Forged[M comparable](channel string, values *rapid.Generator[M]) Drawn {
	return Drawn{domain: func(t *rapid.T) sync.Setting {
		return sync.WithDomain(channel, rapid.SliceOfN(values, 1, 4).Draw(t, channel)...)
	}}
}

// Models draws p at a size that it tolerates, with the inputs and domains of opts.Drawn. It shrinks
// to the fewest nodes, and keeps f and b as high as it can, since faults are what break protocols.
func Models(p sync.AnyProtocol, opts Options) *rapid.Generator[sync.AnyModel] {
	return rapid.Custom(func(t *rapid.T) sync.AnyModel {
		settings := slices.Clone(opts.Settings)
		build := func(more ...sync.Setting) sync.AnyModel {
			settings = append(settings, more...)
			m, err := p.BuildAny(settings...)
			if err != nil {
				t.Fatal(err)
			}
			return m
		}
		for _, d := range opts.Drawn {
			if d.domain != nil {
				settings = append(settings, d.domain(t))
			}
		}
		size := graph.Open(build()).Roles[0].Size
		if opts.MaxN == 0 {
			rapid.Bool().Draw(t, "") // a generator must draw something
		} else {
			size.N = rapid.IntRange(cmp.Or(opts.MinN, 1), opts.MaxN).Draw(t, "n")
			most := graph.Open(build(sync.WithSize(size.N, sync.Default, sync.Default))).Roles[0].Size
			size.F = most.F - rapid.IntRange(0, most.F).Draw(t, "f below the most")
			size.B = min(most.B, size.F)
			size.B -= rapid.IntRange(0, size.B).Draw(t, "b below the most")
		}
		m := build(sync.WithSize(size.N, size.F, size.B))
		for _, d := range opts.Drawn {
			if d.input != nil {
				m = build(d.input(t, graph.Open(m)))
			}
		}
		return m
	})
}

type source struct{ t *rapid.T }

func (s source) IntN(n int) int { return rapid.IntRange(0, n-1).Draw(s.t, "") }

// Traces draws a run of m with up to k iterations: its inputs, its schedule and what is forged. It
// shrinks to one iteration in which every message arrives and none is forged.
func Traces(m sync.AnyModel, k int) *rapid.Generator[*async.Trace] {
	return rapid.Custom(func(t *rapid.T) *async.Trace {
		system, err := async.New(m, rapid.IntRange(1, k).Draw(t, "k"))
		if err == nil {
			err = system.Run(rapid.SampledFrom(async.Schedulers()).Draw(t, "scheduler"), source{t})
		}
		if err != nil {
			t.Fatal(err)
		}
		return system.Trace()
	})
}

package proptest

import (
	"reflect"

	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/async"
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

// Values draws any value of a type that a node may hold, with Option, List, Set and Dict. It shrinks to the zero value.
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
	case value.RoundKind, value.PeerKind:
		parts = []any{0} // no other exists outside a run
	case value.CertKind:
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

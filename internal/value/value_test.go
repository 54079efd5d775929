package value_test

import (
	"bytes"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lockstep/lockstep/adequacy/proptest"
	"github.com/lockstep/lockstep/internal/dev/seeded"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

func TestMain(m *testing.M) { seeded.Main(m, 300) }

type everything struct {
	Flag   bool
	Small  int8
	Big    uint64
	Text   string
	Pair   [2]int
	Nested sync.Option[sync.Option[string]]
	List   sync.List[sync.Option[int]]
	Set    sync.Set[struct{ A, B bool }]
}

func throughJSON(t require.TestingT, v any) any {
	data, err := json.Marshal(value.Encode(v))
	require.NoError(t, err)
	return decodeJSON(t, string(data))
}

func decodeJSON(t require.TestingT, text string) (tree any) {
	decoder := json.NewDecoder(bytes.NewBufferString(text))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(&tree))
	return tree
}

func TestValuesSurviveEncodingAndPrinting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := proptest.Values[everything]().Draw(t, "v")
		v.Text += rapid.SampledFrom([]string{"", "\xff", "\x00", ", }"}).Draw(t, "tail")
		decoded, err := value.Decode(reflect.TypeOf(v), throughJSON(t, v))
		require.NoError(t, err)
		require.True(t, decoded == v)
		packed, err := cbor.Marshal(value.Pack(v))
		require.NoError(t, err)
		var tree any
		require.NoError(t, cbor.Unmarshal(packed, &tree))
		decoded, err = value.Unpack(reflect.TypeOf(v), tree)
		require.NoError(t, err)
		require.True(t, decoded == v)
		parsed, err := value.ParseList(reflect.TypeOf(v), value.Join([]any{v, v}), nil)
		require.NoError(t, err)
		require.True(t, slices.Equal(parsed, []any{v, v}))
	})
}

func TestKeysAreEqualExactlyWhenValuesAre(t *testing.T) {
	type short struct {
		A, B string
		C    sync.List[string]
	}
	text := rapid.StringOfN(rapid.RuneFrom([]rune{0, 1}), 0, 2, -1)
	gen := rapid.Custom(func(t *rapid.T) short {
		return short{text.Draw(t, "a"), text.Draw(t, "b"), sync.ListOf(rapid.SliceOfN(text, 0, 2).Draw(t, "c")...)}
	})
	rapid.Check(t, func(t *rapid.T) {
		a, b := gen.Draw(t, "a"), gen.Draw(t, "b")
		require.Equal(t, a == b, strings.HasPrefix(value.Key(a), value.Key(b)))
		require.Equal(t, strings.Compare(a.A, b.A), value.Compare(a.A, b.A))
	})
	for _, v := range []any{false, struct{}{}, sync.Set[bool]{}, sync.None[bool](), "", uint(0)} {
		require.Less(t, value.Key(value.Idle{}), value.Key(v))
		require.False(t, strings.HasPrefix(value.Key(v), value.Key(value.Idle{})))
	}
	require.Equal(t, []int8{-3, 0, 2}, slices.Collect(sync.SetOf[int8](2, -3, 0, 2).All()))
}

func TestDecodeRefusesNearMisses(t *testing.T) {
	type pair struct {
		A int8
		B sync.Option[bool]
	}
	for _, text := range []string{
		`null`, `{"A":1}`, `{"A":1,"B":"None","C":1}`, `{"A":128,"B":"None"}`, `{"A":1.5,"B":"None"}`,
		`{"A":"1","B":"None"}`, `{"A":1,"B":null}`, `{"A":1,"B":{"Some":1}}`, `{"A":1,"b":"None"}`,
	} {
		_, err := value.Decode(reflect.TypeFor[pair](), decodeJSON(t, text))
		require.ErrorContains(t, err, "is not a value of type", text)
	}
	one, none := uint64(1), []any{}
	for _, tree := range []any{
		nil, []any{one}, []any{one, none, none}, []any{uint64(128), none}, []any{uint64(1<<64 - 1), none}, []any{1.5, none},
		[]any{[]byte{1}, none}, []any{one, nil}, []any{one, []any{one}}, []any{one, []any{true, true}}, []any{true, none},
	} {
		_, err := value.Unpack(reflect.TypeFor[pair](), tree)
		require.ErrorContains(t, err, "is not a value of type", "%v", tree)
	}
}

func TestDomainsOfFiniteTypes(t *testing.T) {
	u := &value.Universe{Limit: value.MaxDomain}
	domain, ok := u.Domain(reflect.TypeFor[struct {
		A sync.Option[bool]
		B [2]bool
	}]())
	require.True(t, ok)
	require.Len(t, domain, 12)
	for _, infinite := range []reflect.Type{reflect.TypeFor[int](), reflect.TypeFor[sync.Option[string]](), reflect.TypeFor[[40]bool]()} {
		_, ok := u.Domain(infinite)
		require.False(t, ok)
	}
}

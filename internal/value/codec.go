package value

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"unicode/utf8"

	"github.com/samber/lo"
)

// Encode turns v into the plain tree that traces and cluster files hold. A struct
// is a map by field name; an array, List or Set is a list; None is "None" and Some v is {"Some": v};
// a string that is not UTF-8 is {"hex": its bytes}. A Round is its number, and a Peer its index,
// or −1 for nobody. No value encodes as null.
func Encode(v any) any {
	if IsIdle(v) {
		return map[string]any{"idle": true}
	}
	r := reflect.ValueOf(v)
	switch kind, _ := KindOf(r.Type()); kind {
	case Bool:
		return r.Bool()
	case Int:
		return r.Int()
	case Uint:
		return r.Uint()
	case String:
		if !utf8.ValidString(r.String()) {
			return map[string]any{"hex": hex.EncodeToString([]byte(r.String()))}
		}
		return r.String()
	case RoundKind, PeerKind:
		if kind == PeerKind {
			return int64(nameOf(v).Number - 1)
		}
		return int64(nameOf(v).Number)
	case Struct:
		fields := make(map[string]any, r.NumField())
		for i, part := range Parts(v) {
			fields[r.Type().Field(i).Name] = Encode(part)
		}
		return fields
	case OptionKind, CertKind:
		if parts := Parts(v); len(parts) == 1 {
			return map[string]any{"Some": Encode(parts[0])}
		}
		return "None"
	default:
		return lo.Map(Parts(v), func(part any, _ int) any { return Encode(part) })
	}
}

// Decode is the inverse of Encode. It refuses any tree that is not exactly a value of type t.
func Decode(t reflect.Type, tree any) (any, error) {
	out := reflect.New(t).Elem()
	fields, isMap := tree.(map[string]any)
	switch kind, elem := KindOf(t); kind {
	case Bool:
		if b, ok := tree.(bool); ok {
			out.SetBool(b)
			return out.Interface(), nil
		}
	case Int:
		if n, err := strconv.ParseInt(digits(tree), 10, t.Bits()); err == nil {
			out.SetInt(n)
			return out.Interface(), nil
		}
	case RoundKind, PeerKind:
		if n, err := strconv.Atoi(digits(tree)); err == nil {
			if kind == PeerKind {
				n++
			}
			if isNumber(n) {
				return Compose(t, []any{n}), nil
			}
		}
	case Uint:
		text, quoted := tree.(string) // TOML has no integer past int64
		if n, err := strconv.ParseUint(cmp.Or(digits(tree), text), 10, t.Bits()); err == nil && (!quoted || n > math.MaxInt64) {
			out.SetUint(n)
			return out.Interface(), nil
		}
	case String:
		s, ok := tree.(string)
		if text, isText := fields["hex"].(string); isText && len(fields) == 1 {
			raw, err := hex.DecodeString(text)
			s, ok = string(raw), err == nil
		}
		if ok {
			out.SetString(s)
			return out.Interface(), nil
		}
	case Struct:
		if isMap && len(fields) == t.NumField() {
			for i := range t.NumField() {
				field := t.Field(i)
				v, err := Decode(field.Type, fields[field.Name])
				if err != nil {
					return nil, fmt.Errorf("field %s: %w", field.Name, err)
				}
				out.Field(i).Set(reflect.ValueOf(v))
			}
			return out.Interface(), nil
		}
	case OptionKind, CertKind:
		if s, _ := tree.(string); s == "None" {
			return out.Interface(), nil
		}
		if inner, ok := fields["Some"]; ok && len(fields) == 1 {
			return decodeItems(t, elem, []any{inner})
		}
	case Array, ListKind, SetKind:
		if items, ok := tree.([]any); ok && (kind != Array || len(items) == t.Len()) {
			return decodeItems(t, elem, items)
		}
	}
	return nil, fmt.Errorf("%.60q is not a value of type %s", fmt.Sprint(tree), TypeName(t))
}

func decodeItems(t, elem reflect.Type, items []any) (any, error) {
	parts, err := lo.MapErr(items, func(item any, _ int) (any, error) { return Decode(elem, item) })
	if err != nil {
		return nil, err
	}
	return Compose(t, parts), nil
}

// isNumber reports whether a Round or a Peer from outside may have the number n. The bound leaves room to count on from it.
func isNumber(n int) bool { return n >= 0 && n <= math.MaxInt>>8 }

// digits spells an integer as the JSON and TOML decoders deliver it, and anything else as "".
func digits(tree any) string {
	switch n := tree.(type) {
	case json.Number:
		return string(n)
	case int64:
		return strconv.FormatInt(n, 10)
	}
	return ""
}

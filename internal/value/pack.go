package value

import (
	"fmt"
	"reflect"

	"github.com/samber/lo"
)

// Pack turns v into the compact tree that nodes exchange and store as CBOR: a string is its bytes, and a
// struct, array or container is the list of its parts. Unlike Encode's, it has no field names, so both
// sides must have the type with the same Signature.
func Pack(v any) any {
	if IsIdle(v) {
		return nil
	}
	r := reflect.ValueOf(v)
	switch r.Kind() {
	case reflect.String:
		return []byte(r.String())
	case reflect.Struct, reflect.Array:
		return lo.Map(Parts(v), func(part any, _ int) any { return Pack(part) })
	}
	return Encode(v)
}

// Unpack is the inverse of Pack. It refuses any tree that is not exactly a value of type t.
func Unpack(t reflect.Type, tree any) (any, error) {
	v := reflect.New(t).Elem()
	if !unpack(v, tree) {
		return nil, fmt.Errorf("the data is not a value of type %s", TypeName(t))
	}
	return v.Interface(), nil
}

func unpack(into reflect.Value, tree any) bool {
	kind, elem := KindOf(into.Type())
	switch tree := tree.(type) {
	case bool:
		if kind == Bool {
			into.SetBool(tree)
			return true
		}
	case int64:
		if kind == Int && !into.OverflowInt(tree) {
			into.SetInt(tree)
			return true
		}
	case uint64:
		if kind != Uint {
			return tree < 1<<63 && unpack(into, int64(tree))
		}
		into.SetUint(tree)
		return !into.OverflowUint(tree)
	case []byte:
		if kind == String {
			into.SetString(string(tree))
			return true
		}
	case []any:
		return unpackParts(into, kind, elem, tree)
	}
	return false
}

func unpackParts(into reflect.Value, kind Kind, elem reflect.Type, trees []any) bool {
	part := into.Index
	switch {
	case (kind == RoundKind || kind == PeerKind) && len(trees) == 1:
		n, err := Unpack(elem, trees[0])
		if err != nil || !isNumber(n.(int)) {
			return false
		}
		into.Addr().Interface().(filler).fill([]any{n})
		return true
	case kind == Array && len(trees) == into.Len():
	case kind == Struct && len(trees) == into.NumField():
		part = into.Field
	case (kind == OptionKind || kind == CertKind) && len(trees) <= 1 || kind == ListKind || kind == SetKind:
		items := make([]any, len(trees))
		for i, tree := range trees {
			var err error
			if items[i], err = Unpack(elem, tree); err != nil {
				return false
			}
		}
		into.Addr().Interface().(filler).fill(items)
		return true
	default:
		return false
	}
	for i, tree := range trees {
		if !unpack(part(i), tree) {
			return false
		}
	}
	return true
}

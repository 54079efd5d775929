package value

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"reflect"
)

// Compare is a total order on the values of one type. It depends on their content alone.
func Compare[T comparable](a, b T) int {
	if a == b {
		return 0
	}
	if IsIdle(a) || IsIdle(b) {
		if IsIdle(a) {
			return -1
		}
		return 1
	}
	if x, ok := any(a).(int); ok {
		return cmp.Compare(x, any(b).(int))
	}
	if x, ok := any(a).(bool); ok {
		if x {
			return 1
		}
		return -1
	}
	var left, right [48]byte
	return bytes.Compare(appendContent(left[:0], a), appendContent(right[:0], b))
}

// Key encodes v so that, within one type and Idle, keys are equal when values are and sort as Compare does.
func Key(v any) string { return string(AppendKey(nil, v)) }

// AppendKey appends Key(v). No key is a prefix of another key of the same type. It panics on a value
// that Validate refuses, because two such values could share a key.
func AppendKey(key []byte, v any) []byte {
	if IsIdle(v) {
		return append(key, 0)
	}
	return appendContent(append(key, 1), v)
}

func appendContent(key []byte, v any) []byte {
	r := reflect.ValueOf(v)
	switch kind, _ := KindOf(r.Type()); kind {
	case Bool:
		if r.Bool() {
			return append(key, 1)
		}
		return append(key, 0)
	case Int:
		return binary.BigEndian.AppendUint64(key, uint64(r.Int())^1<<63)
	case Uint:
		return binary.BigEndian.AppendUint64(key, r.Uint())
	case String:
		for _, c := range []byte(r.String()) {
			key = append(key, c)
			if c == 0 {
				key = append(key, 1)
			}
		}
		return append(key, 0, 0)
	case Invalid:
		panic(Validate(r.Type()))
	case Struct:
		for i := range r.NumField() {
			if !r.Field(i).CanInterface() {
				panic(Validate(r.Type()))
			}
			key = AppendKey(key, r.Field(i).Interface())
		}
	default:
		for _, part := range Parts(v) {
			key = AppendKey(key, part)
		}
	}
	return append(key, 0)
}

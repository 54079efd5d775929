package value

import (
	"reflect"
	"slices"

	"github.com/samber/lo"
)

// MaxDomain is the most values that a Universe derives for a type without rounds.
const MaxDomain = 1 << 12

// A Universe derives all the values of a type.
type Universe struct {
	Rounds  []int                       // besides the zero Round
	Peers   func(role reflect.Type) int // how many a role has
	Certs   []any                       // of any types, besides the zero ones
	Limit   int
	Longest int // the most elements of a List; with 0 none is derived
	Listed  int // how often a type's own list has been used
}

// Domain lists every value of t, if t is built from bool, Option, Set, Dict, structs, arrays, Round, Peer, Cert and
// types that list their values, and has at most u.Limit of them.
func (u *Universe) Domain(t reflect.Type) ([]any, bool) { return u.domain(t, 0) }

func (u *Universe) domain(t reflect.Type, depth int) ([]any, bool) {
	if depth > 32 { // only a recursive type is this deep
		return nil, false
	}
	if all, ok := u.derive(t, depth); ok && len(all) <= u.Limit {
		return all, true
	}
	if len(CertTypes(t)) > 0 { // a list could hold none, and would hide what a liar replays
		return nil, false
	}
	list := reflect.Zero(t).MethodByName("Values")
	if !list.IsValid() || list.Type() != reflect.FuncOf(nil, []reflect.Type{reflect.SliceOf(t)}, false) {
		return nil, false
	}
	values := list.Call(nil)[0]
	all := lo.Uniq(lo.Times(values.Len(), func(i int) any { return values.Index(i).Interface() }))
	u.Listed++
	return all, len(all) > 0 && len(Names(all...)) == 0
}

func (u *Universe) derive(t reflect.Type, depth int) ([]any, bool) {
	rows := [][]any{nil}
	switch kind, elem := KindOf(t); kind {
	case Bool:
		return []any{reflect.Zero(t).Interface(), reflect.ValueOf(true).Convert(t).Interface()}, true
	case RoundKind:
		rows = lo.Chunk(Box(append([]int{0}, u.Rounds...)), 1)
	case CertKind:
		return append([]any{reflect.Zero(t).Interface()}, lo.Filter(u.Certs, func(c any, _ int) bool { return reflect.TypeOf(c) == t })...), true
	case PeerKind:
		rows = lo.Chunk(Box(lo.Range(u.Peers(Holds(t)[0])+1)), 1)
	case OptionKind:
		inner, ok := u.domain(elem, depth+1)
		rows = append(rows, lo.Chunk(inner, 1)...)
		if !ok {
			return nil, false
		}
	case SetKind:
		inner, ok := u.domain(elem, depth+1)
		if !ok || BareRounds(elem) || len(inner) > 30 || 1<<len(inner) > u.Limit {
			return nil, false // no list of rounds has enough for every set of them
		}
		for _, v := range inner {
			rows = append(rows, lo.Map(rows, func(row []any, _ int) []any { return append(slices.Clip(row), v) })...)
		}
	case ListKind:
		if u.Longest == 0 {
			return nil, false
		}
		inner, ok := u.domain(elem, depth+1)
		for length, longest := 0, rows; ok && length < u.Longest; length++ {
			ok = len(rows)+len(longest)*len(inner) <= u.Limit
			if ok {
				longest = lo.CrossJoinBy2(longest, inner, func(row []any, v any) []any { return append(slices.Clip(row), v) })
				rows = append(rows, longest...)
			}
		}
		if !ok {
			return nil, false
		}
	case Struct, Array:
		for _, part := range PartTypes(t) {
			inner, ok := u.domain(part, depth+1)
			if !ok || len(rows)*len(inner) > u.Limit {
				return nil, false
			}
			rows = lo.CrossJoinBy2(rows, inner, func(row []any, v any) []any { return append(slices.Clip(row), v) })
		}
	default:
		return nil, false
	}
	return lo.Uniq(lo.Map(rows, func(row []any, _ int) any { return Compose(t, row) })), true
}

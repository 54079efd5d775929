package value

import "reflect"

// Weight estimates the bytes that v takes beyond its type's own size. Of a list it looks only at the last element.
func Weight(v any) int {
	switch v := v.(type) {
	case nil, bool, int:
		return 0
	case string:
		return len(v)
	}
	total, r := 0, reflect.ValueOf(v)
	switch kind, _ := KindOf(r.Type()); kind {
	case String:
		return r.Len()
	case Struct, Array:
		for _, part := range Parts(v) {
			total += Weight(part)
		}
	case OptionKind, ListKind, SetKind, CertKind:
		return v.(container).weight()
	}
	return total
}

const cellBytes = 128 // with its share of the table that interns it

func (o Option[T]) weight() int { return Weight(o.value) }

func (l List[T]) weight() int {
	if l == (List[T]{}) {
		return 0
	}
	last := l.last.Value()
	return cellBytes*last.length + Weight(last.value)
}

func (s Set[T]) weight() int { return s.sorted.weight() }

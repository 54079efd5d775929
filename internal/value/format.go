package value

import (
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/samber/lo"
)

var bareWord = regexp.MustCompile(`^[A-Za-z][\w-]*$`)

// Format prints v for people: Some 2, [1, 2], {Round: 1, Value: abc}. A type's own String method
// wins. The result has no control characters.
func Format(v any) string {
	if v == nil {
		return "–"
	}
	r := reflect.ValueOf(v)
	kind, elem := KindOf(r.Type())
	if printsItself(v) {
		return Printable(fmt.Sprint(v))
	}
	switch kind {
	case RoundKind, PeerKind:
		return nameOf(v).String()
	case String:
		if s := r.String(); bareWord.MatchString(s) && s != "None" && s != "Some" {
			return s
		}
		return strconv.Quote(r.String())
	case Struct:
		var fields []string
		for i := range r.NumField() {
			if r.Field(i).CanInterface() {
				fields = append(fields, r.Type().Field(i).Name+": "+Format(r.Field(i).Interface()))
			}
		}
		return "{" + strings.Join(fields, ", ") + "}"
	case Array, ListKind:
		return "[" + Join(Parts(v)) + "]"
	case SetKind:
		members := Parts(v)
		Order(PeersListed, elem, len(members), func(i int) any { return members[i] }) // a member's String may leave out its peers
		return "{" + Join(members) + "}"
	case CertKind:
		for _, attested := range Parts(v) {
			return fmt.Sprintf("⟨%s, round %s⟩", Format(Parts(attested)[1]), Format(Parts(attested)[0]))
		}
		return "⟨⟩"
	case OptionKind:
		parts := Parts(v)
		if len(parts) == 0 {
			return "None"
		}
		inner := Format(parts[0])
		if strings.HasPrefix(inner, "Some ") {
			inner = "(" + inner + ")"
		}
		return "Some " + inner
	default:
		return fmt.Sprint(v)
	}
}

// Join formats vs with commas between them.
func Join(vs []any) string {
	return strings.Join(lo.Map(vs, func(v any, _ int) string { return Format(v) }), ", ")
}

// Abridge is Join for a heading: it leaves out the middle of a long list, and says how long that is.
func Abridge(vs []any) string {
	const most, width = 12, 120
	if len(vs) <= most {
		if text := Join(vs); len(text) <= width || len(vs) <= 3 {
			return text
		}
	}
	return fmt.Sprintf("%s, …, %s; %d values", Join(vs[:2]), Format(vs[len(vs)-1]), len(vs))
}

// Printable quotes s if it holds anything that a terminal would not show as text.
func Printable(s string) string {
	if strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(s)
	}
	return s
}

// FieldNames lists the fields of v if Format prints it field by field, and is nil otherwise.
func FieldNames(v any) []string {
	t := reflect.TypeOf(v)
	if kind, _ := KindOf(t); kind != Struct || printsItself(v) {
		return nil
	}
	return lo.Times(t.NumField(), func(i int) string { return t.Field(i).Name })
}

// printsItself leaves out containers and structs that embed one, whose String method is Format.
func printsItself(v any) bool {
	_, isContainer := v.(container)
	_, isStringer := v.(fmt.Stringer)
	return isStringer && !isContainer
}

package value

import (
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/samber/lo"
)

// ParseList reads comma-separated values of type t as Format prints them. A value in known is also
// recognised by its printed form, which is how a type with a String method gets read.
func ParseList(t reflect.Type, text string, known []any) ([]any, error) {
	return lo.MapErr(split(text), func(item string, _ int) (any, error) {
		if v, ok := lo.Find(known, func(v any) bool { return Format(v) == item }); ok {
			return v, nil
		}
		return parse(t, item)
	})
}

func parse(t reflect.Type, text string) (any, error) {
	text = strings.TrimSpace(text)
	bad := fmt.Errorf("%q is not a value of type %s", text, TypeName(t))
	if inner, ok := enclosed(text, "(", ")"); ok {
		return parse(t, inner)
	}
	out := reflect.New(t).Elem()
	switch kind, elem := KindOf(t); kind {
	case Bool:
		b, err := strconv.ParseBool(text)
		if err != nil {
			return nil, fmt.Errorf("%w: write true or false", bad)
		}
		out.SetBool(b)
	case Int:
		n, err := strconv.ParseInt(text, 10, t.Bits())
		if err != nil {
			return nil, bad
		}
		out.SetInt(n)
	case Uint:
		n, err := strconv.ParseUint(text, 10, t.Bits())
		if err != nil {
			return nil, bad
		}
		out.SetUint(n)
	case String:
		if strings.HasPrefix(text, `"`) {
			var err error
			if text, err = strconv.Unquote(text); err != nil {
				return nil, bad
			}
		}
		out.SetString(text)
	case OptionKind:
		if text == "None" {
			break
		}
		inner, ok := strings.CutPrefix(text, "Some ")
		if !ok {
			return nil, fmt.Errorf("%w: write None or Some VALUE", bad)
		}
		v, err := parse(elem, inner)
		if err != nil {
			return nil, err
		}
		return Compose(t, []any{v}), nil
	case RoundKind, PeerKind, CertKind:
		if text != Format(out.Interface()) {
			return nil, fmt.Errorf("%w: only %s can be given, since no other exists before a run", bad, Format(out.Interface()))
		}
	case Struct:
		if _, ok := out.Interface().(interface{ isEntry() }); ok {
			for i := range text { // the colon that parts them is the first after which both sides parse
				if v, err := parseEntry(t, text, i); err == nil {
					return v, nil
				}
			}
			return nil, fmt.Errorf("%w: write KEY: VALUE", bad)
		}
		inner, ok := enclosed(text, "{", "}")
		if !ok {
			return nil, fmt.Errorf("%w: write {Field: value, …}", bad)
		}
		for _, item := range split(inner) {
			name, rest, _ := strings.Cut(item, ":")
			field, ok := t.FieldByName(strings.TrimSpace(name))
			if !ok || !field.IsExported() {
				return nil, fmt.Errorf("%w: it has no field %q", bad, strings.TrimSpace(name))
			}
			v, err := parse(field.Type, rest)
			if err != nil {
				return nil, err
			}
			out.FieldByIndex(field.Index).Set(reflect.ValueOf(v))
		}
	default:
		open, shut := "[", "]"
		if kind == SetKind {
			open, shut = "{", "}"
		}
		inner, ok := enclosed(text, open, shut)
		if !ok {
			return nil, fmt.Errorf("%w: write %sa, b%s", bad, open, shut)
		}
		parts, err := ParseList(elem, inner, nil)
		if err != nil {
			return nil, err
		}
		if kind == Array && len(parts) != t.Len() {
			return nil, bad
		}
		return Compose(t, parts), nil
	}
	return out.Interface(), nil
}

func parseEntry(t reflect.Type, text string, colon int) (any, error) {
	if text[colon] != ':' {
		return nil, strconv.ErrSyntax
	}
	parts, err := lo.MapErr([]string{text[:colon], text[colon+1:]}, func(side string, i int) (any, error) { return parse(t.Field(i).Type, side) })
	if err != nil {
		return nil, err
	}
	return Compose(t, parts), nil
}

func enclosed(text, open, shut string) (string, bool) {
	inner, opened := strings.CutPrefix(text, open)
	inner, closed := strings.CutSuffix(inner, shut)
	return inner, opened && closed
}

// split cuts text at the commas outside brackets and quotes.
func split(text string) []string {
	if strings.TrimSpace(text) == "" {
		return nil
	}
	var items []string
	depth, start, quoted := 0, 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '(' || c == '[' || c == '{':
			depth++
		case c == ')' || c == ']' || c == '}':
			depth--
		case c == ',' && depth == 0:
			items = append(items, strings.TrimSpace(text[start:i]))
			start = i + 1
		}
	}
	return append(items, strings.TrimSpace(text[start:]))
}

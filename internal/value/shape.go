package value

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	stdsync "sync"

	"github.com/samber/lo"
)

var ownPackage = reflect.TypeFor[Kind]().PkgPath()

type form struct {
	kind Kind
	elem reflect.Type
}

// forms remembers which structs of one field are containers: a reflect.Type → its form.
var forms stdsync.Map

// KindOf classifies t. For an array or a container it also gives the element type.
func KindOf(t reflect.Type) (Kind, reflect.Type) {
	switch t.Kind() {
	case reflect.Bool:
		return Bool, nil
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		return Int, nil
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return Uint, nil
	case reflect.String:
		return String, nil
	case reflect.Array:
		return Array, t.Elem()
	case reflect.Struct:
		if t.NumField() != 1 {
			return Struct, nil
		}
		known, ok := forms.Load(t)
		if !ok {
			f := form{kind: Struct}
			if inner := t.Field(0).Type; inner.PkgPath() == ownPackage && inner.Implements(reflect.TypeFor[container]()) {
				f.kind, f.elem = reflect.Zero(inner).Interface().(container).form()
			}
			known, _ = forms.LoadOrStore(t, f)
		}
		return known.(form).kind, known.(form).elem
	default:
		return Invalid, nil
	}
}

// Parts lists the fields of a struct, or the elements of an array or container.
func Parts(v any) []any {
	r := reflect.ValueOf(v)
	var parts []any
	switch kind, _ := KindOf(r.Type()); kind {
	case Struct:
		parts = make([]any, 0, r.NumField())
		for i := range r.NumField() {
			if r.Field(i).CanInterface() {
				parts = append(parts, r.Field(i).Interface())
			}
		}
	case Array:
		for i := range r.Len() {
			parts = append(parts, r.Index(i).Interface())
		}
	case OptionKind, ListKind, SetKind, RoundKind, PeerKind, CertKind:
		return v.(container).items()
	}
	return parts
}

// Compose is the inverse of Parts.
func Compose(t reflect.Type, parts []any) any {
	p := reflect.New(t)
	switch kind, _ := KindOf(t); kind {
	case Struct:
		for i, part := range parts {
			p.Elem().Field(i).Set(reflect.ValueOf(part))
		}
	case Array:
		for i, part := range parts {
			p.Elem().Index(i).Set(reflect.ValueOf(part))
		}
	default:
		p.Interface().(filler).fill(parts)
	}
	return p.Elem().Interface()
}

// PartTypes lists the types of the parts of a struct or array.
func PartTypes(t reflect.Type) []reflect.Type {
	if t.Kind() == reflect.Array {
		return slices.Repeat([]reflect.Type{t.Elem()}, t.Len())
	}
	return lo.Times(t.NumField(), func(i int) reflect.Type { return t.Field(i).Type })
}

// Validate refuses a type that would compare wrongly or lose data on the wire, and names the field.
func Validate(t reflect.Type) error {
	if _, ok := valid.Load(t); ok {
		return nil
	}
	err := validate(t, TypeName(t), map[reflect.Type]bool{})
	if err == nil {
		valid.Store(t, nil)
	}
	return err
}

// valid is the set of types that have passed Validate.
var valid stdsync.Map

func validate(t reflect.Type, path string, seen map[reflect.Type]bool) error {
	if seen[t] {
		return nil
	}
	seen[t] = true
	switch kind, elem := KindOf(t); {
	case kind == Invalid:
		what := t.Kind().String()
		if t.Kind() == reflect.Pointer {
			what = "pointer"
		}
		return fmt.Errorf("%s is of kind %s, which does not compare by content; "+
			"build values from bool, integers, string, arrays, structs, Option, List, Set, Dict, Round, Peer and Cert", path, what)
	case kind == CertKind && (t.PkgPath() != strings.TrimSuffix(ownPackage, "internal/value")+"sync" || !strings.HasPrefix(t.Name(), "Cert[")):
		return fmt.Errorf("%s is a new type over a Cert, which would no longer name its channel; make it an alias, as in type %s = sync.Cert[…]", path, TypeName(t))
	case elem != nil:
		return validate(elem, path+"[…]", seen)
	case kind == Struct:
		for field := range t.Fields() {
			if !field.IsExported() {
				return fmt.Errorf("field %s.%s is unexported and would vanish on the wire; export it", path, field.Name)
			}
			if err := validate(field.Type, path+"."+field.Name, seen); err != nil {
				return err
			}
		}
	}
	return nil
}

var qualifier = regexp.MustCompile(`[\w./~-]+\.|·\d+`)

// TypeName prints t without package names.
func TypeName(t reflect.Type) string { return qualifier.ReplaceAllString(t.String(), "") }

// Signature spells out the structure of t. Types with equal signatures have the same encoding.
func Signature(t reflect.Type) string { return signature(t, map[reflect.Type]bool{}) }

func signature(t reflect.Type, open map[reflect.Type]bool) string {
	if open[t] {
		return "…"
	}
	open[t] = true
	defer delete(open, t)
	switch kind, elem := KindOf(t); kind {
	case Struct:
		s := "{"
		for field := range t.Fields() {
			s += field.Name + " " + signature(field.Type, open) + ";"
		}
		return s + "}"
	case Array:
		return fmt.Sprintf("[%d]%s", t.Len(), signature(elem, open))
	case OptionKind:
		return "option " + signature(elem, open)
	case ListKind:
		return "list " + signature(elem, open)
	case SetKind:
		return "set " + signature(elem, open)
	case CertKind:
		return "cert " + signature(elem, open)
	case RoundKind:
		return "round"
	case PeerKind:
		return "peer " + TypeName(Holds(t)[0])
	default:
		return t.Kind().String()
	}
}

package sync

import (
	"cmp"
	"reflect"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// located is a pointer to any At.
type located interface {
	operand
	slot() **core.Expr
	marks() *core.Post
	remark(post, armed *core.Post, lost core.Marks)
	types() (role, of reflect.Type)
}

func (a *At[R, T]) slot() **core.Expr { return &a.expr }

func (a *At[R, T]) marks() *core.Post { return cmp.Or(a.post, a.armed) }

func (a *At[R, T]) remark(post, armed *core.Post, lost core.Marks) {
	a.post, a.armed, a.lost = post, armed, lost
}

func (*At[R, T]) types() (_, _ reflect.Type) { return reflect.TypeFor[R](), reflect.TypeFor[T]() }

var ownPackage = reflect.TypeFor[Scope]().PkgPath()

// eachField visits the located values of a record, which is an At or a struct of records.
func eachField[T any](record *T, pos core.Pos, visit func(name string, at located)) {
	var walk func(v reflect.Value, name string)
	walk = func(v reflect.Value, name string) {
		if at, ok := v.Addr().Interface().(located); ok && v.Type().PkgPath() == ownPackage {
			visit(name, at)
			return
		}
		if v.Kind() != reflect.Struct || v.Type().PkgPath() == ownPackage {
			core.Failf(pos, "%s is of type %s, but a record is an At or a struct of At fields",
				strings.TrimSuffix(value.TypeName(reflect.TypeFor[T]())+"."+name, "."), value.TypeName(v.Type()))
		}
		for i := range v.NumField() {
			field := v.Type().Field(i)
			if !field.IsExported() {
				core.Failf(pos, "field %s of record %s is unexported; export it", field.Name, value.TypeName(v.Type()))
			}
			walk(v.Field(i), strings.TrimPrefix(name+"."+field.Name, "."))
		}
	}
	walk(reflect.ValueOf(record).Elem(), "")
}

func roleName(t reflect.Type) string { return strings.ToLower(value.TypeName(t)) }

// stateOf is the S whose fields are the vectors of r.
func stateOf[S any](r core.Record) S {
	var s S
	i := 0
	eachField(&s, core.Pos{}, func(_ string, at located) {
		if role, of := at.types(); r[i] != nil {
			*at.slot() = &core.Expr{Op: core.Vec, RoleType: role, Type: of, Values: r[i]}
		}
		i++
	})
	return s
}

// recordOf is the inverse of stateOf. It also takes Const, and any expression over Const, Vec and ID.
func recordOf[S any](p *core.Program, s S) (r core.Record, err error) {
	defer core.Catch(&err)
	eachField(&s, p.Pos, func(_ string, at located) {
		var vector []any
		if e := *at.slot(); e != nil && e.Op == core.Vec {
			vector = e.Values
		} else if e != nil {
			vector = lo.Times(p.Roles[p.Fields[len(r)].Role].Good(), func(node int) any { return e.Eval(node, nil) })
		}
		r = append(r, vector)
	})
	return append(r, make(core.Record, len(p.Fields)-len(r))...), nil
}

// postsOf lists the marks of a record's fields.
func postsOf[S any](record S) (posts []*core.Post) {
	eachField(&record, core.Pos{}, func(_ string, at located) { posts = append(posts, at.marks()) })
	return posts
}

package core

import (
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
)

// Record is a record of vectors: for each field, its value at each good node. A field that the
// output leaves out has no vector.
type Record [][]any

// Key is equal for two records of one program exactly when they are equal.
func (r Record) Key() string {
	var key []byte
	for _, vector := range r {
		for _, v := range vector {
			key = value.AppendKey(key, v)
		}
	}
	return string(key)
}

// Format prints r as {Vote: [true, false]}.
func (p *Program) Format(r Record) string {
	return "{" + strings.Join(lo.FilterMap(r, func(vector []any, i int) (string, bool) {
		return p.Fields[i].Name + ": [" + value.Join(vector) + "]", len(vector) > 0 && p.Fields[i].Hidden == ""
	}), ", ") + "}"
}

// Clone copies r, down to the values.
func (r Record) Clone() Record {
	return lo.Map(r, func(vector []any, _ int) []any { return slices.Clone(vector) })
}

// Local is one node's part of a record: its role's fields in order, with nil for one that is left out.
type Local struct {
	Program *Program
	Role    int
	Values  []any
}

// At is one node's part of r.
func (r Record) At(p *Program, role, node int) Local {
	return Local{p, role, lo.Map(p.FieldsOf(role), func(f, _ int) any { return lo.NthOrEmpty(r[f], node) })}
}

// Record is l as vectors of one value.
func (l Local) Record() Record {
	r := make(Record, len(l.Program.Fields))
	for i, f := range l.Program.FieldsOf(l.Role) {
		if l.Values[i] != nil {
			r[f] = []any{l.Values[i]}
		}
	}
	return r
}

// String prints "Decision = Some 1, Round = 2".
func (l Local) String() string {
	return strings.Join(lo.FilterMap(l.Program.FieldsOf(l.Role), func(f, i int) (string, bool) {
		field := l.Program.Fields[f]
		return field.Name + " = " + value.Format(l.Values[i]), l.Values[i] != nil && (field.Hidden == "" || l.Values[i] == true)
	}), ", ")
}

// IsDecision reports whether a field is an Option that an agreement property is about, which a running node can show.
func (p *Program) IsDecision(field int) bool {
	read := p.Fields[field].Read
	kind, _ := value.KindOf(read.Type)
	return kind == value.OptionKind && slices.ContainsFunc(p.Properties, func(property *Property) bool { return slices.Contains(property.Joined, read) })
}

// Decision prints what the node has decided, or is "".
func (l Local) Decision() string {
	for i, f := range l.Program.FieldsOf(l.Role) {
		if l.Program.IsDecision(f) && l.Values[i] != nil {
			return value.Join(value.Parts(l.Values[i]))
		}
	}
	return ""
}

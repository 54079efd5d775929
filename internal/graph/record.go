package graph

import (
	"slices"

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
	text := ""
	for i, vector := range r {
		if len(vector) > 0 {
			if text != "" {
				text += ", "
			}
			text += p.Fields[i].Name + ": [" + value.Join(vector) + "]"
		}
	}
	return "{" + text + "}"
}

// Clone copies r, down to the values.
func (r Record) Clone() Record {
	out := make(Record, len(r))
	for i := range r {
		out[i] = slices.Clone(r[i])
	}
	return out
}

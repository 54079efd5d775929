package clusterfile

import (
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// lines gives the line on which each key first appears, by its dotted path in lower case.
type lines map[string]int

func (l lines) of(key []string) int { return l[strings.ToLower(strings.Join(key, "."))] }

// named is the first key of the given tables that an error mentions, or nil.
func (l lines) named(err error, tables ...string) []string {
	for _, path := range slices.Sorted(maps.Keys(l)) {
		key := strings.Split(path, ".")
		if len(key) == 2 && slices.Contains(tables, key[0]) &&
			(strings.Contains(strings.ToLower(err.Error()), strconv.Quote(key[1])+":") || strings.HasPrefix(err.Error(), "role "+key[1]+":")) {
			return key
		}
	}
	return nil
}

func linesOf(text []byte) lines {
	found := lines{}
	var parser unstable.Parser
	var note func(node *unstable.Node, path string) string
	note = func(node *unstable.Node, path string) string {
		for parts := node.Key(); parts.Next(); {
			path = strings.TrimPrefix(path+"."+strings.ToLower(string(parts.Node().Data)), ".")
			if found[path] == 0 {
				found[path] = parser.Shape(parts.Node().Raw).Start.Line
			}
		}
		if node.Kind == unstable.KeyValue && node.Value().Kind == unstable.InlineTable {
			for pairs := node.Value().Children(); pairs.Next(); {
				if pairs.Node().Kind == unstable.KeyValue {
					note(pairs.Node(), path)
				}
			}
		}
		return path
	}
	parser.Reset(text)
	for table := ""; parser.NextExpression(); {
		switch e := parser.Expression(); e.Kind {
		case unstable.KeyValue:
			note(e, table)
		case unstable.Table, unstable.ArrayTable:
			table = note(e, "")
		}
	}
	return found
}

// keysBeside lists the keys that may stand where an unknown one does.
func keysBeside(key []string) (known []string) {
	table := reflect.TypeFor[File]()
	if len(key) > 1 && strings.EqualFold(key[0], "roles") {
		table = reflect.TypeFor[Size]()
	} else if len(key) > 1 && strings.EqualFold(key[0], "nodes") {
		table = reflect.TypeFor[Host]()
	}
	for field := range table.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		known = append(known, name)
	}
	return known
}

package clusterfile

import (
	"bytes"
	"fmt"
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

// No sound file is past these. The decoder takes more than linear time in each.
const maxKeyParts, maxUnknownKeys, maxKeys = 250, 100, 20_000

// linesOf also refuses a key that is given twice in different cases, of which the decoder would take the last. Its error begins with a line.
func linesOf(text []byte) (_ lines, err error) {
	found, spelt, unknown := lines{}, map[string]string{}, 0
	var parser unstable.Parser
	line, counted := 1, 0
	lineOf := func(node *unstable.Node) int {
		if offset := int(node.Raw.Offset); offset >= counted {
			line, counted = line+bytes.Count(text[counted:offset], []byte("\n")), offset
		}
		return line
	}
	var note func(node *unstable.Node, path []string) []string
	note = func(node *unstable.Node, path []string) []string {
		for parts := node.Key(); parts.Next() && err == nil; {
			name, at := string(parts.Node().Data), lineOf(parts.Node())
			path = append(slices.Clip(path), name)
			key, field := strings.ToLower(strings.Join(path, ".")), len(path) == 1 || len(path) == 3 && !strings.EqualFold(path[0], "params")
			known := !field || slices.Contains(keysBeside(path), strings.ToLower(name))
			if !known {
				unknown++
			}
			switch {
			case len(path) > maxKeyParts:
				err = fmt.Errorf("%d: this key has more than %d parts", at, maxKeyParts)
			case unknown > maxUnknownKeys:
				err = fmt.Errorf("%d: this is one of over %d unknown keys, so it is hardly a cluster file", at, maxUnknownKeys)
			case len(found) > maxKeys:
				err = fmt.Errorf("%d: the file has more than %d keys", at, maxKeys)
			case found[key] == 0:
				found[key], spelt[key] = at, strings.Join(path, ".")
			case field && known && node.Kind == unstable.KeyValue && parts.IsLast() && spelt[key] != strings.Join(path, "."):
				err = fmt.Errorf("%d: the key %q is also on line %d, in other capitals", at, name, found[key])
			}
		}
		if node.Kind == unstable.KeyValue && node.Value().Kind == unstable.InlineTable {
			for pairs := node.Value().Children(); pairs.Next() && err == nil; {
				if pairs.Node().Kind == unstable.KeyValue {
					note(pairs.Node(), path)
				}
			}
		}
		return path
	}
	parser.Reset(text)
	for table := []string(nil); err == nil && parser.NextExpression(); {
		switch e := parser.Expression(); e.Kind {
		case unstable.KeyValue:
			note(e, table)
		case unstable.Table, unstable.ArrayTable:
			table = note(e, nil)
		}
	}
	return found, err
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

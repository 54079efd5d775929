package viewer

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

type object = map[string]any

// ITF is the run in the Informal Trace Format of Apalache and Quint: a state for the input and for each
// iteration. Each field of the protocol is a variable that maps a node's name to its value. A node
// leaves the map when it crashes.
func ITF(run bigstep.Counterexample) ([]byte, error) {
	h, p := run.History, run.History.Program
	meta, records := object{"format": "ITF", "source": p.Title(), "description": p.Sizes(), "status": "ok"}, h.Records
	if v := run.Violation; v != nil {
		meta["status"], meta["description"] = "violation", fmt.Sprintf("%s; %s is violated: %s", p.Sizes(), v.Property.Name, v.Message)
		records = records[:v.Iteration+1]
	}
	vars, states, stopped := lo.Map(p.Fields, func(f core.Field, _ int) string { return f.Name }), []object{}, map[[2]int]bool{}
	for it, record := range records {
		state := object{"#meta": object{"index": it}}
		for i, s := range p.Steps {
			for node := 0; it > 0 && node < p.Roles[s.To].Good(); node++ {
				stopped[[2]int{s.To, node}] = !h.Moves[it-1][i][node].Taken
			}
		}
		for i, f := range p.Fields {
			vector, pairs := record[i], [][]any{}
			if vector == nil {
				vector = records[0][i] // left out of the output, and so unchanged
			}
			for node, v := range vector {
				if !stopped[[2]int{f.Role, node}] && !h.Stall.Down(it-1, f.Role, node) {
					pairs = append(pairs, []any{p.Roles[f.Role].Node(node), itfValue(v)})
				}
			}
			state[f.Name] = object{"#map": pairs}
		}
		states = append(states, state)
	}
	meta["varTypes"] = lo.SliceToMap(p.Fields, func(f core.Field) (string, string) { return f.Name, "Str -> " + itfType(f.Type, nil) })
	trace := object{"#meta": meta, "vars": vars, "states": states}
	if v := run.Violation; v != nil && v.Property.Eventual {
		trace["loop"] = h.Stall.Loop.After
	}
	data, err := json.MarshalIndent(trace, "", " ")
	return append(data, '\n'), err
}

func itfValue(v any) any {
	t, parts := reflect.TypeOf(v), lo.Map(value.Parts(v), func(part any, _ int) any { return itfValue(part) })
	switch kind, _ := value.KindOf(t); kind {
	case value.PeerKind:
		return value.Format(v)
	case value.Int, value.Uint, value.RoundKind:
		return object{"#bigint": fmt.Sprint(value.Encode(v))}
	case value.Struct:
		return lo.SliceToMapI(parts, func(part any, i int) (string, any) { return t.Field(i).Name, part })
	case value.OptionKind, value.CertKind:
		if len(parts) == 0 {
			return object{"tag": "None", "value": "U_OF_UNIT"}
		}
		return object{"tag": "Some", "value": parts[0]}
	case value.String:
		if text := reflect.ValueOf(v).String(); !utf8.ValidString(text) {
			return strconv.Quote(text)
		}
	case value.SetKind:
		if value.IsDict(t) {
			return object{"#map": lo.Map(parts, func(entry any, _ int) []any { return []any{entry.(object)["Key"], entry.(object)["Value"]} })}
		}
		return object{"#set": parts}
	case value.Array, value.ListKind:
		return parts
	}
	return value.Encode(v)
}

// itfType is t in Apalache's notation, which has no empty tuple and no type that holds itself. around is the types that t is within.
func itfType(t reflect.Type, around []reflect.Type) string {
	if slices.Contains(around, t) {
		return "RECURSIVE"
	}
	of := func(part reflect.Type) string { return itfType(part, append(around, t)) }
	switch kind, elem := value.KindOf(t); kind {
	case value.Bool:
		return "Bool"
	case value.Int, value.Uint, value.RoundKind:
		return "Int"
	case value.Struct:
		fields := lo.Map(value.PartTypes(t), func(part reflect.Type, i int) string { return t.Field(i).Name + ": " + of(part) })
		return "{" + strings.Join(fields, ", ") + "}"
	case value.OptionKind, value.CertKind:
		return "(None(UNIT) | Some(" + of(elem) + "))"
	case value.Array, value.ListKind:
		return "Seq(" + of(elem) + ")"
	case value.SetKind:
		if value.IsDict(t) {
			return "(" + of(elem.Field(0).Type) + " -> " + of(elem.Field(1).Type) + ")"
		}
		return "Set(" + of(elem) + ")"
	}
	return "Str"
}

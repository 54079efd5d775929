package cluster

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// A store holds one record for each thing that a node does. Slot 0 of an instance is its inputs. Then
// each iteration has two slots for each step, the send and the receive or choice, and one for its output.

// ErrRecords is in the error for a store that is damaged, or whose records are not a run of the protocol.
var ErrRecords = errors.New("the records are not sound")

type owner struct {
	Node   string
	System system
	Store  []byte `cbor:",omitempty"` // random; the first release wrote none
}

func openStore(path string, self owner) (*store.Store, error) {
	s, err := store.Open(path, encode(self), func(data []byte) error {
		var theirs owner
		if err := decoder.Unmarshal(data, &theirs); err != nil {
			return fmt.Errorf("%w: %w", store.ErrDamaged, err)
		}
		if err := self.System.differs(theirs.System); err != nil {
			return fmt.Errorf("the store is not this node's: %w", err)
		}
		if theirs.Node != self.Node {
			return fmt.Errorf("the store is that of %q, and not of %s", theirs.Node, self.Node)
		}
		return nil
	})
	return s, unsound(err)
}

type recordsError struct{ error }

func (e recordsError) Unwrap() []error { return []error{e.error, ErrRecords} }

// unsound puts ErrRecords in an error that reports damage.
func unsound(err error) error {
	if errors.Is(err, store.ErrDamaged) {
		return recordsError{err}
	}
	return err
}

const (
	slotSend = iota
	slotLearn
)

func slotsPerIteration(p *core.Program) uint64 { return 2*uint64(len(p.Steps)) + 1 }

func keyOf(p *core.Program, instance uint64, at position, part uint64) store.Key {
	steps := position(len(p.Steps))
	return store.Key{Instance: instance, Slot: 1 + at/steps*slotsPerIteration(p) + 2*(at%steps) + part}
}

// outputKey counts iterations from 1.
func outputKey(p *core.Program, instance uint64, iteration int) store.Key {
	return store.Key{Instance: instance, Slot: uint64(iteration) * slotsPerIteration(p)}
}

type heardRecord struct {
	_       struct{} `cbor:",toarray"`
	From    int
	Payload []byte
}

func encodeHeard(heard []letter) []byte {
	return encode(lo.Map(heard, func(l letter, _ int) heardRecord {
		if l.payload == nil {
			l.payload = encodeValue(l.Value)
		}
		return heardRecord{From: l.From, Payload: l.payload}
	}))
}

func (y notary) decodeHeard(instance uint64, at position, data []byte) ([]letter, error) {
	var list []heardRecord
	if err := decoder.Unmarshal(data, &list); err != nil {
		return nil, err
	}
	return lo.MapErr(list, func(r heardRecord, _ int) (letter, error) { return y.open(instance, at, r.From, r.Payload) })
}

// encodeNamed stores inputs, or the fields of an output.
func encodeNamed(values map[string]any) []byte {
	return encode(lo.MapValues(values, func(v any, _ string) []byte { return encodeValue(v) }))
}

func decodeInputs(p *core.Program, role int, data []byte) (map[string]any, error) {
	var payloads map[string][]byte
	if err := decoder.Unmarshal(data, &payloads); err != nil {
		return nil, err
	}
	inputs := map[string]any{}
	for _, input := range p.Inputs {
		if input.Role == role {
			v, err := decodeValue(input.Type, payloads[input.Name])
			if err != nil {
				return nil, fmt.Errorf("input %s: %w", input.Name, err)
			}
			inputs[input.Name] = v
		}
	}
	return inputs, nil
}

// encodeOutput stores a node's fields, as async.Action has them.
func encodeOutput(p *core.Program, role int, values []any) []byte {
	fields := map[string]any{}
	for i, f := range p.FieldsOf(role) {
		if values[i] != nil {
			fields[p.Fields[f].Name] = values[i]
		}
	}
	return encodeNamed(fields)
}

func decodeOutput(p *core.Program, role int, data []byte) ([]any, error) {
	var payloads map[string][]byte
	if err := decoder.Unmarshal(data, &payloads); err != nil {
		return nil, recordsError{err}
	}
	return lo.MapErr(p.FieldsOf(role), func(f, _ int) (any, error) {
		switch payload, ok := payloads[p.Fields[f].Name]; {
		case !ok:
			return nil, nil //nolint:nilnil // the output leaves the field out
		case p.Fields[f].Hidden != "" && bytes.Equal(payload, encodeValue(value.Idle{})):
			return value.Idle{}, nil
		default:
			return decodeValue(p.Fields[f].Type, payload)
		}
	})
}

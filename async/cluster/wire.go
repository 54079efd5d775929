package cluster

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

const wireVersion = 1

// A hello is the first frame in each direction. Every wire version must keep its Wire field.
type hello struct {
	Wire   int
	System system
	// The rest is empty from a node of the first release.
	Store, Yours []byte    `cbor:",omitempty"` // the identity of the sender's store, and of the one that it knows the receiver by
	Iterations   *int      `cbor:",omitempty"`
	Ended        intervals `cbor:",omitempty"` // instances that the sender has finished
}

// A system is what two nodes, or a node and its store, must agree on.
type system struct {
	Protocol, Variant string
	Roles             netwk.Config
	Params            map[string]int
	Shape             string                       // a digest of the steps, inputs and fields with their types
	Keys              map[string]ed25519.PublicKey `cbor:",omitempty"` // by node, if the protocol has certificates
	Weights           map[string][]int             `cbor:",omitempty"` // by role
	Cluster           string                       `cbor:",omitempty"`
}

func systemOf(p *core.Program, cluster string, keys map[string]ed25519.PublicKey) system {
	shape := sha256.New()
	for _, s := range p.Steps {
		_, _ = fmt.Fprintf(shape, "%q %s %s %v %s\n", s.Name, p.Roles[s.From].Name, p.Roles[s.To].Name, s.Kind != core.Comm, value.Signature(s.Payload()))
		if s.Kind == core.Lead || s.Wrap != nil {
			_, _ = fmt.Fprintln(shape, s.Kind, s.Leader, s.Stamp != nil, s.Address != nil)
		}
		if s.Coin == core.CommonCoin {
			_, _ = fmt.Fprintln(shape, "common")
		}
		if s.Certifies() {
			_, _ = fmt.Fprintln(shape, value.Signature(s.Result.Type))
		}
		if s.Link != core.Unreliable {
			_, _ = fmt.Fprintln(shape, s.Link, value.Join(s.Labels), value.Format(s.Default))
		}
	}
	for _, role := range p.Roles {
		if role.Weights != nil { // so that a release which has no stake refuses too
			_, _ = fmt.Fprintln(shape, role.Weights)
		}
	}
	for _, input := range p.Inputs {
		_, _ = fmt.Fprintf(shape, "%q %s %s\n", input.Name, p.Roles[input.Role].Name, value.Signature(input.Type))
	}
	for _, f := range p.Fields {
		_, _ = fmt.Fprintf(shape, "%s %s %s\n", f.Name, p.Roles[f.Role].Name, value.Signature(f.Type))
	}
	var signers map[string]ed25519.PublicKey
	if p.Certifies() {
		signers = lo.PickByKeys(keys, p.NodeNames())
	}
	return system{p.Name, p.Variant, p.Config(), p.Params, fmt.Sprintf("%.8x", shape.Sum(nil)), signers, p.Weights(), cluster}
}

// differs says how theirs is not s, or is nil.
func (s system) differs(theirs system) error {
	switch {
	case s.Protocol != theirs.Protocol:
		return fmt.Errorf("it is for protocol %.60q, and not %q", theirs.Protocol, s.Protocol)
	case s.Variant != theirs.Variant:
		return fmt.Errorf("it is for variant %.60q, and not %q", theirs.Variant, s.Variant)
	case !maps.Equal(s.Roles, theirs.Roles):
		return fmt.Errorf("it is for the sizes %.200s, and not %v", value.Printable(fmt.Sprint(theirs.Roles)), s.Roles)
	case !maps.Equal(s.Params, theirs.Params):
		return fmt.Errorf("it is for the parameters %.200s, and not %v", value.Printable(fmt.Sprint(theirs.Params)), s.Params)
	case !maps.EqualFunc(s.Weights, theirs.Weights, slices.Equal):
		return fmt.Errorf("it is for the weights %.200s, and not %v", value.Printable(fmt.Sprint(theirs.Weights)), s.Weights)
	case s.Shape != theirs.Shape:
		return fmt.Errorf("it is for a version of %s with other channels, fields or types", s.Protocol)
	case s.Cluster != theirs.Cluster:
		return fmt.Errorf("it is of the cluster %.60q, and not %q; each init makes another", theirs.Cluster, s.Cluster)
	case !maps.EqualFunc(s.Keys, theirs.Keys, slices.Equal):
		return errors.New("it is for a cluster with other signing keys; those are part of its identity, and cannot be replaced")
	}
	return nil
}

// answer reads a peer's first frame, or says why h will not talk to that peer.
func (h hello) answer(data []byte) (theirs hello, _ error) {
	var version struct{ Wire int }
	if decoder.Unmarshal(data, &version) == nil && version.Wire != h.Wire {
		return theirs, fmt.Errorf("it speaks wire version %d, and not %d", version.Wire, h.Wire)
	}
	if err := decoder.Unmarshal(data, &theirs); err != nil {
		return theirs, fmt.Errorf("its greeting does not decode: %w", err)
	}
	return theirs, h.System.differs(theirs.System)
}

var (
	encoder = must(cbor.CoreDetEncOptions().EncMode())
	decoder = must(cbor.DecOptions{
		DupMapKey: cbor.DupMapKeyEnforcedAPF, IndefLength: cbor.IndefLengthForbidden, TagsMd: cbor.TagsForbidden,
		MaxNestedLevels: maxDepth, MaxArrayElements: MaxMessageBytes,
	}.DecMode())
)

// must is for calls that fail only on options or types that this package does not use.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func encode[T any](v T) []byte { return must(encoder.Marshal(v)) }

func encodeValue(v any) []byte { return encode(value.Pack(v)) }

// decodeFor reads a message or a choice of a step.
func decodeFor(s *core.Step, data []byte) (any, error) {
	if s.MayIdle() && bytes.Equal(data, encodeValue(value.Idle{})) {
		return value.Idle{}, nil
	}
	return decodeValue(s.Payload(), data)
}

func decodeValue(t reflect.Type, data []byte) (any, error) {
	var tree any
	if err := decoder.Unmarshal(data, &tree); err != nil {
		return nil, err
	}
	return value.Unpack(t, tree)
}

// oversized says which limit a message is past, or is nil. Its parts are limited as well as its bytes,
// because one byte on the wire can be an element of a List that takes hundreds in memory.
func oversized(payload []byte) error {
	if len(payload) > MaxMessageBytes {
		return fmt.Errorf("takes %d bytes, and the limit is %d", len(payload), MaxMessageBytes)
	}
	var tree any
	if len(payload) > MaxMessageParts && decoder.Unmarshal(payload, &tree) == nil && partsOf(tree) > MaxMessageParts {
		return fmt.Errorf("has %d elements and fields, and the limit is %d", partsOf(tree), MaxMessageParts)
	}
	return nil
}

// maxDepth is how deep the arrays of a value may nest. A struct, an Option and a List are one each.
const maxDepth = 200

// tooDeep refuses a value that neither a peer nor this node could decode.
func tooDeep(payload []byte) error {
	if len(payload) > maxDepth && errors.As(decoder.Wellformed(payload), new(*cbor.MaxNestedLevelError)) {
		return fmt.Errorf("nests deeper than the limit of %d", maxDepth)
	}
	return nil
}

func partsOf(tree any) int {
	parts, _ := tree.([]any)
	n := len(parts)
	for _, part := range parts {
		n += partsOf(part)
	}
	return n
}

package cluster

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/value"
)

// start projects the machine, on the inputs that the store has if it has the instance.
func (r *runner) start(time.Time) (task, error) {
	key := store.Key{Instance: r.spec.ID}
	stored, err := r.recall(key)
	if err != nil {
		return nil, err
	}
	inputs, err := r.inputs(stored)
	if err != nil {
		return nil, err
	}
	if r.machine, err = async.Project(r.model, r.prog.Roles[r.role].Name, r.index, inputs); err != nil {
		return nil, err
	}
	if stored == nil {
		for name, v := range inputs {
			if err := tooDeep(encodeValue(v)); err != nil {
				return nil, fmt.Errorf("the input %s %w", name, err)
			}
		}
		r.note(key, func() []byte { return encodeNamed(inputs) })
	}
	return r.then((*runner).act, nil)
}

func (r *runner) inputs(stored []byte) (_ map[string]any, err error) {
	for _, name := range slices.Sorted(maps.Keys(r.spec.Inputs)) {
		if _, err := r.prog.InputNamed(name); err != nil {
			return nil, err
		}
	}
	inputs := map[string]any{}
	if stored != nil {
		if inputs, err = decodeInputs(r.prog, r.role, stored); err != nil {
			return nil, r.diverged("its inputs", err)
		}
	}
	for _, input := range r.prog.Inputs {
		given, ok := r.spec.Inputs[input.Name]
		switch old, resumed := inputs[input.Name]; {
		case input.Role != r.role:
		case resumed && ok && given != old:
			return nil, fmt.Errorf("instance %d began with %s = %s, so it cannot resume with %s", r.spec.ID, input.Name, value.Format(old), value.Format(given))
		case !resumed && !ok && len(input.At(r.index)) > 1:
			return nil, fmt.Errorf("instance %d needs a value for the input %s", r.spec.ID, input.Name)
		case !resumed && !ok:
			inputs[input.Name] = input.At(r.index)[0]
		}
	}
	maps.Copy(inputs, r.spec.Inputs)
	return inputs, nil
}

// recall is the record that an earlier run left at key, or nil once they have run out.
func (r *runner) recall(key store.Key) ([]byte, error) {
	if r.live || r.stored == nil {
		return nil, nil
	}
	data, err := r.stored(key)
	if err != nil {
		return nil, fatal{unsound(err)}
	}
	return data, nil
}

// A divergence is a record that is not what the protocol now does.
type divergence struct{ error }

func (d divergence) Unwrap() error { return d.error }

func (r *runner) diverged(what string, cause error) error {
	return divergence{fmt.Errorf("instance %d was stored by a protocol that behaved otherwise, in %s: %w", r.spec.ID, what, cause)}
}

// resume takes the action at hand as its record says.
func (r *runner) resume(stored []byte) error {
	a := r.action
	diverged := func(cause error) error {
		cause = cmp.Or(cause, errors.New("the value is not the one that it now computes"))
		return r.diverged(fmt.Sprintf("the %s %s of iteration %d", a.Kind, a.Channel, a.Iteration), cause)
	}
	r.looped = nil
	switch a.Kind {
	case async.KindSend:
		own, err := r.open(r.spec.ID, r.at, r.index, stored)
		if err != nil || own.Value != a.Values[0] {
			return diverged(err)
		}
		r.reached = r.at + 1
		if r.stepAt(r.at).To == r.role {
			r.looped = []letter{own}
		}
		return r.learn()
	case async.KindChoose:
		v, err := decodeFor(r.stepAt(r.at), stored)
		if err != nil {
			return diverged(err)
		}
		return r.learn(v)
	case async.KindReceive:
		heard, err := r.decodeHeard(r.spec.ID, r.at, stored)
		if err != nil {
			return diverged(err)
		}
		return r.hear(heard)
	}
	if !bytes.Equal(stored, encodeOutput(r.prog, r.role, a.Values)) {
		return diverged(nil)
	}
	r.phase = (*runner).emit
	return nil
}

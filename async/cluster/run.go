package cluster

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// Instance is one independent run of the protocol, such as one slot of a log. Nodes that give the
// same ID take part in the same run.
type Instance struct {
	ID uint64
	// Iterations is how many to run. With 0 it runs until it is stopped, or once if the protocol runs Once.
	Iterations int
	// Inputs is this node's value of each declared input of its role, by name. One may be left out if it
	// has a single declared value, or if the instance is being resumed.
	Inputs map[string]any
	// Until, if not nil, says whether an output is all that this node needs, as when it has decided. Run yields none after
	// that one, but goes on for the others' sake, and returns once every good node has said the same. That is the safe way
	// to finish, and all nodes must use it. While a node is down it waits, with ever rarer iterations. The last of a limited
	// number counts as such an output. A node that has its output, and is then away for the five seconds in which the others
	// finish, waits until one of them is back; so end ctx some time after that output if they may not be.
	Until func(Output) bool
}

type fields = core.Handle[core.Local]

// Output is what a node returns from one iteration. [State] gives it its type.
type Output struct {
	fields
	Iteration int // from 1
}

func (o Output) local() core.Local { return core.Open(o.fields) }

func (n *Node) output(iteration int, values []any) Output {
	return Output{core.Hold(core.Local{Program: n.prog, Role: n.role, Values: values}), iteration}
}

// String prints the node's fields.
func (o Output) String() string { return o.local().String() }

// Decision prints what the node has decided, if the protocol has an agreement property, or is "".
func (o Output) Decision() string { return o.local().Decision() }

// State is an output of a node of m as the protocol's state. Each field of the node's role is a vector
// of one value, and the others are empty: read one as x.Decision.Values()[0].
func State[S any](m *sync.Model[S], o Output) S {
	return core.StateOf(m, o.local().Record())
}

// Run runs an instance in the calling goroutine, and yields each iteration's output once it is on disk.
// An error is the last thing yielded. Leaving the loop, or the end of ctx, stops the instance; to its
// peers that is a crash, though they can still fetch what it sent.
//
// If the store has the instance, Run resumes it, and first yields the earlier outputs again. A Choose is
// settled at random, and the leader of a Lead rotates.
func (n *Node) Run(ctx context.Context, spec Instance) iter.Seq2[Output, error] {
	return func(yield func(Output, error) bool) {
		if err := n.run(ctx, spec, func(o Output) bool { return yield(o, nil) }); err != nil {
			yield(Output{}, err)
		}
	}
}

// A runner drives one machine: through what its store holds, and then over the network.
type runner struct {
	*Node
	spec     Instance
	instance *instance
	machine  async.Machine
	timer    *time.Timer
	live     bool
	lastSent coded
	unsaved  []store.Record
	rest     time.Duration // how long it last lingered
	wallet   wallet        // for the certificates that it holds
	own      []letter      // while resuming: what it has just sent to itself
	reached  position      // while resuming: the position after its last send
}

func (n *Node) run(ctx context.Context, spec Instance, yield func(Output) bool) (err error) {
	if spec.Iterations == 0 && n.prog.Once {
		spec.Iterations = 1
	}
	if spec.Iterations < 0 || spec.Iterations > 1 && n.prog.Once {
		return n.prog.CheckIterations(spec.Iterations)
	}
	r := &runner{Node: n, spec: spec, wallet: wallet{}}
	if r.instance, err = n.enrol(spec.ID, spec.Until != nil); err != nil {
		return err
	}
	defer n.retire(r.instance)
	if err := r.start(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(n.ctx, func() { cancel(context.Cause(n.ctx)) })()
	wake := func() { signal(r.instance.wake) }
	defer context.AfterFunc(ctx, wake)()
	r.timer = time.AfterFunc(time.Hour, wake)
	r.timer.Stop()

	r.mu.Lock()
	r.instance.finish = func() { cancel(errFinished) }
	r.mu.Unlock()
	if err = r.loop(ctx, yield); errors.Is(err, errFinished) {
		return r.part()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.instance.finished = r.instance.finished || err == nil && spec.Until == nil
	return err
}

func (r *runner) loop(ctx context.Context, yield func(Output) bool) error {
	n, spec, content := r.Node, r.spec, false
	for ctx.Err() == nil {
		a := r.machine.Next()
		values, err := r.act(ctx, a)
		if err != nil {
			return err
		}
		if a.Kind == async.KindReturn {
			if held, _ := r.wallet.behind(a.Values...); len(held) < len(r.wallet) { // one without evidence fails when it is sent
				r.wallet = lo.PickByKeys(r.wallet, held)
			}
			last := a.Iteration == spec.Iterations
			if last {
				r.openAt(position(a.Iteration * len(n.prog.Steps)))
			}
			out := n.output(a.Iteration, a.Values)
			if !content && !yield(out) || last && spec.Until == nil {
				return nil
			}
			if content = content || spec.Until != nil && spec.Until(out) || last; content && r.instance.finished {
				return errFinished
			} else if content {
				r.linger(ctx, last)
			}
			if last {
				break
			}
		}
		if r.machine, err = r.machine.Step(values...); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// start settles the inputs, from the store if it has the instance, and projects the machine.
func (r *runner) start() (err error) {
	for _, name := range slices.Sorted(maps.Keys(r.spec.Inputs)) {
		if _, err := r.prog.InputNamed(name); err != nil {
			return err
		}
	}
	key, inputs := store.Key{Instance: r.spec.ID}, map[string]any{}
	stored, err := r.recall(key)
	if err != nil {
		return err
	}
	if stored != nil {
		if inputs, err = decodeInputs(r.prog, r.role, stored); err != nil {
			return r.diverged("its inputs", err)
		}
	}
	for _, input := range r.prog.Inputs {
		given, ok := r.spec.Inputs[input.Name]
		switch old, resumed := inputs[input.Name]; {
		case input.Role != r.role:
		case resumed && ok && given != old:
			return fmt.Errorf("instance %d began with %s = %s, so it cannot resume with %s", r.spec.ID, input.Name, value.Format(old), value.Format(given))
		case !resumed && !ok && len(input.At(r.index)) > 1:
			return fmt.Errorf("instance %d needs a value for the input %s", r.spec.ID, input.Name)
		case !resumed && !ok:
			inputs[input.Name] = input.At(r.index)[0]
		}
	}
	maps.Copy(inputs, r.spec.Inputs)
	if r.machine, err = async.Project(r.cfg.Model, r.prog.Roles[r.role].Name, r.index, inputs); err == nil && stored == nil {
		for name, v := range inputs {
			if err := tooDeep(encodeValue(v)); err != nil {
				return fmt.Errorf("the input %s %w", name, err)
			}
		}
		r.note(key, func() []byte { return encodeNamed(inputs) })
	}
	return err
}

// recall is the record that an earlier run left at key, or nil once they have run out.
func (r *runner) recall(key store.Key) ([]byte, error) {
	if r.live || r.store == nil {
		return nil, nil
	}
	data, err := r.store.Get(key)
	if err != nil {
		return nil, r.fail(unsound(err))
	}
	return data, nil
}

func (r *runner) diverged(what string, cause error) error {
	return recordsError{fmt.Errorf("%s: instance %d was stored by a protocol that behaved otherwise, in %s: %w", r.cfg.Store, r.spec.ID, what, cause)}
}

func (r *runner) note(key store.Key, data func() []byte) {
	if r.store != nil {
		r.unsaved = append(r.unsaved, store.Record{Key: key, Data: data()})
	}
}

func (r *runner) save() error {
	if r.store == nil {
		return nil
	}
	if err := r.store.Put(r.unsaved); err != nil {
		return r.fail(err)
	}
	r.unsaved = r.unsaved[:0]
	return nil
}

func (r *runner) openAt(at position) {
	if !r.live {
		r.live = true
		r.goLive(r.instance, at, r.reached, r.own)
	}
}

// act takes an action as the store has it, or else for real, and returns what the machine learns.
func (r *runner) act(ctx context.Context, a async.Action) ([]any, error) {
	p, step := r.prog, (*core.Step)(nil)
	at, key := position(a.Iteration*len(p.Steps)), outputKey(p, r.spec.ID, a.Iteration)
	if a.Kind != async.KindReturn {
		at = position((a.Iteration-1)*len(p.Steps) + p.StepNamed(a.Channel))
		if step, key = r.stepAt(at), keyOf(p, r.spec.ID, at, slotLearn); a.Kind == async.KindSend {
			key = keyOf(p, r.spec.ID, at, slotSend)
		}
	}
	stored, err := r.recall(key)
	if err != nil {
		return nil, err
	}
	if stored != nil {
		values, err := r.resume(a, step, at, stored)
		if err != nil {
			return nil, r.diverged(fmt.Sprintf("the %s %s of iteration %d", a.Kind, a.Channel, a.Iteration), err)
		}
		return values, nil
	}
	r.openAt(at)

	switch a.Kind {
	case async.KindSend:
		return nil, r.send(key, at, a)
	case async.KindChoose:
		v := a.Values[rand.IntN(len(a.Values))]
		if step.Kind == core.Lead {
			v = r.leaderOf(r.spec.ID, at)
		} else if step.Crash {
			v = a.Values[0] // a node that runs has not crashed for good
		}
		payload := encodeValue(v)
		if err := tooDeep(payload); err != nil {
			return nil, fmt.Errorf("the choice %s %w", a.Channel, err)
		}
		r.note(key, func() []byte { return payload })
		return []any{v}, nil
	case async.KindReceive:
		heard, err := r.await(ctx, at)
		r.note(key, func() []byte { return encodeHeard(heard) })
		return r.take(at, heard, err)
	}
	r.note(key, func() []byte { return encodeOutput(p, r.role, a.Values) })
	if err := r.save(); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.advance(r.instance, at)
	return nil, nil
}

// take keeps the evidence in a list that is heard, and returns its values.
func (r *runner) take(at position, heard []letter, failed error) (_ []any, err error) {
	defer core.Catch(&err)
	if failed == nil && r.seals(r.stepAt(at)) && !r.machine.Idle() {
		r.keep(r.wallet, at, heard)
	}
	return valuesOf(heard), failed
}

// seal is a message as the node itself hears it, and its payload.
func (r *runner) seal(at position, v any) (own letter, payload []byte, err error) {
	if own.From, own.Value = r.index, v; r.seals(r.stepAt(at)) {
		out, err := r.pack(r.spec.ID, at, v, r.wallet)
		own.payload, own.signed = encode(out), signed{From: r.index, Value: out.Value, Signature: out.Signature}
		return own, own.payload, cmp.Or(err, r.oversized(r.stepAt(at), out.Value))
	}
	if r.lastSent.value != v {
		r.lastSent = coded{value: v, payload: encodeValue(v)}
	}
	return own, r.lastSent.payload, nil
}

func (r *runner) send(key store.Key, at position, a async.Action) error {
	own, payload, err := r.seal(at, a.Values[0])
	if err != nil {
		return fmt.Errorf("the message on %s: %w", a.Channel, err)
	}
	if err := cmp.Or(oversized(payload), tooDeep(payload), tooDeep(own.signed.Value)); err != nil {
		return fmt.Errorf("the message on %s %w", a.Channel, err)
	}
	r.note(key, func() []byte { return payload })
	if err := r.save(); err != nil {
		return err
	}
	r.release(r.instance, at, own, payload)
	return nil
}

var errOtherValue = errors.New("the value is not the one that it now computes")

func (r *runner) resume(a async.Action, step *core.Step, at position, stored []byte) ([]any, error) {
	r.own = nil
	switch a.Kind {
	case async.KindSend:
		own, err := r.open(r.spec.ID, at, r.index, stored)
		if r.reached = at + 1; step.To == r.role {
			r.own = []letter{own}
		}
		if err != nil || own.Value != a.Values[0] {
			return nil, cmp.Or(err, errOtherValue)
		}
	case async.KindChoose:
		v, err := decodeFor(step, stored)
		return []any{v}, err
	case async.KindReceive:
		heard, err := r.decodeHeard(r.spec.ID, at, stored)
		return r.take(at, heard, err)
	case async.KindReturn:
		if !bytes.Equal(stored, encodeOutput(r.prog, r.role, a.Values)) {
			return nil, errOtherValue
		}
	}
	return nil, nil
}

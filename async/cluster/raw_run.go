package cluster

import (
	"cmp"
	"fmt"
	"time"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// A task is what a run needs of its driver before it can go on.
type task interface{ task() }

type (
	save         []store.Record            // put these on disk
	saveFinished struct{}                  // put the node's finished instances on disk
	sleep        struct{ until time.Time } // wait for the instance's flag, and at most until a time if that is not zero
	done         struct{}
)

func (save) task()         {}
func (saveFinished) task() {}
func (sleep) task()        {}
func (done) task()         {}
func (Output) task()       {} // give it to the program

// A phase does the next piece of a run. It returns a task, or nil if it needs none.
type phase func(r *runner, now time.Time) (task, error)

// A runner steps one machine: through what its store holds, and then with its peers. It is for one goroutine at a time.
type runner struct {
	*rawNode
	model    sync.AnyModel
	spec     Instance
	random   func(n int) int
	instance *instance
	machine  async.Machine
	phase    phase
	wallet   wallet // for the certificates that it holds
	unsaved  save
	live     bool

	action   async.Action // the one at hand
	at       position
	own      letter   // what it has just sent, as it hears that itself
	payload  []byte   // and as others do
	looped   []letter // while resuming: what it has just sent to itself
	reached  position // while resuming: the position after its last send
	lastSent coded
	receiving
	clock
	ending
}

// newRunner enrols an instance, which the driver must retire.
func (n *rawNode) newRunner(model sync.AnyModel, spec Instance, random func(int) int) (*runner, error) {
	if err := network.Coinless(n.prog); err != nil && spec.CommonCoin == nil {
		return nil, err
	}
	ends := n.prog.Once || n.prog.Finite
	if spec.Iterations == 0 && ends {
		spec.Iterations = n.prog.Iterations
	}
	if spec.Iterations < 0 || spec.Iterations > n.prog.Iterations && ends {
		return nil, n.prog.CheckIterations(spec.Iterations)
	}
	in, err := n.enrol(spec.ID, spec.Until != nil)
	return &runner{rawNode: n, model: model, spec: spec, random: random, instance: in, phase: (*runner).start, wallet: wallet{}}, err
}

// next does a piece of the run. The driver must do its task, if it has one, before it calls again.
func (r *runner) next(now time.Time) (task, error) {
	if r.content && !r.parting && r.allAreContent() {
		r.phase = (*runner).finish
	}
	return r.phase(r, now)
}

func (r *runner) then(next phase, first task) (task, error) {
	r.phase = next
	return first, nil
}

// learn completes the action at hand.
func (r *runner) learn(values ...any) (err error) {
	r.phase = (*runner).act
	r.machine, err = r.machine.Step(values...)
	return err
}

func (r *runner) note(key store.Key, data func() []byte) {
	if r.stored != nil {
		r.unsaved = append(r.unsaved, store.Record{Key: key, Data: data()})
	}
}

// afterSaving goes on with a phase once all that has been noted is on disk.
func (r *runner) afterSaving(next phase) (task, error) {
	if r.stored == nil {
		return r.then(next, nil)
	}
	records := r.unsaved
	r.unsaved = r.unsaved[:0]
	return r.then(next, records)
}

// place is the position of an action, and the key of its record.
func (r *runner) place(a async.Action) (position, store.Key) {
	p := r.prog
	if a.Kind == async.KindReturn {
		return position(a.Iteration * len(p.Steps)), outputKey(p, r.spec.ID, a.Iteration)
	}
	at := position((a.Iteration-1)*len(p.Steps) + p.StepNamed(a.Channel))
	if a.Kind == async.KindSend {
		return at, keyOf(p, r.spec.ID, at, slotSend)
	}
	return at, keyOf(p, r.spec.ID, at, slotLearn)
}

// act takes the machine's next action as the store has it, or else for real.
func (r *runner) act(time.Time) (task, error) {
	a := r.machine.Next()
	at, key := r.place(a)
	r.action, r.at = a, at
	stored, err := r.recall(key)
	if err != nil {
		return nil, err
	}
	if stored != nil {
		return nil, r.resume(stored)
	}
	r.goOnline()
	switch a.Kind {
	case async.KindSend:
		return r.send(key)
	case async.KindChoose:
		return nil, r.choose(key)
	case async.KindReceive:
		r.receiving = receiving{hinted: -1, enough: r.machine.Idle()}
		return r.then((*runner).receive, nil)
	}
	r.note(key, func() []byte { return encodeOutput(r.prog, r.role, a.Values) })
	return r.afterSaving((*runner).commit)
}

func (r *runner) goOnline() {
	if !r.live {
		r.live = true
		r.goLive(r.instance, r.at, r.reached, r.looped)
	}
}

func (r *runner) choose(key store.Key) error {
	a, step := r.action, r.stepAt(r.at)
	v := a.Values[r.random(len(a.Values))]
	switch {
	case step.Kind == core.Lead:
		v = r.leaderOf(r.spec.ID, r.at)
	case step.Crash:
		v = a.Values[0] // a node that runs has not crashed for good
	case step.Coin == core.CommonCoin && !value.IsIdle(v):
		side := r.spec.CommonCoin(r.iterationAt(r.at), step.Name, len(a.Values))
		if side < 0 || side >= len(a.Values) {
			return fmt.Errorf("CommonCoin gives side %d for %s, whose sides are 0 to %d", side, step.Name, len(a.Values)-1)
		}
		v = a.Values[side]
	}
	payload := encodeValue(v)
	if err := tooDeep(payload); err != nil {
		return fmt.Errorf("the choice %s %w", a.Channel, err)
	}
	r.note(key, func() []byte { return payload })
	return r.learn(v)
}

// hear keeps the evidence in a list, and gives the machine its values.
func (r *runner) hear(heard []letter) (err error) {
	defer core.Catch(&err)
	if r.seals(r.stepAt(r.at)) && !r.machine.Idle() {
		r.keep(r.wallet, r.at, heard)
	}
	return r.learn(valuesOf(r.stepAt(r.at), heard)...)
}

// seal is a message as the node itself hears it, and its payload.
func (r *runner) seal(at position, v any) (own letter, payload []byte, err error) {
	own.From, own.Value = r.index, v
	if r.seals(r.stepAt(at)) {
		out, err := r.pack(r.spec.ID, at, v, r.wallet)
		own.payload, own.signed = encode(out), signed{From: r.index, Value: out.Value, Signature: out.Signature}
		return own, own.payload, cmp.Or(err, r.oversized(r.stepAt(at), out.Value))
	}
	if r.lastSent.value != v {
		r.lastSent = coded{value: v, payload: encodeValue(v)}
	}
	return own, r.lastSent.payload, nil
}

func (r *runner) send(key store.Key) (task, error) {
	own, payload, err := r.seal(r.at, r.action.Values[0])
	if err != nil {
		return nil, fmt.Errorf("the message on %s: %w", r.action.Channel, err)
	}
	if err := cmp.Or(oversized(payload), tooDeep(payload), tooDeep(own.signed.Value)); err != nil {
		return nil, fmt.Errorf("the message on %s %w", r.action.Channel, err)
	}
	r.own, r.payload = own, payload
	r.note(key, func() []byte { return payload })
	return r.afterSaving((*runner).post)
}

func (r *runner) post(time.Time) (task, error) {
	r.release(r.instance, r.at, r.own, r.payload)
	return nil, r.learn()
}

func (r *runner) commit(time.Time) (task, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.advance(r.instance, r.at)
	return r.then((*runner).emit, nil)
}

func (r *runner) last() bool { return r.action.Iteration == r.spec.Iterations }

func (n *rawNode) output(iteration int, values []any) Output {
	return Output{core.Hold(core.Local{Program: n.prog, Role: n.role, Values: values}), iteration}
}

// emit hands out an output that is on disk, unless the node has all that it needs.
func (r *runner) emit(time.Time) (task, error) {
	held, _ := r.wallet.behind(r.action.Values...) // one without evidence fails when it is sent
	if len(held) < len(r.wallet) {
		r.wallet = lo.PickByKeys(r.wallet, held)
	}
	if r.last() {
		r.goOnline()
	}
	if r.content {
		return r.then((*runner).settle, nil)
	}
	return r.then((*runner).goOn, r.output(r.action.Iteration, r.action.Values))
}

func (r *runner) goOn(time.Time) (task, error) {
	switch until := r.spec.Until; {
	case until == nil && r.last():
		return done{}, nil
	case until != nil && (until(r.output(r.action.Iteration, r.action.Values)) || r.last()):
		r.content = true
		return r.then((*runner).settle, nil)
	}
	return nil, r.learn()
}

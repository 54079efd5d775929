package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"math/big"
	"time"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/sync"
)

// Instance is one independent run of the protocol, such as one slot of a log. Nodes that give the
// same ID take part in the same run.
type Instance struct {
	ID uint64
	// Iterations is how many to run. With 0 it runs until it is stopped, or to its end if the protocol has Once or For.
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
	// CommonCoin is needed if the protocol has a [sync.TossCommon]. It gives the side, from 0, that the named coin falls on in an
	// iteration. It must give every node the same, and nobody may foresee it, as with a threshold signature or a beacon.
	CommonCoin func(iteration int, coin string, sides int) int
}

type fields = core.Handle[core.Local]

// Output is what a node returns from one iteration. [State] gives it its type.
type Output struct {
	fields
	Iteration int // from 1
}

func (o Output) local() core.Local { return core.Open(o.fields) }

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
// If the store has the instance, Run resumes it, and first yields the earlier outputs again. A Choose or a Toss is
// settled at random, and the leader of a Lead rotates.
func (n *Node) Run(ctx context.Context, spec Instance) iter.Seq2[Output, error] {
	return func(yield func(Output, error) bool) {
		if err := n.run(ctx, spec, func(o Output) bool { return yield(o, nil) }); err != nil {
			yield(Output{}, err)
		}
	}
}

// unpredictable draws from the operating system's source, since an adversary must not foresee a coin.
func unpredictable(n int) int {
	return int(lo.Must(rand.Int(rand.Reader, big.NewInt(int64(n)))).Int64())
}

func (n *Node) admit(spec Instance) (*runner, error) {
	n.admitting.Lock()
	defer n.admitting.Unlock()
	if n.ctx.Err() != nil {
		return nil, context.Cause(n.ctx)
	}
	r, err := n.raw.newRunner(n.cfg.Model, spec, unpredictable)
	if err == nil {
		n.runs.Add(1)
	}
	return r, err
}

func (n *Node) run(ctx context.Context, spec Instance, yield func(Output) bool) error {
	r, err := n.admit(spec)
	if err != nil {
		return err
	}
	defer n.runs.Done()
	finished := false
	defer func() { n.raw.retire(r.instance, finished) }()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(n.ctx, func() { cancel(context.Cause(n.ctx)) })()

	err = n.drive(ctx, r, yield)
	finished = err == nil && spec.Until == nil
	if failure, ok := errors.AsType[fatal](err); ok && n.ctx.Err() == nil {
		return n.fail(failure.error)
	}
	if errors.As(err, new(divergence)) {
		return recordsError{fmt.Errorf("%s: %w", n.cfg.Store, err)}
	}
	return err
}

// drive does a run's tasks.
func (n *Node) drive(ctx context.Context, r *runner, yield func(Output) bool) error {
	ready := r.instance.ready
	defer context.AfterFunc(ctx, ready.raise)()
	timer := time.AfterFunc(time.Hour, ready.raise)
	defer timer.Stop()
	for ctx.Err() == nil {
		next, err := r.next(time.Now())
		if err != nil {
			return err
		}
		switch t := next.(type) {
		case save:
			if err := n.store.Put(t); err != nil {
				return n.fail(err)
			}
		case Output:
			if !yield(t) {
				return nil
			}
		case sleep:
			if !t.until.IsZero() {
				timer.Reset(time.Until(t.until))
			}
			<-ready
			timer.Stop()
		case saveFinished:
			return n.part(r)
		case done:
			return nil
		}
	}
	return context.Cause(ctx)
}

// part drives the rest of a run that every node has finished. Only the node's own end cuts that short.
func (n *Node) part(r *runner) error {
	if err := n.noteFinished(); err != nil {
		return n.fail(err)
	}
	_ = n.drive(n.ctx, r, nil) // the run is over, even if the node stops now
	n.parted.Store(new(time.Now()))
	return nil
}

// Drain waits until every peer that hears from this node has ended an instance, so that the node can
// close without leaving one of them short of messages. A peer that is down makes it wait until ctx ends.
// A peer has also ended an instance that it has stopped, and may resume; [Instance.Until] waits for such a peer.
func (n *Node) Drain(ctx context.Context, instance uint64) error {
	for {
		drained, changed, err := n.raw.draining(instance)
		if err != nil {
			return err
		}
		var settled <-chan time.Time
		if drained {
			settled = time.After(lastWord)
		}
		select {
		case <-settled:
			return nil
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-n.ctx.Done():
			return context.Cause(n.ctx)
		}
	}
}

package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"iter"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
)

// Notes that a node keeps beside its records.
const peerNote, finishedNote, surveyedNote = "peer ", "finished", "surveyed"

// openStore opens the node's store, or creates it, and tells the core what it remembers.
func (n *Node) openStore() (err error) {
	if n.cfg.Equivocate {
		return nil
	}
	raw := n.raw
	raw.hello.Store = []byte(rand.Text())
	if n.cfg.Volatile {
		return nil
	}
	news := "created a new store"
	if store.Exists(n.cfg.Store) {
		news = "resumed from its store"
	}
	if n.store, err = openStore(n.cfg.Store, owner{n.cfg.Name, raw.hello.System, raw.hello.Store}); err != nil {
		return err
	}
	n.log.Info(news, "store", n.cfg.Store)
	var stored owner
	if err := decoder.Unmarshal(n.store.Owner, &stored); err != nil {
		return err
	}
	raw.stored, raw.hello.Store = n.store.Get, stored.Store
	for _, p := range raw.peers {
		p.store, p.met = n.store.Notes[peerNote+p.name]
	}
	if data, ok := n.store.Notes[finishedNote]; ok {
		if err := decoder.Unmarshal(data, &raw.finished); err != nil {
			return err
		}
	}
	if len(stored.Store) == 0 && !lo.HasKey(n.store.Notes, surveyedNote) {
		return n.survey()
	}
	return nil
}

// survey meets the peers that a store of the first release has heard. It does not know what stores they had.
func (n *Node) survey() error {
	prog := n.raw.prog
	err := n.store.Each(func(r store.Record) error {
		var list []heardRecord
		offset := int((r.Slot - 1) % slotsPerIteration(prog))
		if r.Slot == 0 || offset%2 != slotLearn || prog.Steps[offset/2].Kind != core.Comm || decoder.Unmarshal(r.Data, &list) != nil {
			return nil //nolint:nilerr // it is no list that was heard
		}
		for _, m := range list {
			if p := lo.NthOrEmpty(n.raw.byRole[prog.Steps[offset/2].From], m.From); p != nil {
				p.met = true
			}
		}
		return nil
	})
	for _, p := range n.raw.peers {
		if err == nil && p.met && len(p.store) == 0 {
			err = n.store.Note(peerNote+p.name, nil)
		}
	}
	if err != nil {
		return unsound(err)
	}
	return n.store.Note(surveyedNote, nil)
}

// noteFinished writes the finished instances, if they have changed. Callers that come together share one write.
func (n *Node) noteFinished() error {
	n.noting.Lock()
	defer n.noting.Unlock()
	finished := n.raw.finishedInstances()
	data := encode(finished)
	unchanged := bytes.Equal(data, n.noted) || len(finished) == 0 && n.noted == nil
	if n.store == nil || unchanged || errors.As(context.Cause(n.ctx), new(fatal)) {
		return nil
	}
	n.noted = data
	return n.store.Note(finishedNote, data)
}

var errVolatile = errors.New("a node without a store keeps no instances")

// Instances lists those that the store has, in order.
func (n *Node) Instances() ([]uint64, error) {
	if n.store == nil {
		return nil, errVolatile
	}
	return n.store.Instances()
}

// Outputs yields the outputs that the store has of an instance, without running it. An error is the last thing yielded.
func (n *Node) Outputs(instance uint64) iter.Seq2[Output, error] {
	return func(yield func(Output, error) bool) {
		for iteration := 1; ; iteration++ {
			values, err := n.storedOutput(instance, iteration)
			if err != nil {
				yield(Output{}, err)
			}
			if values == nil || !yield(n.raw.output(iteration, values), nil) {
				return
			}
		}
	}
}

func (n *Node) storedOutput(instance uint64, iteration int) ([]any, error) {
	if n.store == nil {
		return nil, errVolatile
	}
	data, err := n.store.Get(outputKey(n.raw.prog, instance, iteration))
	if data == nil || err != nil {
		return nil, unsound(err)
	}
	return decodeOutput(n.raw.prog, n.raw.role, data)
}

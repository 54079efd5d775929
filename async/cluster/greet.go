package cluster

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/core"
)

// A node that has lost its store may send a second value on a channel, which no check has covered. So each store has a
// random identity, and a node remembers by which it knows each peer, before it takes anything from that peer.

// Notes that a node keeps beside its records.
const peerNote, finishedNote, surveyedNote = "peer ", "finished", "surveyed"

// openStore opens the node's store, or creates it, and reads what it remembers.
func (n *Node) openStore() (err error) {
	if n.cfg.Equivocate {
		return nil
	}
	if n.hello.Store = []byte(rand.Text()); n.cfg.Volatile {
		return nil
	}
	resumed, self := store.Exists(n.cfg.Store), owner{n.cfg.Name, n.hello.System, n.hello.Store}
	if n.store, err = openStore(n.cfg.Store, self); err != nil {
		return err
	}
	var stored owner // not self, whose maps are the model's and the caller's
	err = decoder.Unmarshal(n.store.Owner, &stored)
	n.hello.Store = stored.Store
	for _, p := range n.peers {
		p.store, p.met = n.store.Notes[peerNote+p.name]
	}
	if data, ok := n.store.Notes[finishedNote]; ok && err == nil {
		err = decoder.Unmarshal(data, &n.finished)
	}
	if err == nil && len(stored.Store) == 0 && !lo.HasKey(n.store.Notes, surveyedNote) {
		err = n.survey()
	}
	n.log.Info(map[bool]string{false: "created a new store", true: "resumed from its store"}[resumed], "store", n.cfg.Store)
	return err
}

// survey meets the peers that a store of the first release has heard. It does not know what stores they had.
func (n *Node) survey() error {
	heard, steps := map[*peer]bool{}, uint64(len(n.prog.Steps))
	err := n.store.Each(func(r store.Record) error {
		var list []heardRecord
		offset := (r.Slot - 1) % slotsPerIteration(n.prog)
		if r.Slot > 0 && offset < 2*steps && offset%2 == slotLearn && n.prog.Steps[offset/2].Kind == core.Comm && decoder.Unmarshal(r.Data, &list) == nil {
			for _, m := range list {
				heard[lo.NthOrEmpty(n.byRole[n.prog.Steps[offset/2].From], m.From)] = true
			}
		}
		return nil
	})
	for p := range heard {
		if err == nil && p != nil && !p.met {
			p.met, err = true, n.store.Note(peerNote+p.name, nil)
		}
	}
	if err != nil {
		return unsound(err)
	}
	return n.store.Note(surveyedNote, nil)
}

func (n *Node) greet(p *peer, l link) (theirs hello, ok bool) {
	defer time.AfterFunc(10*time.Second, l.close).Stop()
	n.mu.Lock()
	ours := n.hello
	ours.Yours, ours.Ended = p.store, slices.Clone(n.finished)
	if p.met && len(p.store) == 0 {
		ours.Yours = unnamedStore
	}
	n.mu.Unlock()
	_ = l.send(encode(ours)) // a broken link shows in recv, after any greeting that did arrive
	data, err := l.recv()
	if err != nil {
		return theirs, false
	}
	if err = n.hello.refuses(data); err == nil {
		_ = decoder.Unmarshal(data, &theirs) // refuses has decoded it
		err = n.recognise(p, theirs)
	}
	if err != nil {
		n.count(&n.stats.Refused)
		n.complain(p, "refused a peer", err)
		if p.dial {
			// Hanging up could discard our greeting, so let the peer read it and hang up itself.
			time.AfterFunc(time.Second, l.close)
			_, _ = l.recv()
		}
		return theirs, false
	}
	if ours.Iterations != nil && theirs.Iterations != nil && *ours.Iterations != *theirs.Iterations {
		n.log.Warn("a peer runs another number of iterations, so one of the two may wait for ever", "peer", p.name, "theirs", *theirs.Iterations, "ours", *ours.Iterations)
	}
	return theirs, true
}

// unnamedStore stands for a store of the first release, which has no identity.
var unnamedStore = []byte("unnamed")

// recognise refuses a peer if it or this node has come back with another store. Such a node is not stopped by that, since a liar could say the same.
func (n *Node) recognise(p *peer, theirs hello) error {
	n.meeting.Lock()
	defer n.meeting.Unlock()
	// A node of the first release kept no identities. A store that has met such a node is the one that it has heard.
	unnamed, metUnnamed := bytes.Equal(theirs.Yours, unnamedStore), p.met && len(p.store) == 0
	learns := !p.met || metUnnamed && unnamed && len(n.hello.Store) == 0 && len(theirs.Store) > 0
	switch {
	case len(theirs.Yours) > 0 && !bytes.Equal(theirs.Yours, n.hello.Store) && (!unnamed || len(n.hello.Store) > 0 && !metUnnamed):
		return errors.New("it knew this node with another store; this node has forgotten what it sent, so put its old store back, or check the path")
	case len(theirs.Store) > 64:
		return errors.New("the identity of its store is too long")
	case !n.good(p) || n.cfg.Equivocate:
		return nil
	case !learns && !bytes.Equal(p.store, theirs.Store):
		return errors.New("it has come back with another store, so it has forgotten what it sent; it is taken again only with its old one")
	case learns && n.store != nil:
		if err := n.store.Note(peerNote+p.name, theirs.Store); err != nil {
			return fmt.Errorf("its store could not be noted: %w", n.fail(err))
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	p.store, p.met = theirs.Store, true
	return nil
}

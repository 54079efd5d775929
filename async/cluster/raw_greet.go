package cluster

import (
	"bytes"
	"errors"
)

// A node that has lost its store may send a second value on a channel, which no check has covered. So each store has a
// random identity, and a node remembers by which it knows each peer, before it takes anything from that peer.

// unnamedStore stands for a store of the first release, which has no identity.
var unnamedStore = []byte("unnamed")

func (n *rawNode) greeting(p *peer) hello {
	ours := n.hello
	ours.Ended = n.finishedInstances()
	n.mu.Lock()
	defer n.mu.Unlock()
	ours.Yours = p.store
	if p.met && len(p.store) == 0 {
		ours.Yours = unnamedStore
	}
	return ours
}

// recognise refuses a peer if it or this node has come back with another store. Such a node is not stopped by that, since a
// liar could say the same. If the peer's store is unknown, the driver must note it and then call know.
func (n *rawNode) recognise(p *peer, theirs hello) (unknown bool, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	// A node of the first release kept no identities. A store that has met such a node is the one that it has heard.
	unnamed, metUnnamed := bytes.Equal(theirs.Yours, unnamedStore), p.met && len(p.store) == 0
	knewAnother := len(theirs.Yours) > 0 && !bytes.Equal(theirs.Yours, n.hello.Store)
	switch {
	case knewAnother && (!unnamed || len(n.hello.Store) > 0 && !metUnnamed):
		return false, errors.New("it knew this node with another store; this node has forgotten what it sent, so put its old store back, or check the path")
	case len(theirs.Store) > 64:
		return false, errors.New("the identity of its store is too long")
	case !n.good(p) || n.byzantine():
		return false, nil
	case !p.met || metUnnamed && unnamed && len(n.hello.Store) == 0 && len(theirs.Store) > 0:
		return true, nil
	case !bytes.Equal(p.store, theirs.Store):
		return false, errors.New("it has come back with another store, so it has forgotten what it sent; it is taken again only with its old one")
	}
	return false, nil
}

func (n *rawNode) know(p *peer, store []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	p.store, p.met = store, true
}

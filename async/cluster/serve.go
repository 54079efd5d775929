package cluster

import (
	"context"
	"errors"
	"fmt"
	stdsync "sync"
	"time"
)

// Transport connects a node to its peers: [GRPC] or a [*Memory].
type Transport interface {
	// attach gives each connection of n to n.serve until n.ctx ends. wait returns once all have ended.
	// Before the first, and after all else that can fail, it calls ready.
	attach(n *Node, ready func() error) (wait func(), err error)
}

// A link is an ordered, authenticated stream of frames. Both calls return once close is called.
type link struct {
	send  func([]byte) error
	recv  func() ([]byte, error)
	close func()
}

var errOversized = errors.New("the frame is past the size limit")

// redial calls connect again and again until the node stops. It pauses longer while connections end at once.
func (n *Node) redial(connect func()) {
	const shortest, longest = 10 * time.Millisecond, 500 * time.Millisecond
	for pause := shortest; n.ctx.Err() == nil; pause = min(2*pause, longest) {
		began := time.Now()
		connect()
		if time.Since(began) > longest {
			pause = shortest
		}
		select {
		case <-time.After(pause):
		case <-n.ctx.Done():
		}
	}
}

// complain logs trouble with a peer, unless it is the same as last time.
func (n *Node) complain(p *peer, what string, cause error) {
	if n.raw.noteComplaint(p, cause) && n.ctx.Err() == nil {
		n.log.Warn(what, "peer", p.name, "cause", cause)
	}
}

// serve talks to the peer that the transport has authenticated as name, until the link breaks.
func (n *Node) serve(name string, l link) {
	defer l.close()
	defer context.AfterFunc(n.ctx, l.close)()
	p := n.raw.peers[name]
	if p == nil {
		n.raw.count(&n.raw.stats.UnknownPeer)
		n.log.Warn("dropped a connection from a node that is no peer", "peer", name)
		return
	}
	theirs, ok := n.greet(p, l)
	if !ok {
		return
	}
	n.log.Debug("connected", "peer", name)
	s := n.raw.begin(p, theirs.Ended, l.close)
	var writing stdsync.WaitGroup
	writing.Go(func() {
		defer l.close()
		n.write(s, l)
	})
	n.read(s, l)
	l.close()
	n.log.Debug("disconnected", "peer", name)
	n.raw.end(s, time.Now())
	writing.Wait()
}

func (n *Node) greet(p *peer, l link) (theirs hello, ok bool) {
	defer time.AfterFunc(10*time.Second, l.close).Stop()
	ours := n.raw.greeting(p)
	_ = l.send(encode(ours)) // a broken link shows in recv, after any greeting that did arrive
	data, err := l.recv()
	if err != nil {
		return theirs, false
	}
	if theirs, err = ours.answer(data); err == nil {
		err = n.meet(p, theirs)
	}
	if err != nil {
		n.raw.count(&n.raw.stats.Refused)
		n.complain(p, "refused a peer", err)
		if p.dial {
			// Hanging up could discard our greeting, so let the peer read it and hang up itself.
			time.AfterFunc(time.Second, l.close)
			_, _ = l.recv()
		}
		return theirs, false
	}
	if ours.Iterations != nil && theirs.Iterations != nil && *ours.Iterations != *theirs.Iterations {
		n.log.Warn("a peer runs another number of iterations, so one of the two may wait for ever",
			"peer", p.name, "theirs", *theirs.Iterations, "ours", *ours.Iterations)
	}
	return theirs, true
}

// meet recognises a peer, and has the identity of its store on disk before anything is taken from it.
func (n *Node) meet(p *peer, theirs hello) error {
	n.meeting.Lock()
	defer n.meeting.Unlock()
	unknown, err := n.raw.recognise(p, theirs)
	if !unknown {
		return err
	}
	if n.store != nil {
		if err := n.store.Note(peerNote+p.name, theirs.Store); err != nil {
			return fmt.Errorf("its store could not be noted: %w", n.fail(err))
		}
	}
	n.raw.know(p, theirs.Store)
	return nil
}

func (n *Node) read(s *session, l link) {
	for {
		data, err := l.recv()
		if errors.Is(err, errOversized) {
			n.raw.count(&n.raw.stats.Oversized)
			n.complain(s.peer, "dropped a connection", err)
		}
		if err != nil {
			return
		}
		f, err := decodeFrame(data)
		if err != nil {
			n.raw.count(&n.raw.stats.Malformed)
			n.complain(s.peer, "dropped a connection whose frame does not decode", err)
			return
		}
		if err := n.raw.accept(s, f, time.Now()); err != nil {
			n.log.Debug("dropped a message", "peer", s.peer.name, "cause", err)
		}
	}
}

func (n *Node) write(s *session, l link) {
	for range s.ready {
		f, err := n.raw.nextFrame(s)
		if errors.Is(err, errBroken) {
			return
		}
		if err != nil {
			_ = n.fail(err)
			return
		}
		if !f.empty() && l.send(f.encode()) != nil {
			return
		}
	}
}

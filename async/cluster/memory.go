package cluster

import (
	"fmt"
	stdsync "sync"
	"time"
)

// Memory is a [Transport] within one process, for tests. Give the same one to every node. The zero value is ready to use.
type Memory struct {
	// Delay is how long each frame takes to arrive. Set it before the first node starts.
	Delay time.Duration

	mu    stdsync.Mutex
	nodes map[string]*member
	cut   map[string]bool
	pipes map[*pipe][2]string
}

type member struct {
	*Node
	serving stdsync.WaitGroup
}

// SetCut breaks a node's connections and keeps it from making others, or with false lets it again.
func (m *Memory) SetCut(name string, cut bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.init()
	m.cut[name] = cut
	for p, ends := range m.pipes {
		if cut && (ends[0] == name || ends[1] == name) {
			p.close()
		}
	}
}

func (m *Memory) init() {
	if m.nodes == nil {
		m.nodes, m.cut, m.pipes = map[string]*member{}, map[string]bool{}, map[*pipe][2]string{}
	}
}

func (m *Memory) attach(n *Node, ready func() error) (func(), error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.init()
	if m.nodes[n.cfg.Name] != nil {
		return nil, fmt.Errorf("a node named %s is already on this transport", n.cfg.Name)
	}
	if err := ready(); err != nil {
		return nil, err
	}
	self := &member{Node: n}
	m.nodes[n.cfg.Name] = self
	for _, p := range n.raw.peers {
		if p.dial {
			self.serving.Go(func() { n.redial(func() { m.dial(n, p.name) }) })
		}
	}
	return func() {
		m.mu.Lock()
		delete(m.nodes, n.cfg.Name)
		m.mu.Unlock()
		self.serving.Wait()
	}, nil
}

func (m *Memory) dial(n *Node, name string) {
	m.mu.Lock()
	other := m.nodes[name]
	if other == nil || m.cut[name] || m.cut[n.cfg.Name] {
		m.mu.Unlock()
		return
	}
	p := newPipe(m.Delay)
	m.pipes[p] = [2]string{n.cfg.Name, name}
	other.serving.Go(func() { other.serve(n.cfg.Name, p.end(1)) })
	m.mu.Unlock()

	n.serve(name, p.end(0))
	m.mu.Lock()
	delete(m.pipes, p)
	m.mu.Unlock()
}

// A pipe carries frames both ways.
type pipe struct {
	delay  time.Duration
	queues [2]chan parcel
	closed chan struct{}
	close  func()
}

type parcel struct {
	data []byte
	due  time.Time
}

func newPipe(delay time.Duration) *pipe {
	p := &pipe{delay: delay, queues: [2]chan parcel{make(chan parcel, 64), make(chan parcel, 64)}, closed: make(chan struct{})}
	p.close = stdsync.OnceFunc(func() { close(p.closed) })
	return p
}

func (p *pipe) end(side int) link {
	return link{
		close: p.close,
		send: func(data []byte) error {
			select {
			case p.queues[1-side] <- parcel{data, time.Now().Add(p.delay)}:
				return nil
			case <-p.closed:
				return errBroken
			}
		},
		recv: func() ([]byte, error) {
			var next parcel
			select {
			case next = <-p.queues[side]:
			case <-p.closed:
				return nil, errBroken
			}
			if wait := time.Until(next.due); wait > 0 {
				select {
				case <-time.After(wait):
				case <-p.closed:
					return nil, errBroken
				}
			}
			return next.data, nil
		},
	}
}

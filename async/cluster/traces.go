package cluster

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/sync"
)

// Traces merges the stores under dir, which are its files named *.db, into one Async trace for each
// instance. The nodes must have stopped. Every signature is checked, every step is replayed by Async's rules, and each stored output
// must be the one that they give; if not, the error has [ErrRecords] in it. A node without a store counts as
// one that never started, and it is an error of another kind if that node was heard.
func Traces(dir string, protocols ...sync.AnyProtocol) (map[uint64]*async.Trace, error) {
	m := &merger{protocols: protocols, paths: map[string]string{}, instances: map[uint64][]entry{}}
	err := filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() || filepath.Ext(path) != ".db" {
			return err
		}
		return unsound(m.read(path))
	})
	if err != nil {
		return nil, err
	}
	if m.model == nil {
		return nil, fmt.Errorf("%s holds no node's store (*.db)", dir)
	}
	traces := map[uint64]*async.Trace{}
	for _, id := range slices.Sorted(maps.Keys(m.instances)) {
		if traces[id], err = m.merge(m.instances[id]); err != nil {
			return nil, fmt.Errorf("instance %d: %w", id, err)
		}
	}
	return traces, nil
}

type merger struct {
	protocols []sync.AnyProtocol
	model     sync.AnyModel
	notary
	assembled map[any]bool // in the instance at hand
	system    system
	paths     map[string]string // by node
	instances map[uint64][]entry
}

type entry struct {
	store.Record
	role, index int
}

func (m *merger) read(path string) (err error) {
	s, err := store.Inspect(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	var o owner
	if err := decoder.Unmarshal(s.Owner, &o); err != nil {
		return fmt.Errorf("%s: %w: %w", path, store.ErrDamaged, err)
	}
	if m.model == nil {
		if m.model, err = sync.Rebuild(m.protocols, o.System.Protocol, o.System.Variant, o.System.Roles, o.System.Params); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		p := graph.Open(m.model)
		m.system = systemOf(p, o.System.Keys)
		if m.notary = newNotary(p, m.system, nil); p.Certifies() && !lo.EveryBy(p.NodeNames(), func(name string) bool { return len(o.System.Keys[name]) == ed25519.PublicKeySize }) {
			return fmt.Errorf("%s: %w: it lacks a node's public key", path, store.ErrDamaged)
		}
	}
	if err := m.system.differs(o.System); err != nil {
		return fmt.Errorf("%s does not belong with the others: %w", path, err)
	}
	if other, twice := m.paths[o.Node]; twice {
		return fmt.Errorf("%s and %s are both the store of %s", other, path, o.Node)
	}
	m.paths[o.Node] = path
	p := m.prog
	role, index, err := p.NodeNamed(o.Node)
	if err == nil {
		_, err = p.GoodNode(p.Roles[role].Name, index)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return s.Each(func(r store.Record) error {
		m.instances[r.Instance] = append(m.instances[r.Instance], entry{r, role, index})
		return nil
	})
}

// merge replays an instance's records in the order of their slots, which is an aligned trace.
func (m *merger) merge(entries []entry) (*async.Trace, error) {
	p := m.prog
	slices.SortStableFunc(entries, func(a, b entry) int {
		return cmp.Or(cmp.Compare(a.Slot, b.Slot), a.role-b.role, a.index-b.index)
	})
	last := min(entries[len(entries)-1].Slot, 1<<40)
	system, err := async.New(m.model, max(int((last+slotsPerIteration(p)-1)/slotsPerIteration(p)), 1))
	if err != nil {
		return nil, err
	}
	m.assembled = map[any]bool{}
	facts := graph.Open(system.Peek())
	start, begun := p.ByName(graph.Record(facts.Inputs).Clone()), map[[2]int]bool{}
	for ; len(entries) > 0 && entries[0].Slot == 0; entries = entries[1:] {
		e := entries[0]
		inputs, err := decodeInputs(p, e.role, e.Data)
		if err != nil {
			return nil, m.blame(e, err)
		}
		for name, v := range inputs {
			start[name][e.index] = v
		}
		begun[[2]int{e.role, e.index}] = true
	}
	if err := system.Restart(start); err != nil {
		return nil, err
	}
	for _, e := range entries {
		if !begun[[2]int{e.role, e.index}] {
			return nil, m.blame(e, errors.New("the record of its inputs is missing"))
		}
		if err := m.replayEntry(system, facts, e); err != nil {
			return nil, m.blame(e, err)
		}
	}
	return system.Trace(), nil
}

var errNoStore = errors.New("its store is missing, so the run cannot be audited")

func (m *merger) blame(e entry, err error) error {
	if errors.As(err, new(*graph.Fault)) || errors.Is(err, errNoStore) {
		return err
	}
	return recordsError{fmt.Errorf("%s: %w", m.paths[m.prog.Roles[e.role].Node(e.index)], err)}
}

func (m *merger) replayEntry(system *async.System, facts *bigstep.Facts, e entry) (err error) {
	p := m.prog
	iteration, offset := int((e.Slot-1)/slotsPerIteration(p)), int((e.Slot-1)%slotsPerIteration(p))
	if offset == 2*len(p.Steps) {
		own := facts.Outputs[iteration].At(p, e.role, e.index)
		if !bytes.Equal(e.Data, encodeOutput(p, e.role, own.Values)) {
			return fmt.Errorf("its output of iteration %d is not the one that its steps give, %v", iteration+1, own)
		}
		return nil
	}
	s := &p.Steps[offset/2]
	l := async.Label{Kind: async.KindSend, Iteration: iteration + 1, Channel: s.Name, Role: p.Roles[e.role].Name, Node: e.index}
	at := position(iteration*len(p.Steps) + offset/2)
	switch {
	case offset%2 == slotSend:
		var own letter
		own, err = m.open(e.Instance, at, e.index, e.Data)
		l.Value = own.Value
	case s.Kind != graph.Comm:
		l.Kind = async.KindChoose
		l.Value, err = decodeFor(s, e.Data)
	default:
		l.Kind = async.KindReceive
		l.Heard, err = m.replayHeard(system, e, at)
	}
	if err != nil {
		return err
	}
	return system.Step(l)
}

// replayHeard is the list of a receive, once the liars in it have sent what it has.
func (m *merger) replayHeard(system *async.System, e entry, at position) ([]async.Message, error) {
	s, iteration := m.stepAt(at), m.iterationAt(at)
	letters, err := m.decodeHeard(e.Instance, at, e.Data)
	if err = cmp.Or(err, m.stored(s, messagesOf(letters))); err != nil {
		return nil, err
	}
	var inbox []async.Message
	if s.Address != nil {
		inbox = system.Inbox(iteration, s.Name, e.index)
	}
	return lo.MapErr(letters, func(l letter, _ int) (async.Message, error) {
		if l.From < s.Size.Good() {
			// A node that was no addressee has stored the little that it was sent.
			return lo.FindOrElse(inbox, l.Message, func(whole async.Message) bool {
				return whole.From == l.From && s.Redact(whole.Value, e.index) == l.Value
			}), nil
		}
		return l.Message, cmp.Or(m.assemble(system, l), system.Step(async.Label{
			Kind: async.KindByzSend, Iteration: iteration, Channel: s.Name, Role: m.prog.Roles[s.From].Name, Node: l.From, To: e.index, Value: l.Value,
		}))
	})
}

// assemble has the liars make the certificates in a letter, as its evidence says.
func (m *merger) assemble(system *async.System, l letter) error {
	certs, err := l.wallet.behind(l.Value)
	for _, cert := range certs {
		if e := l.wallet[cert]; err == nil && !m.assembled[cert] {
			s := m.stepAt(e.At)
			m.assembled[cert] = true
			err = cmp.Or(m.stored(s, e.heard), system.Step(async.Label{Kind: async.KindAssemble, Iteration: m.iterationAt(e.At), Channel: s.Name, Heard: e.heard}))
		}
	}
	return err
}

// stored checks that each good sender in a list has a store.
func (m *merger) stored(s *graph.Step, heard []async.Message) error {
	for _, message := range heard {
		if sender := m.prog.Roles[s.From]; message.From >= 0 && message.From < sender.Good() && m.paths[sender.Node(message.From)] == "" {
			return fmt.Errorf("%s was heard, but %w", sender.Node(message.From), errNoStore)
		}
	}
	return nil
}

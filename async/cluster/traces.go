package cluster

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// Traces merges the stores under dir, which are its files named *.db, into one Async trace for each
// instance. The nodes must have stopped. Every signature is checked, every step is replayed by Async's rules, and each stored output
// must be the one that they give; if not, the error has [ErrRecords] in it. A node without a store counts as
// one that never started, and it is an error of another kind if that node was heard.
// It holds each run whole, and so has a trace's limits. [Pieces] has none.
func Traces(dir string, protocols ...sync.AnyProtocol) (_ map[uint64]*async.Trace, err error) {
	m, err := openStores(dir, protocols)
	if err != nil {
		return nil, err
	}
	defer m.close()
	traces := map[uint64]*async.Trace{}
	for _, id := range slices.Sorted(maps.Keys(m.lengths)) {
		if traces[id], err = m.merge(id, nil, m.lengths[id]); err != nil {
			return nil, fmt.Errorf("instance %d: %w", id, err)
		}
	}
	return traces, nil
}

// Piece is some iterations of an instance. Its trace counts them from 1, and its rounds from the instance's beginning.
type Piece struct {
	Instance uint64
	After    int // the iterations in the pieces before
	Trace    *async.Trace
}

// pieceMessages is about how many a piece has.
var pieceMessages = 20_000

// Pieces checks the stores under dir as [Traces] does, and yields each run piece by piece, so its memory does not grow
// with their length. Only a first piece can be saved as a file. An error is the last thing yielded.
func Pieces(dir string, protocols ...sync.AnyProtocol) iter.Seq2[Piece, error] {
	return func(yield func(Piece, error) bool) {
		m, err := openStores(dir, protocols)
		if err != nil {
			yield(Piece{}, err)
			return
		}
		defer m.close()
		length := max(pieceMessages/max(m.prog.Messages(), 1), 1)
		for _, id := range slices.Sorted(maps.Keys(m.lengths)) {
			for start := (*bigstep.Start)(nil); start.Offset() < m.lengths[id]; {
				after := start.Offset()
				t, err := m.merge(id, start, min(length, m.lengths[id]-after))
				if err == nil {
					start, err = m.next(id, t)
				}
				if err != nil {
					yield(Piece{}, fmt.Errorf("instance %d: %w", id, err))
					return
				}
				if !yield(Piece{id, after, t}, nil) {
					return
				}
			}
		}
	}
}

// next is where the piece after t starts. A node that has stopped takes no step there, and is given its first state.
func (m *merger) next(id uint64, t *async.Trace) (_ *bigstep.Start, err error) {
	defer graph.Catch(&err)
	facts := graph.Open(t)
	start := &bigstep.Start{After: m.offset + t.Iterations(), Record: facts.Last().Clone()}
	if start.After < m.lengths[id] && m.records == 0 { // a stray record could be any way off
		return nil, recordsError{fmt.Errorf("no node has a record of iteration %d, and one has a later record", start.After)}
	}
	for f, vector := range start.Record {
		for node, v := range vector {
			if v == nil {
				vector[node] = m.prog.Fields[f].Init.Eval(node, func(e *graph.Expr) any { return facts.Inputs[e.Index][node] })
			}
		}
	}
	return start, nil
}

func openStores(dir string, protocols []sync.AnyProtocol) (*merger, error) {
	m := &merger{protocols: protocols, paths: map[string]string{}, lengths: map[uint64]int{}}
	root, err := filepath.EvalSymlinks(dir)
	if info, linkErr := os.Lstat(dir); linkErr != nil || info.Mode()&fs.ModeSymlink == 0 {
		root, err = dir, nil // so that errors name it as it was typed
	}
	if err == nil {
		err = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
			if err != nil || d.IsDir() || filepath.Ext(path) != ".db" {
				return err
			}
			return unsound(m.read(path))
		})
	}
	if err == nil && m.model == nil {
		err = fmt.Errorf("%s holds no node's store (*.db)", dir)
	}
	if err != nil {
		m.close()
		return nil, err
	}
	return m, nil
}

type merger struct {
	protocols []sync.AnyProtocol
	model     sync.AnyModel
	notary
	system  system
	paths   map[string]string // by node
	stores  []*holder
	lengths map[uint64]int // by instance: the iterations that some node has begun

	// Of the instance at hand.
	inputs    map[string][]any
	assembled map[any]bool
	offset    int // the iterations before the piece at hand
	records   int // in that piece
}

type holder struct {
	*store.Store
	role, index int
	lacks       error // why it can have no further record in the instance at hand, if it cannot
}

type entry struct {
	store.Record
	*holder
}

func (m *merger) close() {
	for _, s := range m.stores {
		_ = s.Close() // only read from
	}
}

func (m *merger) read(path string) (err error) {
	s, err := store.Inspect(path)
	if err != nil {
		return err
	}
	h := &holder{Store: s}
	m.stores = append(m.stores, h)
	var o owner
	if err := decoder.Unmarshal(s.Owner, &o); err != nil {
		return fmt.Errorf("%s: %w: %w", path, store.ErrDamaged, err)
	}
	if m.model == nil {
		if m.model, err = sync.Rebuild(m.protocols, o.System.Protocol, o.System.Variant, o.System.Roles, o.System.Params); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		p := graph.Open(m.model)
		m.system = systemOf(p, o.System.Cluster, o.System.Keys)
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
	h.role, h.index = role, index
	return s.Each(func(r store.Record) error {
		m.lengths[r.Instance] = max(m.lengths[r.Instance], int((min(r.Slot, 1<<40)+slotsPerIteration(p)-1)/slotsPerIteration(p)), 1)
		return nil
	})
}

// entries lists an instance's records in some slots, in the order of an aligned trace.
func (m *merger) entries(id, from, to uint64) (entries []entry, _ error) {
	for _, h := range m.stores {
		records, err := h.Range(id, from, to)
		if err != nil {
			return nil, unsound(err)
		}
		entries = append(entries, lo.Map(records, func(r store.Record, _ int) entry { return entry{r, h} })...)
	}
	slices.SortStableFunc(entries, func(a, b entry) int {
		return cmp.Or(cmp.Compare(a.Slot, b.Slot), a.role-b.role, a.index-b.index)
	})
	return entries, nil
}

// begin reads an instance's inputs, over those that a node without a store has.
func (m *merger) begin(id uint64, defaults [][]any) error {
	m.inputs = m.prog.ByName(graph.Record(defaults).Clone())
	for _, h := range m.stores {
		h.lacks = errors.New("the record of its inputs is missing")
	}
	entries, err := m.entries(id, 0, 1)
	for _, e := range entries {
		inputs, err := decodeInputs(m.prog, e.role, e.Data)
		if err != nil {
			return m.blame(e, err)
		}
		for name, v := range inputs {
			m.inputs[name][e.index] = v
		}
		e.lacks = nil
	}
	return err
}

// merge replays k iterations of an instance: its first, or those from where the piece before has ended.
func (m *merger) merge(id uint64, start *bigstep.Start, k int) (*async.Trace, error) {
	system, err := async.New(m.model, k)
	if err != nil {
		return nil, err
	}
	facts, slots := graph.Open(graph.Open(system).Trace), slotsPerIteration(m.prog)
	if facts.Start, m.offset, m.assembled = start, start.Offset(), map[any]bool{}; start == nil {
		err = m.begin(id, facts.Inputs)
	}
	entries, readErr := m.entries(id, uint64(m.offset)*slots+1, uint64(m.offset+k)*slots+1)
	if err = cmp.Or(err, readErr, graph.Open(system).Restart(m.inputs)); err != nil {
		return nil, err
	}
	m.records = len(entries)
	for _, e := range entries {
		if err := cmp.Or(e.lacks, m.replayEntry(system, facts, e)); err != nil {
			return nil, m.blame(e, err)
		}
	}
	for _, h := range m.stores {
		if node := lo.Must(system.Node(m.prog.Roles[h.role].Name, h.index)); h.lacks == nil && node.Next().Kind != async.KindReturn {
			h.lacks = fmt.Errorf("it has records after iteration %d, which it did not finish", m.offset+node.Next().Iteration)
		}
	}
	return graph.Open(system).Trace, nil
}

var errNoStore = errors.New("its store is missing, so the run cannot be audited")

func (m *merger) blame(e entry, err error) error {
	if errors.As(err, new(*graph.Fault)) || errors.Is(err, errNoStore) {
		return err
	}
	if m.offset > 0 {
		err = fmt.Errorf("counting from the end of iteration %d: %w", m.offset, err)
	}
	return recordsError{fmt.Errorf("%s: %w", m.paths[m.prog.Roles[e.role].Node(e.index)], err)}
}

func (m *merger) replayEntry(system *async.System, facts *bigstep.Facts, e entry) (err error) {
	p := m.prog
	iteration, offset := int((e.Slot-1)/slotsPerIteration(p)), int((e.Slot-1)%slotsPerIteration(p))
	if offset == 2*len(p.Steps) {
		own := facts.Outputs[iteration-m.offset].At(p, e.role, e.index)
		if !bytes.Equal(e.Data, encodeOutput(p, e.role, own.Values)) {
			return fmt.Errorf("its output of iteration %d is not the one that its steps give, %v", iteration+1, own)
		}
		return nil
	}
	s := &p.Steps[offset/2]
	l := async.Label{Kind: async.KindSend, Iteration: iteration + 1 - m.offset, Channel: s.Name, Role: p.Roles[e.role].Name, Node: e.index}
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
	s, iteration := m.stepAt(at), m.iterationAt(at)-m.offset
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
		return l.Message, cmp.Or(m.assemble(system, e.Instance, l), system.Step(async.Label{
			Kind: async.KindByzSend, Iteration: iteration, Channel: s.Name, Role: m.prog.Roles[s.From].Name, Node: l.From, To: e.index, Value: l.Value,
		}))
	})
}

// assemble has the liars make the certificates in a letter, as its evidence says.
func (m *merger) assemble(system *async.System, instance uint64, l letter) error {
	certs, err := l.wallet.behind(l.Value)
	for _, cert := range certs {
		if e := l.wallet[cert]; err == nil && !m.assembled[cert] {
			s := m.stepAt(e.At)
			m.assembled[cert] = true
			if err = m.stored(s, e.heard); err == nil && m.iterationAt(e.At) > m.offset {
				err = system.Step(async.Label{Kind: async.KindAssemble, Iteration: m.iterationAt(e.At) - m.offset, Channel: s.Name, Heard: e.heard})
			} else if err == nil {
				err = m.sent(instance, e)
			}
		}
	}
	return err
}

// sent checks evidence from before the piece at hand against what its good signers have stored.
func (m *merger) sent(instance uint64, e evidence) error {
	s := m.stepAt(e.At)
	for _, h := range m.stores {
		message, signs := lo.Find(e.heard, func(heard async.Message) bool { return h.role == s.From && heard.From == h.index })
		if !signs {
			continue
		}
		data, err := h.Get(keyOf(m.prog, instance, e.At, slotSend))
		if err != nil {
			return err
		}
		if own, err := m.open(instance, e.At, h.index, data); err != nil || own.Value != message.Value {
			return fmt.Errorf("a certificate has %s from %s on %s in iteration %d of the run, and that node's store does not",
				value.Format(message.Value), m.prog.Roles[h.role].Node(h.index), s.Name, m.iterationAt(e.At))
		}
	}
	return nil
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

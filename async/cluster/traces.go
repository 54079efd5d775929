package cluster

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

// Traces merges the stores under dir, which are its files named *.db, into one Async trace for each
// instance. The nodes must have stopped. Every signature is checked, every step is replayed by Async's rules, and each stored output
// must be the one that they give; if not, the error has [ErrRecords] in it. A node without a store counts as
// one that never started, and it is an error of another kind if that node was heard.
// If dir has a cluster.toml, the stores must be of that cluster and have its keys. A file that is no store is passed over, unless
// it has the name of a node's.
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
	Instance   uint64
	After      int // the iterations in the pieces before
	Trace      *async.Trace
	Cluster    string    // as the nodes' Config had it
	passedOver *[]string // behind a pointer, so that pieces can be compared
}

// PassedOver lists the files *.db under the folder that are no store of this cluster.
func (p Piece) PassedOver() []string { return lo.FromPtr(p.passedOver) }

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
				if !yield(Piece{id, after, t, m.system.Cluster, &m.passedOver}, nil) {
					return
				}
			}
		}
	}
}

// next is where the piece after t starts. A node that has stopped takes no step there, and is given its first state.
func (m *merger) next(id uint64, t *async.Trace) (_ *bigstep.Start, err error) {
	defer core.Catch(&err)
	facts := core.Open(t)
	start := &bigstep.Start{After: m.offset + t.Iterations(), Record: facts.Last().Clone()}
	if start.After < m.lengths[id] && m.records == 0 { // a stray record could be any way off
		return nil, recordsError{fmt.Errorf("no node has a record of iteration %d, and one has a later record", start.After)}
	}
	for f, vector := range start.Record {
		for node, v := range vector {
			if v == nil {
				vector[node] = m.prog.Fields[f].Init.Eval(node, func(e *core.Expr) any { return facts.Inputs[e.Index][node] })
			}
		}
	}
	return start, nil
}

// A merger makes traces of the stores in a folder.
type merger struct {
	*folder

	// Of the instance at hand.
	inputs    map[string][]any
	assembled map[any]bool
	signed    map[signature]any   // what good nodes' own stores have, as far as this piece has asked
	offset    int                 // the iterations before the piece at hand
	records   int                 // in that piece
	missed    map[sender]position // in that piece: where a synchronous receive first goes without each good node
}

// A signature is the place of one signed message in an instance.
type signature struct {
	at   position
	from int
}

func openStores(dir string, protocols []sync.AnyProtocol) (*merger, error) {
	f, err := openFolder(dir, protocols)
	return &merger{folder: f}, err
}

type entry struct {
	store.Record
	*holder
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
	return aligned(entries), nil
}

func aligned(entries []entry) []entry {
	slices.SortStableFunc(entries, func(a, b entry) int {
		return cmp.Or(cmp.Compare(a.Slot, b.Slot), a.role-b.role, a.index-b.index)
	})
	return entries
}

// begin reads an instance's inputs, over those that a node without a store has.
func (m *merger) begin(id uint64, defaults [][]any) error {
	m.inputs = m.prog.ByName(core.Record(defaults).Clone())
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
	facts, slots := core.Open(core.Open(system).Trace), slotsPerIteration(m.prog)
	facts.Start, m.offset = start, start.Offset()
	m.assembled, m.signed = map[any]bool{}, map[signature]any{}
	if start == nil {
		err = m.begin(id, facts.Inputs)
	}
	entries, readErr := m.entries(id, uint64(m.offset)*slots+1, uint64(m.offset+k)*slots+1)
	if err = cmp.Or(err, readErr, core.Open(system).Restart(m.inputs)); err != nil {
		return nil, err
	}
	m.records = len(entries)
	if entries, err = m.withCrashes(id, entries, k); err != nil {
		return nil, err
	}
	for _, e := range entries {
		if e.Data == nil {
			if err := m.standIn(system, e); err != nil {
				return nil, err
			}
		} else if err := cmp.Or(e.lacks, m.replayEntry(system, facts, e)); err != nil {
			return nil, m.blame(e, err)
		}
	}
	for _, h := range m.stores {
		if node := lo.Must(system.Node(m.prog.Roles[h.role].Name, h.index)); h.lacks == nil && node.Next().Kind != async.KindReturn {
			h.lacks = fmt.Errorf("it has records after iteration %d, which it did not finish", m.offset+node.Next().Iteration)
		}
	}
	return core.Open(system).Trace, nil
}

var errNoStore = errors.New("its store is missing, so the run cannot be audited")

func (m *merger) blame(e entry, err error) error {
	if errors.As(err, new(*core.Error)) || errors.Is(err, errNoStore) || errors.Is(err, ErrSynchrony) {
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
		l.Value, err = own.Value, cmp.Or(err, m.corroborate(e.Instance, own))
	case s.Kind != core.Comm:
		l.Kind = async.KindChoose
		l.Value, err = decodeFor(s, e.Data)
		if m.crashesAt(e, at) {
			return m.crash(system, l)
		}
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
	if err = cmp.Or(err, m.stored(s, messagesOf(letters)), m.corroborate(e.Instance, letters...)); err != nil {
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
		e := l.wallet[cert]
		if iteration := m.iterationAt(e.At) - m.offset; err == nil && iteration > 0 && !m.assembled[cert] {
			m.assembled[cert] = true
			err = system.Step(async.Label{Kind: async.KindAssemble, Iteration: iteration, Channel: m.stepAt(e.At).Name, Heard: e.heard})
		}
	}
	return err
}

// corroborate holds all the evidence in some letters to what its good signers have stored. A valid signature is not enough, since
// a node that has lost its store or its key may have signed two values.
func (m *merger) corroborate(instance uint64, letters ...letter) error {
	for _, l := range letters {
		for _, e := range slices.SortedFunc(maps.Values(l.wallet), func(a, b evidence) int { return cmp.Compare(a.At, b.At) }) {
			s := m.stepAt(e.At)
			if err := m.stored(s, e.heard); err != nil {
				return err
			}
			for _, message := range e.heard {
				if message.From < s.Size.Good() && m.signedBy(instance, signature{e.At, message.From}) != message.Value {
					return fmt.Errorf("a certificate has %s from %s on %s in iteration %d of the run, and that node's store does not",
						value.Format(message.Value), m.prog.Roles[s.From].Node(message.From), s.Name, m.iterationAt(e.At))
				}
			}
		}
	}
	return nil
}

// signedBy is what a good node's own store says that it has signed, or nil if that has no sound record of it.
func (m *merger) signedBy(instance uint64, place signature) any {
	if v, known := m.signed[place]; known {
		return v
	}
	h, _ := lo.Find(m.stores, func(h *holder) bool { return h.role == m.stepAt(place.at).From && h.index == place.from })
	data, err := h.Get(keyOf(m.prog, instance, place.at, slotSend))
	if err != nil {
		return nil
	}
	own, err := m.open(instance, place.at, place.from, data)
	if err != nil {
		return nil
	}
	m.signed[place] = own.Value
	return own.Value
}

// stored checks that each good sender in a list has a store.
func (m *merger) stored(s *core.Step, heard []async.Message) error {
	for _, message := range heard {
		if sender := m.prog.Roles[s.From]; message.From >= 0 && message.From < sender.Good() && m.paths[sender.Node(message.From)] == "" {
			return fmt.Errorf("%s was heard, but %w", sender.Node(message.From), errNoStore)
		}
	}
	return nil
}

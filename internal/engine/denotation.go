package engine

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"math/big"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Set is a set of records of vectors. Each of its worlds stands for every way to deal its states
// to the nodes with the same tags. It is safe for concurrent use.
type Set struct {
	packing
	Program *core.Program
	fields  [][]int
	tags    [][]int
	worlds  *worldSet
	states  map[word]*state
	refs    map[string]word // by stateKey
}

// Eval is the denotation of k iterations of p, over all its declared inputs. With k = 0 it is the inputs.
func Eval(ctx context.Context, p *core.Program, k int, opts Options) (set *Set, err error) {
	e := newEngine(ctx, p, opts, true)
	e.horizon, e.last = k, k
	err = e.guard(func() {
		records := e.inputs()
		for e.iteration < k {
			before, carried := records, e.carryAll(records)
			e.iteration++
			records = e.iterate(carried)
			e.report(e.iteration, records)
			if records.equal(before) {
				break
			}
		}
		set = e.export(records)
	})
	return set, err
}

// WeakestPre is the set of declared inputs from which every output of one iteration reaches post's goal.
func WeakestPre(ctx context.Context, p *core.Program, post *core.Property, opts Options) (set *Set, err error) {
	opts.Workers = 1
	e := newEngine(ctx, p, opts, true)
	e.horizon = 1 + 2*forgedRounds(p) // enough for every order of them, as neighbours or not
	err = e.guard(func() {
		w, safe, inputs := e.workers[0], &worldSet{}, e.inputs()
		e.iteration, e.last = 1, 1
	inputs:
		for input := range inputs.all() {
			single := &worldSet{}
			single.add(input, trail{})
			for output := range e.iterate(e.carryAll(single)).all() {
				if !w.reached(post, w.look(output)) {
					continue inputs
				}
			}
			safe.add(input, trail{})
		}
		set = e.export(safe)
	})
	return set, err
}

func (e *engine) carryAll(records *worldSet) *worldSet {
	return e.transform(records, moveCarry, func(w *worker, world []word) {
		carried, _ := w.carry(world)
		w.restarts(carried, func(world []word, _ int) { w.put(0, world, 0) })
	})
}

func (s *worldSet) equal(other *worldSet) bool {
	if s.size() != other.size() {
		return false
	}
	for world := range s.all() {
		if !other.has(world) {
			return false
		}
	}
	return true
}

// shown is worlds of records without what the author's state does not have.
func (e *engine) shown(records *worldSet) *worldSet {
	if !e.needsAmbient() && e.prog.Faults.Late == 0 && !slices.ContainsFunc(e.prog.Fields, func(f core.Field) bool { return f.Hidden != "" }) {
		return records
	}
	return e.transform(records, moveCarry, func(w *worker, world []word) {
		var out []word
		for _, class := range world {
			s := w.state(class)
			if w.isAmbient(s) {
				continue
			}
			values := lo.Map(s.values, func(v any, i int) any {
				return lo.Ternary(e.prog.Fields[e.plan.fields[s.role][i]].Hidden == "", v, nil)
			})
			out = w.insert(out, w.stateRef(header{role: s.role, tag: s.tag}, values)|class&w.mask)
		}
		w.put(0, out, 0)
	})
}

func (e *engine) export(worlds *worldSet) *Set {
	worlds = e.shown(worlds)
	s := &Set{e.packing, e.prog, e.plan.fields, e.tags, worlds, map[word]*state{}, map[string]word{}}
	for world := range worlds.all() {
		e.workers[0].tick(len(world))
		for _, class := range world {
			if ref := e.ref(class); s.states[ref] == nil {
				st := e.workers[0].state(ref)
				s.states[ref], s.refs[stateKey(st.header, st.values)] = st, ref
			}
		}
	}
	return s
}

func stateKey(h header, values []any) string {
	key := value.AppendKey(value.AppendKey(nil, h.role), h.tag)
	for _, v := range values {
		if v != nil {
			key = value.AppendKey(key, v)
		}
	}
	return string(key)
}

// Size is the number of records: for each world, a multinomial for each tag.
func (s *Set) Size() *big.Int {
	total, orbit := new(big.Int), new(big.Int)
	binomials, dealt := map[[2]int]*big.Int{}, map[header]int{}
	for world := range s.worlds.all() {
		orbit.SetInt64(1)
		clear(dealt)
		for _, class := range world {
			h, n := s.states[s.ref(class)].header, s.count(class)
			dealt[h] += n
			key := [2]int{dealt[h], n}
			if binomials[key] == nil {
				binomials[key] = new(big.Int).Binomial(int64(key[0]), int64(n))
			}
			orbit.Mul(orbit, binomials[key])
		}
		total.Add(total, orbit)
	}
	return total
}

// Contains reports whether r, a record of a program with the same fields, is in s.
func (s *Set) Contains(r core.Record) bool {
	var world []word
	var values []any
	r = append(slices.Clip(r), make(core.Record, max(len(s.Program.Fields)-len(r), 0))...)
	for f, field := range s.Program.Fields {
		if len(r[f]) != 0 && len(r[f]) != len(s.tags[field.Role]) {
			return false
		}
	}
	for role, tags := range s.tags {
		for node, tag := range tags {
			values = values[:0]
			for _, f := range s.fields[role] {
				if values = append(values, nil); len(r[f]) > 0 {
					values[len(values)-1] = r[f][node]
				}
			}
			ref, ok := s.refs[stateKey(header{role: role, tag: tag}, values)]
			if !ok || !slices.Equal(s.states[ref].values, values) {
				return false
			}
			world = s.insert(world, ref|1)
		}
	}
	return s.worlds.has(world)
}

// All yields each record once, in an order that depends only on the set.
func (s *Set) All() iter.Seq[core.Record] { return s.records(true) }

// Equal reports whether two sets of records with the same fields are equal.
func (s *Set) Equal(other *Set) bool {
	if s.Size().Cmp(other.Size()) != 0 {
		return false
	}
	// With the same tags, one record of a world speaks for all of them.
	sameTags := slices.EqualFunc(s.Program.Fields, other.Program.Fields, func(a, b core.Field) bool {
		return slices.Equal(s.tags[a.Role], other.tags[b.Role])
	})
	for r := range s.records(!sameTags) {
		if !other.Contains(r) {
			return false
		}
	}
	return true
}

// records yields every record, or else one for each world.
func (s *Set) records(every bool) iter.Seq[core.Record] {
	return func(yield func(core.Record) bool) {
		for _, world := range s.sorted() {
			record := make(core.Record, len(s.Program.Fields))
			var deal func(role, node int) bool
			done := false
			deal = func(role, node int) bool {
				switch {
				case role == len(s.tags):
					done = !yield(record.Clone())
					return every && !done
				case node == len(s.tags[role]):
					return deal(role+1, 0)
				}
				for i, class := range world {
					st := s.states[s.ref(class)]
					if s.count(class) == 0 || st.role != role || st.tag != s.tags[role][node] {
						continue
					}
					for j, f := range s.fields[role] {
						if st.values[j] != nil {
							record[f] = append(record[f][:node], st.values[j])
						}
					}
					world[i]--
					more := deal(role, node+1)
					if world[i]++; !more {
						return false
					}
				}
				return true
			}
			if deal(0, 0); done {
				return
			}
		}
	}
}

// sorted copies the worlds, ordered within and among themselves by their states' values.
func (s *Set) sorted() [][]word {
	rank := map[word]word{}
	for i, key := range slices.Sorted(maps.Keys(s.refs)) {
		rank[s.refs[key]] = word(i)
	}
	compare := func(a, b word) int {
		return cmp.Or(cmp.Compare(rank[s.ref(a)], rank[s.ref(b)]), s.count(b)-s.count(a))
	}
	var worlds [][]word
	for world := range s.worlds.all() {
		worlds = append(worlds, slices.SortedFunc(slices.Values(world), compare))
	}
	slices.SortFunc(worlds, func(a, b []word) int { return slices.CompareFunc(a, b, compare) })
	return worlds
}

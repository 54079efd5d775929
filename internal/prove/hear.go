package prove

import (
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/internal/value"
)

// A kind is one abstract message on its way to a receiver.
type kind struct {
	value     any
	sent      []string // the counts of its senders
	forgeable []string // the conditions, any one of which lets liars send it
}

// kinds lists what the nodes of the main role may send to one receiver.
func (e *encoder) kinds(s *core.Step, l layer, to int) (kinds []*kind) {
	of := func(v any) *kind {
		v = s.Open(v, to)
		if s.Tells != nil && value.IsIdle(v) {
			v = s.Nothing()
		}
		k, ok := lo.Find(kinds, func(k *kind) bool { return k.value == v })
		if !ok {
			k = &kind{value: v}
			kinds = append(kinds, k)
		}
		return k
	}
	for _, g := range l.groups {
		if g.role == 0 {
			k := of(e.held(g.class, l.layouts[0], s.Msg)[0])
			k.sent = append(k.sent, g.count)
		}
	}
	for _, forged := range e.forgeries(s) {
		k := of(forged.result)
		k.forgeable = append(k.forgeable, forged.guard)
	}
	slices.SortFunc(kinds, func(a, b *kind) int { return value.Compare(a.value, b.value) })
	return kinds
}

// legal is the condition for one receiver to get the copies of each kind that heard has.
func (e *encoder) legal(s *core.Step, kinds []*kind, heard []string) string {
	var terms []string
	forged := lo.Map(kinds, func(k *kind, _ int) string {
		if k.forgeable == nil {
			return "0"
		}
		lies := e.count("lies")
		terms = append(terms, or(or(k.forgeable...), op("=", lies, "0")))
		return lies
	})
	sent := lo.Map(kinds, func(k *kind, _ int) string { return sum(k.sent) })
	return and(append(terms, spellRule(s, sent, heard, forged))...)
}

// spellRule prints the network's rule for a channel from the main role, given the terms for each class of messages.
func spellRule(s *core.Step, sent, heard, forged []string) string {
	names := [...][]string{network.N: {"n"}, network.F: {"f"}, network.B: {"b"}, network.Sent: sent, network.Heard: heard, network.Forged: forged}
	spell := func(side []network.Quantity) string {
		return sum(lo.Map(side, func(q network.Quantity, _ int) string { return names[q.Symbol][q.Class] }))
	}
	return and(lo.Map(network.Rule(s.Delivery, len(heard)), func(c network.Constraint, _ int) string { return op("<=", spell(c.Small), spell(c.Large)) })...)
}

// hearMain lists the results of a receiver that hears the main role.
func (e *encoder) hearMain(s *core.Step, l layer, given []any, to int) []option {
	kinds := e.kinds(s, l, to)
	if s.Tells != nil {
		return e.hearTell(s, kinds)
	}
	table := e.gather(s, given[0], lo.Map(kinds, func(k *kind, _ int) any { return k.value }))
	return lo.Map(table.results, func(result any, r int) option {
		heard := lo.Times(len(kinds), func(int) string { return e.count("heard") })
		return option{result, e.when(and(e.legal(s, kinds, heard), e.gives(table, r, heard)))}
	})
}

// gather is the table of a step's function, for a receiver's own value and the kinds of message.
func (p *prover) gather(s *core.Step, own any, messages []any) *table {
	key := s.Name + keyOfValues(own) + keyOfValues(messages...)
	if p.gathers[key] == nil {
		p.gathers[key] = p.tabulate(s.Fold.Pos, []any{own}, lo.Chunk(messages, 1), func(own []any, cells []cell, path *path, copies int) (result any) {
			entries := lo.Map(cells, func(c cell, i int) counts.Entry {
				return counts.Entry{Value: c.values[0], Copies: unknown(len(sizeNames) + i), Vague: isVague(c.values...)}
			})
			p.blind(s.Fold.Pos, func() bool {
				result = s.Fold.Tally(own[0], &counts.Multiset{
					Judge: &counts.Judge{Proof: &path.Proof}, Entries: present(entries, copies), N: unknown(unknownN), F: unknown(unknownF),
				})
				return false
			})
			return result
		})
	}
	return p.gathers[key]
}

// hearTell is hearMain for a Tell. A receiver gets None if it can hear a quorum of those, and else any message.
func (e *encoder) hearTell(s *core.Step, kinds []*kind) []option {
	var none, leaders []string
	for _, k := range kinds {
		if k.value == s.Nothing() {
			none = append(none, k.sent...)
		} else {
			leaders = append(leaders, k.sent...)
		}
	}
	unled := "true"
	if s.Leader > 0 {
		unled = op("=", sum(leaders), "0")
	}
	canLie := and(op(">", "b", "0"), unled)
	return append(lo.FilterMap(kinds, func(k *kind, _ int) (option, bool) {
		return option{k.value, or(op(">", sum(k.sent), "0"), and(or(k.forgeable...), canLie))}, k.value != s.Nothing()
	}), option{s.Nothing(), spellRule(s, []string{sum(none)}, []string{sum(append(none, "b"))}, []string{"b"})})
}

// A table is a function of some classes' counts, as a tree for each frame.
type table struct {
	results []any // abstract
	cells   [][]cell
	trees   []*tree
}

// tabulate explores a call that holds some values and looks at classes. It starts again with more named points
// for as long as the call singles out more entries than there are points for.
func (p *prover) tabulate(pos core.Pos, held []any, classes [][]any, call func(held []any, cells []cell, path *path, copies int) any) *table {
	eras := erasOf(slices.Concat(classes...)...)
	rounds := lo.Max(lo.Map(classes, func(values []any, _ int) int { return len(erasOf(values...)) }))
again:
	for further := 0; ; further += rounds {
		t := &table{}
		for _, f := range p.frames(held, further, eras) {
			cells := p.cells(classes, f.named)
			tree, picks := p.explore(pos, func(path *path, copies int) (place int) {
				defer func() {
					if path.Void {
						_, place = recover(), void
					}
				}()
				result := abstract(call(f.held, cells, path, copies))
				if !path.Void && !slices.Contains(t.results, result) {
					t.results = append(t.results, result)
				}
				return slices.Index(t.results, result)
			})
			if picks*rounds > further {
				continue again
			}
			t.cells, t.trees = append(t.cells, cells), append(t.trees, tree)
		}
		return t
	}
}

// gives is the condition under which a table gives one result, for these counts of its classes.
func (e *encoder) gives(t *table, result int, ofClass []string) string {
	return or(lo.Map(t.trees, func(root *tree, f int) string {
		e.poll()
		names, terms := slices.Clone(sizeNames), []string(nil)
		for _, cells := range lo.PartitionBy(t.cells[f], func(c cell) int { return c.class }) {
			if len(cells) == 1 {
				names = append(names, ofClass[cells[0].class])
				continue
			}
			parts := lo.Times(len(cells), func(int) string { return e.count("part") })
			names, terms = append(names, parts...), append(terms, op("=", sum(parts), ofClass[cells[0].class]))
		}
		return and(append(terms, root.holds(result, names, map[*tree]string{}))...)
	})...)
}

// maxLists is the most lists that one receiver is tried on.
const maxLists = 1 << 18

// hearFixed lists the results of a receiver that hears a role of a fixed size, by trying every list.
func (e *encoder) hearFixed(s *core.Step, l layer, given []any, to int) (options []option) {
	senders := e.Roles[s.From]
	guards, tried := map[any][]string{}, 0
	var send func(sent []any, terms []string)
	send = func(sent []any, terms []string) {
		if len(sent) < senders.Good() {
			own := lo.Filter(l.groups, func(g group, _ int) bool { return g.role == s.From && g.tag == len(sent) })
			message := func(g group) any { return e.held(g.class, l.layouts[s.From], s.Msg)[0] }
			for _, groups := range lo.PartitionBy(own, message) {
				count := sum(lo.Map(groups, func(g group, _ int) string { return g.count }))
				send(append(sent, message(groups[0])), append(terms, op(">", count, "0")))
			}
			return
		}
		guard := and(terms...)
		e.eachOrder(slices.Concat(given, sent), func(values []any) {
			eachList(s, values[2:], func(list []any) {
				tried++
				if tried > maxLists {
					giveUp("a receiver on channel %s can hear over %d lists; give role %s fewer nodes", s.Name, maxLists, senders.Name)
				}
				e.poll()
				e.blind(s.Fold.Pos, func() bool {
					result := s.Hear(values[0], values[1], list, to)
					if again := s.Hear(values[0], values[1], list, to); again != result {
						panic(s.Fold.Differs(list, result, again))
					}
					result = abstract(result)
					if !lo.HasKey(guards, result) {
						options = append(options, option{result: result})
					}
					guards[result] = append(guards[result], guard)
					return false
				})
			})
		})
	}
	send(nil, nil)
	return lo.Map(options, func(o option, _ int) option { return option{o.result, e.when(or(lo.Uniq(guards[o.result])...))} })
}

// eachList visits each list that a receiver may hear, given what the good nodes have sent.
func eachList(s *core.Step, sent []any, visit func([]any)) {
	size := s.Delivery.Senders
	leader := size.Good() // a Byzantine one, unless a good node speaks
	if s.Leader > 0 && slices.ContainsFunc(sent, func(m any) bool { return m != s.Nothing() }) {
		leader = -1
	}
	var forge func(inbox []any, from int)
	forge = func(inbox []any, from int) {
		if from == size.N {
			for list := range s.Lists(inbox) {
				visit(list)
			}
			return
		}
		for _, v := range lo.Uniq(lo.Map(s.Domain, func(v any, _ int) any { return s.Vouch(v, from, leader) })) {
			forge(append(slices.Clip(inbox), v), from+1)
		}
	}
	forge(sent, size.Good())
}

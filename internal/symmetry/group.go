// Package symmetry is symmetry reduction. A program can only compare peers and order rounds, so worlds that differ by a renaming
// of those have the same futures, and a search keeps one of them (rounds.go, peers.go). Nodes that a program cannot tell apart share
// a tag. Go cannot keep a function from printing a name, so calls that may have done so are put on trial (trial.go).
package symmetry

import (
	"reflect"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
	"github.com/lockstep/lockstep/internal/value"
)

type word = intern.Word

// Options say how much may be renamed.
type Options struct {
	Rounds  Rounds
	Named   bool // whether peers keep their true names
	Ordered bool // whether nodes whose inputs differ are kept apart too
	Gaps    bool // whether gaps between rounds may be closed within an iteration
	Fates   bool // whether a progress property gives single nodes a fate
}

// A Group is the renamings that one search may make, and what they have made of the states of its store.
type Group struct {
	Rounds Rounds
	Peers  []Naming // by role
	Tags   [][]int  // by role and node: the lowest node that nothing tells apart from it

	prog    *core.Program
	room    int          // the free places before each round, if they are spread or loose
	watch   *value.Watch // of the rounds, if they are renumbered
	closes  bool         // whether gaps between rounds are closed within an iteration
	renames bool         // whether anything is renamed

	names      intern.Column[*stateNames]  // by state
	colours    intern.Column[[]uint64]     // by state
	valueNames intern.Column[[]value.Name] // by value
	embodied   intern.Memo                 // a state with the number of fields that have each of its ghosts → options
	closings   intern.Memo                 // a state and the places of its rounds → a state
	renamings  intern.Memo                 // a state with the new numbers of its names → a state
}

// NewGroup finds the symmetry of a program.
func NewGroup(p *core.Program, opts Options) *Group {
	g := &Group{Rounds: opts.Rounds, Tags: tagsOf(p, opts.Ordered), prog: p, watch: &value.Watch{}}
	switch g.Rounds {
	case ByOrder, ByAdjacency:
		g.closes = opts.Gaps
	case Spread:
		g.room = adversary.ForgedRounds(p)
	case Loose:
		g.room = lo.SumBy(p.Fields, func(f core.Field) int { return p.Roles[f.Role].Good() })
	}
	for r, role := range p.Roles {
		g.Peers = append(g.Peers, g.naming(r, opts))
		if knowsItself(p, r) {
			g.Tags[r] = lo.Range(role.Good())
		}
	}
	g.renames = g.Rounds != TrueNumbers || slices.ContainsFunc(g.Peers, Naming.renames)
	return g
}

func (g *Group) naming(role int, opts Options) Naming {
	p, positional := g.prog, lo.Max(g.Tags[role]) > 0
	// A fate, or a message that waits, would belong to one node in particular.
	carries := len(p.Carried(role)) > 0 || p.Faults.Late > 0 || opts.Fates
	switch knows := knowsItself(p, role); {
	case opts.Ordered || opts.Named || p.Roles[role].Weights != nil || len(p.Faults.Cuts) > 0:
		return Fixed
	case positional && !knows && !carries:
		return Anonymous
	case positional || !knows:
		return Fixed
	case keepsPeers(p, role):
		return Permuted
	}
	return Transient
}

// knowsItself reports whether a node of the role can learn which peer it is.
func knowsItself(p *core.Program, role int) bool {
	roots := append(p.Needs(role, 0), lo.Map(p.FieldsOf(role), func(f, _ int) *core.Expr { return p.Fields[f].Init })...)
	knows := p.Addressed(role, 0)
	core.Walk(roots, func(e *core.Expr) { knows = knows || e.Op == core.Self })
	return knows
}

// keepsPeers reports whether anything that outlasts an iteration can hold a peer of the role.
func keepsPeers(p *core.Program, role int) bool {
	lasting := append(lo.Map(p.Fields, func(f core.Field, _ int) reflect.Type { return f.Type }), p.Shown...)
	for _, s := range p.Steps {
		switch {
		case !s.Delivery.Late:
		case s.Stamp == nil:
			lasting = append(lasting, s.Content)
		default:
			lasting = append(lasting, s.Msg.Type)
		}
	}
	return slices.ContainsFunc(lasting, func(t reflect.Type) bool { return slices.Contains(value.Holds(t), p.Roles[role].Type) })
}

// Alike gives each good node, by role, the lowest that can take its place in any run.
func Alike(p *core.Program) [][]int { return tagsOf(p, true) }

// tagsOf groups the nodes that the body cannot tell apart by ID, Vec, weight or links that are down. A state holds its group's
// tag, and ID and Vec are read at the tag. With ordered set, a group also has the same inputs.
func tagsOf(p *core.Program, ordered bool) [][]int {
	tags := make([][]int, len(p.Roles))
	for role := range p.Roles {
		roots := p.Needs(role, 0)
		if ordered {
			for _, i := range p.FieldsOf(role) {
				roots = append(roots, p.Fields[i].Init)
			}
		}
		var positional []*core.Expr
		core.Walk(roots, func(e *core.Expr) {
			if e.Op == core.ID || e.Op == core.Vec || e.Op == core.Input {
				positional = append(positional, e)
			}
		})
		first := map[string]int{}
		for node := range p.Roles[role].Good() {
			key := value.AppendKey(nil, p.Roles[role].Weight(node))
			if p.Severed(role, node) {
				key = value.AppendKey(append(key, 2), node)
			}
			for _, e := range positional {
				if e.Op != core.Input {
					key = value.AppendKey(key, e.Eval(node, nil))
					continue
				}
				for _, v := range p.Inputs[e.Index].At(node) {
					key = value.AppendKey(append(key, 1), v)
				}
				key = append(key, 0)
			}
			if _, ok := first[string(key)]; !ok {
				first[string(key)] = node
			}
			tags[role] = append(tags[role], first[string(key)])
		}
	}
	return tags
}

// A Reducer is one worker's way to rename worlds.
type Reducer struct {
	*Group
	*intern.Cache

	ownWatch    *value.Watch     // for the names of a call that is on trial
	ordersTried map[core.Pos]int // of peers, by function
	mirrors     mirrors

	holdings   []holding     // by state
	lastClosed intern.Recent // of closings

	renaming                                 Renaming
	nodes                                    []vertex
	held                                     []int
	renameKey, renumbered, retagged, renamed []word
}

// NewReducer works in one worker's cache.
func (g *Group) NewReducer(c *intern.Cache) *Reducer {
	return &Reducer{Group: g, Cache: c, ownWatch: &value.Watch{}, ordersTried: map[core.Pos]int{}}
}

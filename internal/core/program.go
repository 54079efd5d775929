// Package core is the untyped form of a Sync program: one iteration in let-comm normal form, at
// fixed sizes. The evaluator, Async and the big-step runs each read it in their own way.
package core

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/lockstep/lockstep/internal/counts"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// MaxIterations is the most iterations that a check, run or trace may ask for.
const MaxIterations = 100_000

// Role is a role with its size.
type Role struct {
	Name       string
	Type       reflect.Type
	netwk.Size // in nodes
	Stake
	Byzantine bool            // whether b = f by default
	Tolerates func(n int) int // the author's fault bound; nil for none
	Param     string          // the parameter that sets its n, if one does
	Slots     int             // the length of a node's environment
	// Crashed, Ended and Stuck read the hidden fields that say so of a node. They are nil if the role has no such field.
	Crashed, Ended, Stuck *Expr
	// Uneven says that some of its nodes can be idle while others are not.
	Uneven  bool
	Forgets bool // whether its nodes may restart with amnesia
	// Budgeted says that its nodes choose when to fail, within f: receivers can tell a crash from a delay.
	Budgeted bool
	Rotates  bool // whether its nodes lead in turn
}

// Node names one of the role's nodes: replica2, or leader if there is only one.
func (r Role) Node(index int) string {
	if r.N == 1 {
		return r.Name
	}
	return fmt.Sprint(r.Name, index)
}

// Field is one field of the state record.
type Field struct {
	Name     string
	Role     int
	Type     reflect.Type
	Init     *Expr  // its value before the first iteration
	Read     *Expr  // its value when an iteration begins
	Output   *Expr  // its value when an iteration ends; nil if a one-shot protocol leaves it out
	Volatile bool   // whether the author has said that a restart loses it
	Hidden   string // if it is not the author's: what a story says when it turns true. Such fields come last
}

// Note is a value that stories show by name.
type Note struct {
	Name  string
	Value *Expr
}

// Declared is a named input: each good node of a role holds one of its own list of values.
type Declared struct {
	Name   string
	Role   int
	Type   reflect.Type
	Values func(node int) []any
	ByNode bool  // whether Values depends on the node
	Pinned []any // if not nil, the one vector to use instead
}

// At lists the values that a node's input may have.
func (d *Declared) At(node int) []any {
	if d.Pinned != nil {
		return d.Pinned[node : node+1]
	}
	return d.Values(node)
}

// Program is a protocol at fixed sizes. It does not change once built.
type Program struct {
	Name, Variant string
	Pos           Pos
	Roles         []Role // the main role first
	Params        map[string]int
	Inputs        []*Declared
	Fields        []Field
	Steps         []Step
	Session       []Term        // the steps as the author arranged them: the body of the global type
	Locals        [][]LocalTerm // by role: its projection of Session
	Notes         []Note
	Faults        Faults
	Properties    []*Property
	Shown         []reflect.Type // the types of the certificates that some Byzantine node can show
	ForAll        *ForAll        // nil unless it is built for a proof
	Rounds        bool           // whether any value can hold a Round
	Iterations    int            // the default bound, or 0 to run to the fixpoint
	OpenEnded     bool           // whether Iterations is not the author's, and so only the least that a check covers
	Once          bool           // whether it is one-shot: never iterated
	Finite        bool           // whether its runs end after Iterations, and nodes know the last
	// Placements, if a role has stake or links may be cut, builds the program for each set of liars and of links that are down.
	Placements func() ([]Holder[*Program], error)
}

// ForAll marks a program whose main role's size stands for any.
type ForAll struct {
	SizeRead atomic.Pointer[Error] // set once the author's code has read that size
	Length   counts.Form           // of a Finite program's runs, in n and f
	Staked   bool                  // whether that role has weights, which the program leaves out
}

// Title is the name with the variant, if there is one.
func (p *Program) Title() string {
	if p.Variant == "" {
		return p.Name
	}
	return p.Name + " (" + p.Variant + ")"
}

// Config lists the roles' sizes by name.
func (p *Program) Config() netwk.Config {
	return lo.SliceToMap(p.Roles, func(role Role) (string, netwk.Size) { return role.Name, role.Declared() })
}

// RoleNamed finds a role's index, or gives −1.
func (p *Program) RoleNamed(name string) int {
	for i := range p.Roles {
		if p.Roles[i].Name == name {
			return i
		}
	}
	return -1
}

// RoleOf finds the index of the role that is the Go type t, or gives −1.
func (p *Program) RoleOf(t reflect.Type) int {
	return slices.IndexFunc(p.Roles, func(role Role) bool { return role.Type == t })
}

// MustRole is RoleOf for a role that the author's code has just named.
func (p *Program) MustRole(t reflect.Type) int { return p.RoleAt(t, Here) }

// RoleAt is RoleOf for a role that the author has named at some place.
func (p *Program) RoleAt(t reflect.Type, pos func() Pos) int {
	role := p.RoleOf(t)
	if role < 0 {
		Failf(pos(), "role %s has no size: list it in the protocol's Roles", value.TypeName(t))
	}
	return role
}

// InputNamed finds a declared input.
func (p *Program) InputNamed(name string) (*Declared, error) {
	return Named("input", name, p.Inputs, func(input *Declared) string { return input.Name })
}

// Declares lists the distinct values that an input is declared with, at any node.
func (p *Program) Declares(input *Declared) []any {
	return lo.Union(lo.Times(p.Roles[input.Role].Good(), input.Values)...)
}

// CheckVector refuses a vector that is not one value of the input's type for each good node.
func (p *Program) CheckVector(input *Declared, vector []any) error {
	if role := p.Roles[input.Role]; len(vector) != role.Good() {
		return fmt.Errorf("input %s has %d values, but it needs one for each good %s, and %v has %d",
			input.Name, len(vector), role.Name, role.Size, role.Good())
	}
	for _, v := range vector {
		if reflect.TypeOf(v) != input.Type {
			return fmt.Errorf("input %s is of type %s, but is given the %T %v", input.Name, value.TypeName(input.Type), v, v)
		}
	}
	return Nameless("input "+input.Name, vector)
}

// Nameless refuses a Round or a Peer that was carried over from some run. The evaluator renames both, which
// it could not do to a constant.
func Nameless(what string, values []any) error {
	if names := value.Names(values...); len(names) > 0 {
		return fmt.Errorf("%s holds the Round or Peer %v; those come only from Now, Self and messages, and a Cert only from Certify", what, names[0])
	}
	return nil
}

// StepNamed finds a step's index, or gives −1.
func (p *Program) StepNamed(name string) int {
	for i := range p.Steps {
		if p.Steps[i].Name == name {
			return i
		}
	}
	return -1
}

// FieldsOf lists the indices of a role's fields.
func (p *Program) FieldsOf(role int) []int {
	return lo.FilterMap(p.Fields, func(f Field, i int) (int, bool) { return i, f.Role == role })
}

// Visible is r without its hidden fields.
func (p *Program) Visible(r Record) Record {
	return lo.Map(r, func(vector []any, f int) []any {
		if p.Fields[f].Hidden == "" {
			return vector
		}
		return nil
	})
}

// Lingers reports whether a crashed node of a role goes on taking steps under a progress property. In a one-shot protocol it may
// crash at any of them, a node with a Crashed field takes them idly, and one that leads in turn keeps its turn.
func (p *Program) Lingers(role int) bool {
	return p.Once || p.Roles[role].Crashed != nil || p.Roles[role].Rotates
}

// Mutes reports whether nobody hears a node of a role that lingers.
func (p *Program) Mutes(role int) bool {
	return !p.Once && !p.Omits(role) && (p.Roles[role].Budgeted || p.Roles[role].Rotates)
}

// Omits reports whether the faulty nodes of a role go on, and may be heard or missed for ever.
func (p *Program) Omits(role int) bool { return p.Faults.Omission && p.Roles[role].Budgeted }

// Leads is where the leader of s is, if its messages cannot show that a good node leads, or else nil.
func (p *Program) Leads(s *Step) *Expr {
	if s.Leader > 0 && (s.BySender() || s.Certifies() || p.Roles[s.From].Rotates) {
		return p.Steps[s.Leader-1].Result
	}
	return nil
}

// Needs lists the expressions that a role uses from the given step on, its outputs included.
func (p *Program) Needs(role, from int) []*Expr {
	var roots []*Expr
	for _, s := range p.Steps[from:] {
		if s.From == role {
			roots = append(roots, s.Msg, s.Presence, p.Leads(&s))
		}
		if s.To == role {
			roots = append(roots, s.Init, s.Own, s.Faulty, s.Turn)
		}
	}
	for _, f := range p.Fields {
		if f.Role == role {
			roots = append(roots, f.Output)
		}
	}
	return lo.Compact(roots)
}

// Addressed reports whether some step from the given one on has messages for single nodes of a role.
func (p *Program) Addressed(role, from int) bool {
	return slices.ContainsFunc(p.Steps[from:], func(s Step) bool { return s.Address != nil && s.To == role })
}

// CheckIterations refuses a number of iterations that p cannot run.
func (p *Program) CheckIterations(k int) error {
	if k < 1 || k > MaxIterations {
		return fmt.Errorf("k = %d is outside the range 1 to %d", k, MaxIterations)
	}
	if k > 1 && p.Once {
		return fmt.Errorf("k = %d, but %s runs once", k, p.Name)
	}
	if k > p.Iterations && p.Finite {
		return fmt.Errorf("k = %d, but this model's runs end after %s; set the parameter %s", k, Count(p.Iterations, "iteration"), LengthParam)
	}
	return nil
}

// LengthParam is the parameter that has the length of a Finite program's runs.
const LengthParam = "k"

// Length is the number of iterations in a run: k, or if that is 0 the default bound, or else 1.
func (p *Program) Length(k int) (int, error) {
	k = cmp.Or(k, p.Iterations, 1)
	return k, p.CheckIterations(k)
}

// Messages is the most messages that one iteration delivers, with one more for each node and step.
func (p *Program) Messages() int {
	return lo.SumBy(p.Roles, func(role Role) int { return role.N * (len(p.Steps) + 1) }) +
		lo.SumBy(p.Channels(), func(s Step) int { return p.Roles[s.From].N * p.Roles[s.To].Good() })
}

// GoodNode finds the role of a good node, or says why there is no such node.
func (p *Program) GoodNode(role string, index int) (int, error) {
	r := p.RoleNamed(role)
	if r < 0 {
		return 0, Unknown("role", role, slices.Sorted(maps.Keys(p.Config())))
	}
	if index < 0 || index >= p.Roles[r].Good() {
		return 0, fmt.Errorf("role %s has no good node %d (%v)", role, index, p.Roles[r].Size)
	}
	return r, nil
}

// NodeNames lists all nodes, role by role, the Byzantine ones included.
func (p *Program) NodeNames() []string {
	return lo.FlatMap(p.Roles, func(role Role, _ int) []string { return lo.Times(role.N, role.Node) })
}

// NodeNamed is the inverse of Role.Node.
func (p *Program) NodeNamed(name string) (role, index int, err error) {
	names := p.NodeNames()
	index = slices.Index(names, name)
	if index < 0 {
		return 0, 0, Unknown("node", name, names)
	}
	if slices.Contains(names[index+1:], name) {
		return 0, 0, fmt.Errorf("two roles have a node named %s; rename one so that it does not end in a digit", name)
	}
	for ; index >= p.Roles[role].N; role++ {
		index -= p.Roles[role].N
	}
	return role, index, nil
}

// ByName gives each input's name to its vector.
func (p *Program) ByName(vectors [][]any) map[string][]any {
	return lo.SliceToMapI(p.Inputs, func(input *Declared, i int) (string, []any) { return input.Name, vectors[i] })
}

// Exist reports whether each peer that v names is a node.
func (p *Program) Exist(v any) bool {
	return lo.EveryBy(value.Names(v), func(n value.Name) bool { return n.Role == nil || n.Number <= p.Roles[p.RoleOf(n.Role)].N })
}

// Certifier is the step that gives the certificates of a type, or −1.
func (p *Program) Certifier(cert reflect.Type) int {
	return slices.IndexFunc(p.Steps, func(s Step) bool { return s.Certifies() && s.Result.Type == cert })
}

// Certifies reports whether any step gives certificates.
func (p *Program) Certifies() bool {
	return slices.ContainsFunc(p.Steps, func(s Step) bool { return s.Certifies() })
}

package prove

import (
	"fmt"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/adversary"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// An iteration is one formula over counts: how many nodes are in each abstract state after each step. The solver
// makes whatever case splits its steps need, so an invariant is needed only between iterations.

// A class is an abstract state of one node. What its values mean depends on the layout at hand.
type class struct {
	role   int
	tag    int // the node's index, in a role of a fixed size
	values []any
}

func keyOfValues(vs ...any) string {
	var key []byte
	for _, v := range vs {
		key = append(key, 0)
		if v != nil {
			key = value.AppendKey(append(key, 1), v)
		}
	}
	return string(key)
}

func (c class) key() string { return keyOfValues(c.role, c.tag) + keyOfValues(c.values...) }

// A group is the nodes in one class.
type group struct {
	class
	count string // a variable
}

// maxClasses is the most classes after one step.
const maxClasses = 600

// A crowd collects the flows into the classes of the next layer.
type crowd struct {
	classes []class
	flows   map[string][]string
}

func (c *crowd) add(to class, flow string) {
	if c.flows == nil {
		c.flows = map[string][]string{}
	}
	if c.flows[to.key()] == nil {
		c.classes = append(c.classes, to)
		if len(c.classes) > maxClasses {
			giveUp("nodes can be in over %d states; does some value grow without end?", maxClasses)
		}
	}
	c.flows[to.key()] = append(c.flows[to.key()], flow)
}

// A layer is the nodes at some point of an iteration.
type layer struct {
	groups  []group
	layouts [][]*core.Expr // by role
}

// An encoder writes one formula.
type encoder struct {
	*prover
	script
	known []knowledge // so far
}

// knowledge is an abstract certificate that liars may know.
type knowledge struct {
	cert  any
	count string // a variable that can be above 0 only if they do
}

// assemble adds to what liars know the certificates that some receiver can get in a step.
func (e *encoder) assemble(s *core.Step, l layer, heard map[string][]option) {
	for _, o := range e.hear(s, l, []any{s.Round(eraNow, nil), nil}, 0, heard) {
		for _, cert := range value.Certs(o.result) {
			k := knowledge{cert, e.count("known")}
			e.assert(or(op("=", k.count, "0"), o.guard))
			e.known = append(e.known, k)
		}
	}
}

// forgeries lists what liars may send on a step, each with the condition for that.
func (e *encoder) forgeries(s *core.Step) []option {
	return lo.Map(adversary.ForgeriesIn(e.Program, s, 0, lo.Uniq(lo.Map(e.known, func(k knowledge, _ int) any { return k.cert }))), func(v any, _ int) option {
		return option{v, and(lo.Map(value.Certs(v), func(cert any, _ int) string {
			return op(">", sum(lo.FilterMap(e.known, func(k knowledge, _ int) (string, bool) { return k.count, k.cert == cert })), "0")
		})...)}
	})
}

func (e *encoder) settle(c *crowd, layouts [][]*core.Expr) layer {
	return layer{lo.Map(c.classes, func(to class, _ int) group { return group{to, e.name(c.flows[to.key()])} }), layouts}
}

// An option is a result that a step may have, with the condition for it.
type option struct {
	result any
	guard  string
}

// env is the values of one node, by expression.
type env map[*core.Expr]any

func envOf(layout []*core.Expr, values []any) env {
	return lo.SliceToMapI(layout, func(x *core.Expr, i int) (*core.Expr, any) { return x, values[i] })
}

// eval computes x from concrete values. now is the place of Now.
func (p *prover) eval(x *core.Expr, en env, tag, now int) any {
	if v, ok := en[x]; ok || x == nil {
		return v
	}
	if x.Op != core.Apply {
		return x.Eval(tag, func(leaf *core.Expr) any {
			if leaf.Op != core.Now {
				return p.Present(leaf.Index, nil)
			}
			return leaf.Make(now, &p.watched)
		})
	}
	var args [core.MaxArgs]any
	for i, arg := range x.Args {
		args[i] = p.eval(arg, en, tag, now)
	}
	p.blind(x.Func.Pos, func() bool {
		en[x] = x.Func.Call(args)
		x.Func.Confirm(args, en[x])
		return false
	})
	return en[x]
}

// held is the abstract values of some expressions that a class holds, or that need nothing.
func (p *prover) held(c class, layout []*core.Expr, xs ...*core.Expr) []any {
	return lo.Map(xs, func(x *core.Expr, _ int) any {
		if i := slices.Index(layout, x); i >= 0 && x != nil {
			return c.values[i]
		}
		return abstract(p.eval(x, env{}, c.tag, eraNow<<eraShift))
	})
}

// next lists the classes that a class turns into under another layout.
func (p *prover) next(c class, from, to []*core.Expr) (all []class) {
	if lo.Every(from, to) {
		return []class{{c.role, c.tag, p.held(c, from, to...)}}
	}
	p.eachOrder(c.values, func(values []any) {
		en := envOf(from, values)
		all = append(all, class{c.role, c.tag, lo.Map(to, func(x *core.Expr, _ int) any { return abstract(p.eval(x, en, c.tag, eraNow<<eraShift)) })})
	})
	return lo.UniqBy(all, class.key)
}

// inputs is the nodes before the first iteration, with their fields.
func (e *encoder) inputs() layer {
	var c crowd
	for r, role := range e.Roles {
		inits := lo.Map(e.FieldsOf(r), func(f, _ int) *core.Expr { return e.Fields[f].Init })
		tags := role.Good()
		if r == 0 {
			tags = 1
		}
		for tag := range tags {
			envs := []env{{}}
			core.Walk(inits, func(x *core.Expr) {
				if x.Op == core.Input {
					if len(envs)*len(e.Inputs[x.Index].At(tag)) > maxClasses {
						giveUp("a node has over %d inputs", maxClasses)
					}
					envs = lo.CrossJoinBy2(envs, e.Inputs[x.Index].At(tag), func(en env, v any) env { return lo.Assign(en, env{x: v}) })
				}
			})
			flows := lo.Map(envs, func(en env, _ int) string {
				flow := e.count("x")
				c.add(class{r, tag, lo.Map(inits, func(x *core.Expr, _ int) any { return e.eval(x, en, tag, 0) })}, flow)
				return flow
			})
			nodes := "1"
			if r == 0 {
				nodes = "(- n b)"
			}
			e.assert(op("=", sum(flows), nodes))
		}
	}
	return e.settle(&c, nil)
}

// iterate is the nodes after one iteration, with their fields.
func (e *encoder) iterate(l layer) layer {
	l = e.move(l, -1)
	for i := range e.Steps {
		e.comment("step %s", e.Steps[i].Name)
		l = e.move(l, i)
	}
	return l
}

// move shares each group among the classes that a step can take it to. Step −1 only computes what the first needs.
func (e *encoder) move(l layer, i int) layer {
	layouts := lo.Times(len(e.Roles), func(role int) []*core.Expr { return e.Live(role, i+1) })
	var c crowd
	var leaders []string
	heard := map[string][]option{}
	for _, g := range l.groups {
		from, options := l.layouts[g.role], []option{{nil, "true"}}
		if i >= 0 && e.Steps[i].To == g.role {
			options, from = e.options(&e.Steps[i], l, g.class, heard), append(slices.Clip(from), e.Steps[i].Result)
		}
		type way struct {
			to     class
			leads  bool
			guards []string
		}
		var ways []*way
		for _, o := range options {
			for _, to := range e.next(class{g.role, g.tag, append(slices.Clip(g.values), o.result)}, from, layouts[g.role]) {
				leads := o.result == true && e.Steps[i].Kind == core.Lead
				if w, ok := lo.Find(ways, func(w *way) bool { return w.leads == leads && slices.Equal(w.to.values, to.values) }); ok {
					w.guards = append(w.guards, o.guard)
				} else {
					ways = append(ways, &way{to, leads, []string{o.guard}})
				}
			}
		}
		if len(ways) == 1 {
			c.add(ways[0].to, g.count)
			continue
		}
		e.assert(op("=", g.count, sum(lo.Map(ways, func(w *way, _ int) string {
			flow := e.count("x")
			c.add(w.to, flow)
			if w.leads {
				leaders = append(leaders, flow)
			}
			e.assert(or(append(w.guards, op("=", flow, "0"))...))
			return flow
		}))))
	}
	if i >= 0 && adversary.Leaks(e.Program, &e.Steps[i]) {
		e.assemble(&e.Steps[i], l, heard)
	}
	if i >= 0 && e.Steps[i].Kind == core.Lead {
		liars := fmt.Sprint(e.Roles[e.Steps[i].To].B)
		if e.Steps[i].To == 0 {
			liars = "b"
		}
		e.assert(or(op("=", sum(leaders), "1"), and(op("=", sum(leaders), "0"), op(">", liars, "0"))))
	}
	return e.settle(&c, layouts)
}

// options lists the results that a node of a class may get in a step. Receivers that give it the same values share them.
func (e *encoder) options(s *core.Step, l layer, c class, heard map[string][]option) []option {
	given := e.held(c, l.layouts[c.role], s.Own, s.Init)
	if s.Kind != core.Comm {
		results := s.Options(given[0])
		if s.Kind == core.Lead {
			results = []any{false, true}
		}
		return lo.Map(results, func(v any, _ int) option { return option{v, "true"} })
	}
	if value.IsIdle(given[0]) {
		return []option{{given[0], "true"}}
	}
	return e.hear(s, l, given, c.tag, heard)
}

func (e *encoder) hear(s *core.Step, l layer, given []any, to int, heard map[string][]option) []option {
	addressee := to
	if s.Address == nil {
		addressee = 0
	}
	key := keyOfValues(given...) + fmt.Sprint(addressee)
	if !lo.HasKey(heard, key) {
		hear := e.hearFixed
		if s.From == 0 {
			hear = e.hearMain
		}
		heard[key] = hear(s, l, given, to)
	}
	return heard[key]
}

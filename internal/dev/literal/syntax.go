// Package literal is for tests only. It draws random well-typed programs, and gives their meaning
// twice: as a sync.Protocol, and by Definition 2.3 read word for word. The second shares no code with
// the product, so it is the oracle for the builder, the evaluator and the checker together.
package literal

import (
	"fmt"
	"math/rand/v2"

	"github.com/lockstep/lockstep/netwk"
)

// Roles is the number of roles. Every value is an int from 0 up.
const Roles = 3

// Draw gives a number from 0 to n−1.
type Draw func(n int) int

// Seeded draws evenly. rapid's own integers lean to small values, which give mostly trivial programs.
func Seeded(seed uint64) Draw { return rand.New(rand.NewPCG(seed, 0)).IntN }

// Program is a body with a configuration and inputs. Its state is the two records x and y.
type Program struct {
	Sizes  [Roles]netwk.Size
	Inputs [Roles][][]int // by node: the values that x may start with; y starts at 0
	Pinned [Roles]bool
	Body   *Prog
	Once   bool // whether Model is one-shot

	lists map[string][]costed // Netwk, by its arguments
	fuel  int                 // if positive, the records left to compute before giving up
}

// Expr is an expression of Definition 2.1, or ID.
type Expr struct {
	Form  string // var, const, vec, id or apply
	Var   string
	Ints  []int // the constant, the vector, or the function's table
	Left  *Expr
	Right *Expr
}

// Prog is a program of Definition 2.1, or a choice.
type Prog struct {
	Form string // ret, let, comm or choose
	Name string // of the variable, channel or choice

	Records [][Roles]*Expr // ret: one record, or x and y at the end of the body
	First   *Prog          // let
	Then    *Prog

	From, To       int
	Msg, Init, Own *Expr // Own may be nil
	Fold           string
	Table          []int
	Deep           int   // the one accumulator at which the folds deep and alike make an exception
	Domain         []int // what is forged or chosen; nil if the message is a bool
}

func apply(table []int, a, b int) int { return table[a%3*3+b%3] }

// Folds names the folds. The first three are the ones that always commute.
var Folds = []string{"count", "max", "sum", "last", "table", "half-max", "deep", "alike"}

func (p *Prog) fold(own, acc, m int) int {
	switch p.Fold {
	case "count":
		if m%3 == own%3 {
			return acc + 1
		}
		return acc
	case "max":
		return max(acc, m)
	case "sum":
		return (acc + m*(own+1)) % 4
	case "last":
		return m
	case "deep": // a count and a sum, which commute but for one accumulator
		if acc == p.Deep {
			m *= 2
		}
		return acc/3*3 + 3 + (acc+m)%3
	case "alike": // all messages act alike, but at one depth
		if acc/3 != p.Deep/3 {
			m = 0
		}
		return acc/3*3 + 3 + (acc+m)%3
	case "half-max": // commutes unless it meets both 0 and 1, or both 2 and 3
		if m/2 > acc/2 {
			return m
		}
		return acc
	}
	return apply(p.Table, acc+own, m)
}

type variable struct {
	name string
	at   [Roles]bool
}

type generator struct {
	Draw
	*Program
	roles, steps, names int
}

// Tractable draws programs as Random does, until the literal definition is quick for k iterations of one.
func Tractable(draw Draw, perRole, inAll, steps, k int) *Program {
	for {
		p := Random(draw, perRole, inAll, steps)
		p.fuel = 5000
		p.Denotation(k)
		if p.fuel > 0 {
			p.fuel = 0
			return p
		}
	}
}

// Random draws a program with at most the given numbers of good nodes in a role, good nodes in all, and steps.
func Random(draw Draw, perRole, inAll, steps int) *Program {
	g := &generator{Draw: draw, Program: &Program{lists: map[string][]costed{}}, roles: 1 + draw(Roles), steps: 1 + draw(steps)}
	for r := range Roles {
		good := 0
		if r < g.roles {
			good = min(perRole-draw(perRole+1), inAll)
		}
		inAll -= good
		b := max(draw(4)-1, 0)
		if good == 0 || good+b > perRole+1 {
			b = 1
		}
		g.Sizes[r], g.Pinned[r] = netwk.Size{N: good + b, F: b + draw(good+1), B: b}, draw(3) > 0
		for range good {
			if g.Pinned[r] {
				g.Inputs[r] = append(g.Inputs[r], []int{draw(3)})
			} else {
				g.Inputs[r] = append(g.Inputs[r], []int{0, 1})
			}
		}
	}
	all := [Roles]bool{true, true, true}
	g.Body = g.sequence([]variable{{"x", all}, {"y", all}}, 0, 2)
	return g.Program
}

// OneFold draws a single comm from up to five nodes to one, which keeps the fold's result whole. Its
// lists are long enough to reach any accumulator at which the fold may make an exception.
func OneFold(draw Draw) *Program {
	g := &generator{Draw: draw, Program: &Program{lists: map[string][]costed{}, Pinned: [Roles]bool{true, true, true}}}
	n, b := 3+draw(3), draw(3)/2
	g.Sizes = [Roles]netwk.Size{{N: n, F: b + draw(2), B: b}, {N: 1}, {N: 1}}
	for r := range Roles {
		for range g.Sizes[r].Good() {
			g.Inputs[r] = append(g.Inputs[r], g.ints(1))
		}
	}
	x := &Expr{Form: "var", Var: "x"}
	comm := &Prog{Form: "comm", Name: "c", To: 1, Msg: x, Init: x, Fold: Folds[len(Folds)-1-draw(3)], Deep: draw(3 * n), Domain: g.ints(2)}
	g.Body = &Prog{Form: "let", Name: "v", First: comm, Then: &Prog{Form: "ret", Records: [][Roles]*Expr{{x, {Form: "var", Var: "v"}, x}, {x, x, x}}}}
	return g.Program
}

func (g *generator) name(prefix string) string {
	g.names++
	return fmt.Sprint(prefix, g.names)
}

func (g *generator) ints(n int) []int {
	out := make([]int, n)
	for i := range out {
		out[i] = g.Draw(3)
	}
	return out
}

// sequence is some lets that end in a ret of the given number of records.
func (g *generator) sequence(scope []variable, depth, records int) *Prog {
	if g.steps == 0 || depth > 0 && g.Draw(2) == 0 {
		ret := &Prog{Form: "ret", Records: make([][Roles]*Expr, records)}
		for i := range ret.Records {
			for r := range Roles {
				ret.Records[i][r] = g.expr(scope, r, 1-i)
			}
		}
		return ret
	}
	let, bound := &Prog{Form: "let", Name: g.name("v")}, [Roles]bool{true, true, true}
	if depth < 2 && g.Draw(5) == 4 {
		let.First = g.sequence(scope, depth+1, 1)
	} else {
		let.First, bound = g.step(scope), [Roles]bool{}
		bound[let.First.To] = true
	}
	let.Then = g.sequence(append(scope[:len(scope):len(scope)], variable{let.Name, bound}), depth, records)
	return let
}

func (g *generator) step(scope []variable) *Prog {
	g.steps--
	p := &Prog{Form: "comm", Name: g.name("c"), From: g.Draw(g.roles), To: g.Draw(g.roles), Domain: g.ints(1 + g.Draw(2))}
	if g.Draw(6) == 5 {
		p.Form = "choose"
		return p
	}
	if g.Draw(4) == 3 {
		p.Domain = nil
	}
	p.Msg, p.Init = g.expr(scope, p.From, 1), g.expr(scope, p.To, 1)
	p.Fold, p.Table, p.Deep = Folds[g.Draw(len(Folds))], g.ints(9), g.Draw(12)
	if (p.Fold == "deep" || p.Fold == "alike") && g.Sizes[p.To].Good() > 2 {
		p.Fold = "count" // their many results multiply across the receivers
	}
	if g.Draw(2) == 1 {
		p.Own = g.expr(scope, p.To, 0)
	}
	return p
}

func (g *generator) expr(scope []variable, role, depth int) *Expr {
	switch form := g.Draw(16); {
	case form == 15:
		return &Expr{Form: "id"}
	case form == 14:
		return &Expr{Form: "vec", Ints: g.ints(g.Sizes[role].Good())}
	case form == 13:
		return &Expr{Form: "const", Ints: g.ints(1)}
	case form >= 8 && depth > 0:
		return &Expr{Form: "apply", Ints: g.ints(9), Left: g.expr(scope, role, depth-1), Right: g.expr(scope, role, depth-1)}
	}
	var names []string // the latest first, and x before y
	for _, v := range scope {
		if v.at[role] && v.name == "y" {
			names = append(names, v.name)
		} else if v.at[role] {
			names = append([]string{v.name}, names...)
		}
	}
	return &Expr{Form: "var", Var: names[min(g.Draw(len(names)), g.Draw(len(names)))]}
}

// mentions reports whether an expression reads a variable.
func (e *Expr) mentions(name string) bool {
	return e != nil && (e.Var == name || e.Left.mentions(name) || e.Right.mentions(name))
}

// SwapChoice exchanges the first two neighbouring steps of which one is a choice and neither reads the
// other. It reports whether there were any.
func (p *Program) SwapChoice() bool {
	for let := p.Body; let.Form == "let" && let.Then.Form == "let"; let = let.Then {
		a, b := let.First, let.Then.First
		steps := (a.Form == "comm" || a.Form == "choose") && (b.Form == "comm" || b.Form == "choose")
		if steps && a.Form != b.Form && !b.Msg.mentions(let.Name) && !b.Init.mentions(let.Name) && !b.Own.mentions(let.Name) {
			let.Name, let.First, let.Then.Name, let.Then.First = let.Then.Name, b, let.Name, a
			return true
		}
	}
	return false
}

package literal

import (
	"fmt"
	"maps"
	"slices"
)

// Vectors is a record: a vector for each role.
type Vectors [Roles][]int

// Value is the records x and y, or a single record, with the fewest missed and forged messages that lead to it.
type Value struct {
	Records []Vectors
	Cost    int
}

// Set is a set of values, by their printed form.
type Set map[string]Value

// Add keeps the cheaper of two equal values.
func (s Set) Add(v Value) {
	key := fmt.Sprint(v.Records)
	if old, ok := s[key]; !ok || v.Cost < old.Cost {
		s[key] = v
	}
}

// Place is a good node.
type Place struct{ Role, Index int }

// Network narrows Netwk for a progress property. The zero Network is the paper's.
type Network struct {
	Down  []Place // never heard; what they hold is meaningless
	Heard []Place // always heard
}

// Start is the set of declared inputs.
func (p *Program) Start() Set {
	var options [][]costed
	for r := range Roles {
		for _, values := range p.Inputs[r] {
			options = append(options, free(values))
		}
	}
	start := Set{}
	for _, all := range product(options) {
		var x, y Vectors
		for r := range Roles {
			n := p.Sizes[r].Good()
			x[r], y[r], all.list = all.list[:n], make([]int, n), all.list[n:]
		}
		start.Add(Value{[]Vectors{x, y}, 0})
	}
	return start
}

// Next is the bind of a set of states with the denotation of the body.
func (p *Program) Next(states Set, net Network) Set {
	next := Set{}
	for _, state := range states {
		for _, out := range p.denote(p.Body, map[string]Vectors{"x": state.Records[0], "y": state.Records[1]}, net) {
			next.Add(Value{out.Records, state.Cost + out.Cost})
		}
	}
	return next
}

// Denotation is k iterations from the declared inputs.
func (p *Program) Denotation(k int) Set {
	states := p.Start()
	for range k {
		states = p.Next(states, Network{})
	}
	return states
}

// denote is Definition 2.3.
func (p *Program) denote(prog *Prog, env map[string]Vectors, net Network) Set {
	out := Set{}
	if p.fuel == 1 || p.fuel < 0 {
		p.fuel = -1
		return out
	}
	p.fuel = max(p.fuel-1, 0)
	var options [][]costed // by receiver
	switch prog.Form {
	case "ret":
		records := make([]Vectors, len(prog.Records))
		for i, record := range prog.Records {
			for r, e := range record {
				records[i][r] = p.vector(e, r, env)
			}
		}
		out.Add(Value{records, 0})
		return out
	case "let":
		for _, y := range p.denote(prog.First, env, net) {
			inner := maps.Clone(env)
			inner[prog.Name] = y.Records[0]
			for _, z := range p.denote(prog.Then, inner, net) {
				out.Add(Value{z.Records, y.Cost + z.Cost})
			}
		}
		return out
	case "choose":
		options = slices.Repeat([][]costed{free(prog.Domain)}, p.Sizes[prog.To].Good())
	default:
		options = p.comm(prog, env, net)
	}
	for _, vector := range product(options) {
		var record Vectors
		record[prog.To] = vector.list
		out.Add(Value{[]Vectors{record}, vector.cost})
	}
	return out
}

func (p *Program) comm(prog *Prog, env map[string]Vectors, net Network) (options [][]costed) {
	sent, domain := p.vector(prog.Msg, prog.From, env), prog.Domain
	if domain == nil {
		domain = []int{0, 1}
		for i := range sent {
			sent[i] %= 2
		}
	}
	key := fmt.Sprint(prog.From, sent, domain, net)
	if p.lists[key] == nil {
		p.lists[key] = p.netwk(prog.From, sent, domain, net)
	}
	lists, own := p.lists[key], p.vector(prog.Own, prog.To, env)
	for node, init := range p.vector(prog.Init, prog.To, env) {
		results := map[int]int{}
		for _, heard := range lists {
			acc := init
			for _, m := range heard.list {
				acc = prog.fold(own[node], acc, m)
			}
			if cost, ok := results[acc]; !ok || heard.cost < cost {
				results[acc] = heard.cost
			}
		}
		options = append(options, nil)
		for acc, cost := range results {
			options[node] = append(options[node], costed{[]int{acc}, cost})
		}
	}
	return options
}

// netwk is add_any, then perm, then trunc (section 2.3.2).
func (p *Program) netwk(role int, sent, domain []int, net Network) (lists []costed) {
	type message struct{ from, value int } // from is −1 if it is forged
	var good []message
	for from, v := range sent {
		if !slices.Contains(net.Down, Place{role, from}) {
			good = append(good, message{from, v})
		}
	}
	vectors := [][]message{good}
	for i := 0; i < len(vectors); i++ {
		for _, v := range domain {
			if len(vectors[i]) < len(good)+p.Sizes[role].B {
				vectors = append(vectors, append(slices.Clone(vectors[i]), message{-1, v}))
			}
		}
	}
	for _, vector := range vectors {
		for _, order := range permutations(vector) {
		prefixes:
			for length := p.Sizes[role].Quorum(); length <= len(order); length++ {
				heard := costed{cost: len(good)}
				for _, m := range order[length:] {
					if slices.Contains(net.Heard, Place{role, m.from}) {
						continue prefixes
					}
				}
				for _, m := range order[:length] {
					heard.list = append(heard.list, m.value)
					if m.from < 0 {
						heard.cost++
					} else {
						heard.cost--
					}
				}
				lists = append(lists, heard)
			}
		}
	}
	return lists
}

func permutations[T any](vector []T) (all [][]T) {
	if len(vector) == 0 {
		return [][]T{nil}
	}
	for i, last := range vector {
		for _, rest := range permutations(slices.Concat(vector[:i], vector[i+1:])) {
			all = append(all, append(slices.Clip(rest), last))
		}
	}
	return all
}

// vector is the denotation of an expression. A nil one is all zeros.
func (p *Program) vector(e *Expr, role int, env map[string]Vectors) []int {
	out := make([]int, p.Sizes[role].Good())
	for i := range out {
		switch {
		case e == nil:
		case e.Form == "var":
			out[i] = env[e.Var][role][i]
		case e.Form == "const":
			out[i] = e.Ints[0]
		case e.Form == "vec":
			out[i] = e.Ints[i]
		case e.Form == "id":
			out[i] = i
		default:
			out[i] = apply(e.Ints, p.vector(e.Left, role, env)[i], p.vector(e.Right, role, env)[i])
		}
	}
	return out
}

type costed struct {
	list []int
	cost int
}

func free(values []int) (options []costed) {
	for _, v := range values {
		options = append(options, costed{[]int{v}, 0})
	}
	return options
}

// product is the paper's Π.
func product(options [][]costed) []costed {
	all := []costed{{}}
	for _, own := range options {
		var longer []costed
		for _, before := range all {
			for _, o := range own {
				longer = append(longer, costed{slices.Concat(before.list, o.list), before.cost + o.cost})
			}
		}
		all = longer
	}
	return all
}

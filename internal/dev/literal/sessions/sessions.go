// Package sessions is for tests only. It is package literal for branches and links: it draws random programs of
// three roles, and gives their meaning as a walk down the tree, with no lowering.
package sessions

import (
	"fmt"
	"slices"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/dev/literal"
	"github.com/lockstep/lockstep/netwk"
)

// The number of roles, and that of a node's values.
const (
	Roles  = 3
	Values = 3
)

// Table is a random function of two values.
type Table [Values][Values]int

// Statement is a comm, a choice or a branch. Each node has one variable.
type Statement struct {
	Form      string // comm, choose or branch
	Name      string
	From, To  int
	Link      string // of a comm: "", weak or lossy
	Say, Fold Table
	Told      []int
	Weak      bool // whether the last arm is the default
	Arms      []Arm
}

// Arm is an alternative. A selector with the value v takes arm v, counted round.
type Arm struct {
	Label int
	Body  []Statement
	Ends  bool
}

// Program is a body with its sizes. No role has over two nodes.
type Program struct {
	Sizes [Roles]netwk.Size
	Body  []Statement
}

type drawer struct {
	*Program
	draw        literal.Draw
	names, fuel int
}

// Random draws a program with a branch. It can be projected.
func Random(draw literal.Draw) *Program {
	d := &drawer{Program: &Program{}, draw: draw, fuel: 5}
	for r := range d.Sizes {
		n := 1 + draw(3)/2
		d.Sizes[r] = netwk.Size{N: n, F: n * draw(2)}
	}
	all := []int{0, 1, 2}
	d.Body = d.plain(all, draw(2))
	if draw(3) == 0 {
		d.Body = slices.Concat(d.Body, []Statement{d.branch(all, false)}, d.plain(all, 1))
	} else {
		d.Body = append(d.Body, d.branch(all, true))
	}
	return d.Program
}

func (d *drawer) table() (t Table) {
	for i := range Values * Values {
		t[i/Values][i%Values] = d.draw(Values)
	}
	return t
}

func (d *drawer) statement(form string, from, to int) Statement {
	d.names++
	d.fuel--
	s := Statement{Form: form, Name: fmt.Sprint(form, d.names), From: from, To: to, Say: d.table(), Fold: d.table()}
	if form == "comm" {
		s.Link = []string{"", "", "weak", "lossy"}[d.draw(4)]
	}
	return s
}

func (d *drawer) plain(roles []int, n int) (list []Statement) {
	for ; n > 0 && d.fuel > 0; n-- {
		list = append(list, d.statement([]string{"comm", "comm", "choose"}[d.draw(3)], roles[d.draw(len(roles))], roles[d.draw(len(roles))]))
	}
	return list
}

// branch draws one among some roles. With last set, its arms may end.
func (d *drawer) branch(roles []int, last bool) Statement {
	at := d.draw(len(roles))
	s := d.statement("branch", roles[at], 0)
	others := lo.Without(roles, s.From)
	s.Told = others
	if len(others) > 1 && d.draw(3) > 0 {
		s.Told = others[d.draw(2):][:1]
	}
	d.settle(&s)
	informed, outsiders := append([]int{s.From}, s.Told...), lo.Without(others, s.Told...)
	var shared, relay []Statement
	if len(outsiders) > 0 && d.Sizes[s.From].N == 1 {
		ends := []int{informed[d.draw(2)], outsiders[0], outsiders[0], informed[d.draw(2)]}[d.draw(3):]
		shared = []Statement{d.statement("comm", ends[0], ends[1])}[:min(d.draw(3), 1)]
		if relay = []Statement{d.statement("branch", s.From, 0)}[:d.draw(2)]; len(relay) > 0 {
			relay[0].Told = outsiders
			d.settle(&relay[0])
		}
	}
	for label := range 2 + d.draw(3)/2 {
		arm := Arm{Label: label, Body: d.plain(informed, d.draw(2))}
		for _, common := range shared { // an informed end does as it likes
			if slices.Contains(informed, common.From) {
				common.Say = d.table()
			} else if slices.Contains(informed, common.To) {
				common.Fold = d.table()
			}
			arm.Body = append(arm.Body, common)
		}
		mayEnd := last && len(outsiders) == 0
		for _, told := range relay { // with a label of its own in each arm, and one for all
			told.Arms = []Arm{{10 + label, d.plain([]int{s.From, outsiders[0]}, 1), false}, {Label: 9}}
			arm.Body = append(arm.Body, told)
		}
		if d.fuel > 0 && len(relay) == 0 && d.Sizes[s.From].N == 1 && d.draw(3) == 0 {
			arm.Body = append(arm.Body, d.branch(informed, mayEnd))
		} else {
			arm.Ends = mayEnd && d.draw(3) == 0
		}
		s.Arms = append(s.Arms, arm)
	}
	return s
}

// settle makes a branch weak if it must be, and now and then if it need not.
func (d *drawer) settle(s *Statement) {
	s.Weak = d.draw(4) == 0 || slices.ContainsFunc(append([]int{s.From}, s.Told...), func(r int) bool { return d.Sizes[r].F > 0 })
}

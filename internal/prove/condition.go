package prove

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/counts"
	"github.com/lockstep/lockstep/netwk"
)

// The first unknowns of every form.
const (
	unknownN = iota
	unknownF
	unknownB
)

var sizeNames = []string{"n", "f", "b"}

// Condition is a set of sizes of the main role.
type Condition struct {
	words []string
	terms []string // in SMT-LIB
}

func (c Condition) String() string { return strings.Join(c.words, ", ") }

// Where reads a condition on a role's size. Without one it takes the role's own fault bound. A condition that
// does not name b has b ≤ f if the role is Byzantine, and else b = 0.
func Where(text string, role core.Role) (c Condition, err error) {
	if strings.TrimSpace(text) == "" {
		if text, err = tolerated(role); err != nil {
			return c, err
		}
	}
	namesB := false
	for _, clause := range separator.Split(strings.ToLower(typography.Replace(text)), -1) {
		p := &parser{tokens: token.FindAllString(clause, -1)}
		if len(p.tokens) == 0 {
			continue
		}
		if err := p.clause(&c); err != nil {
			return c, fmt.Errorf("the condition %q: %w; write linear comparisons of n, f and b, such as 'n > 3f, b = 0'", strings.TrimSpace(clause), err)
		}
		namesB = namesB || slices.Contains(p.tokens, "b")
	}
	switch {
	case len(c.words) == 0:
		return c, fmt.Errorf("the condition %q has no comparison", text)
	case namesB:
	case role.Byzantine:
		c.words = append(c.words, "b ≤ f")
	default:
		c.words, c.terms = append(c.words, "b = 0"), append(c.terms, "(= b 0)")
	}
	return c, nil
}

// tolerated words a role's fault bound, if it has a known shape at every n that a role can have.
func tolerated(role core.Role) (string, error) {
	if role.Tolerates == nil {
		return "f = 0", nil
	}
	is := func(bound func(n int) int) bool {
		return lo.EveryBy(lo.RangeFrom(1, netwk.MaxNodes), func(n int) bool { return min(role.Tolerates(n), n) == min(bound(n), n) })
	}
	most := role.Tolerates(netwk.MaxNodes)
	if is(func(n int) int { return n }) {
		return "f ≤ n", nil
	} else if is(func(int) int { return most }) {
		return fmt.Sprint("f ≤ ", most), nil
	}
	for ratio := 1; ratio <= 32; ratio++ {
		for _, slack := range []int{1, 0} {
			if is(func(n int) int { return (n - slack) / ratio }) {
				relation := "≥"
				if slack == 1 {
					relation = ">"
				}
				return fmt.Sprintf("n %s %s", relation, coefficient(ratio, "f")), nil
			}
		}
	}
	return "", fmt.Errorf("the fault bound of role %s is not of the form n > kf; give the condition, as in --where 'n > 3f'", role.Name)
}

var (
	typography = strings.NewReplacer("≥", ">=", "⩾", ">=", "≧", ">=", "=>", ">=", "≤", "<=", "⩽", "<=", "≦", "<=", "=<", "<=", "≠", "!=", "<>", "!=",
		"==", "=", "−", "-", "–", "-", "·", "*", "⋅", "*", "×", "*", "\u00a0", " ", "\u202f", " ", "\u2009", " ")
	separator = regexp.MustCompile(`[,;∧]|&&?|/\\|\band\b`)
	token     = regexp.MustCompile(`\d+(\.\d+)?|[a-z]+|[<>!]=|\S`)
	relations = map[string]string{">": ">", ">=": "≥", "<": "<", "<=": "≤", "=": "=", "!=": "≠"}
)

// A linear is the multiples of n, f and b, and then a constant.
type linear [4]*big.Rat

func combine(a linear, k *big.Rat, b linear) (sum linear) {
	for i := range sum {
		sum[i] = new(big.Rat).Add(lo.CoalesceOrEmpty(a[i], new(big.Rat)), new(big.Rat).Mul(k, lo.CoalesceOrEmpty(b[i], new(big.Rat))))
	}
	return sum
}

func (l linear) constant() bool { return l[0].Sign() == 0 && l[1].Sign() == 0 && l[2].Sign() == 0 }

type parser struct {
	tokens    []string
	at, depth int
}

func (p *parser) peek() string { return lo.NthOrEmpty(p.tokens, p.at) }

func at(token string) string {
	if token == "" {
		return "at its end"
	}
	return fmt.Sprintf("in place of %q", token)
}

// clause reads a chain of comparisons, such as 0 < 3f < n.
func (p *parser) clause(c *Condition) error {
	divides := slices.Contains(p.tokens, "/")
	left, err := p.sum()
	if err == nil && relations[p.peek()] == "" {
		return fmt.Errorf("it needs <, ≤, =, ≠, ≥ or > %s", at(p.peek()))
	}
	for err == nil && relations[p.peek()] != "" {
		relation := p.peek()
		p.at++
		var right linear
		if right, err = p.sum(); err == nil {
			var form counts.Form
			form, err = whole(combine(left, big.NewRat(-1, 1), right))
			if err == nil && divides {
				// Division is exact, and Go's rounds down. So show what the comparison comes to.
				c.words = append(c.words, side(form, 1)+" "+relations[relation]+" "+side(form, -1))
				if relation == "=" || relation == "!=" {
					err = errors.New("division does not round down, so this would leave out most sizes; multiply it out, as in 3f < n <= 3f + 3")
				}
			}
			c.terms, left = append(c.terms, fmt.Sprintf("(%s %s 0)", strings.Replace(relation, "!=", "distinct", 1), term(form, sizeNames))), right
		}
	}
	if err == nil && (p.peek() == "or" || p.peek() == "|") {
		return errors.New("it has an or; prove each alternative by itself")
	} else if err == nil && p.at < len(p.tokens) {
		return fmt.Errorf("%q is out of place", p.peek())
	}
	if divides {
		return err
	}
	var words strings.Builder
	for i, t := range p.tokens {
		binary := (t == "+" || t == "-") && i > 0 && relations[p.tokens[i-1]] == "" && p.tokens[i-1] != "("
		t = cmp.Or(relations[t], t)
		if binary || relations[p.tokens[i]] != "" {
			t = " " + t + " "
		}
		if t != "*" || !slices.Contains(sizeNames, lo.NthOrEmpty(p.tokens, i+1)) {
			words.WriteString(t)
		}
	}
	c.words = append(c.words, words.String())
	return err
}

// side words the terms of a form that have the given sign.
func side(f counts.Form, sign int) string {
	return cmp.Or(strings.Join(lo.FilterMap(append(slices.Clip(f.Terms), f.Value), func(k, i int) (string, bool) {
		name := lo.NthOrEmpty(sizeNames, i)
		return coefficient(sign*k, name), sign*k > 0
	}), " + "), "0")
}

// whole multiplies l by its denominators.
func whole(l linear) (counts.Form, error) {
	for i := range l {
		l = combine(linear{}, new(big.Rat).SetInt(l[i].Denom()), l)
	}
	if slices.ContainsFunc(l[:], func(r *big.Rat) bool { return r.Num().BitLen() > 30 }) {
		return counts.Form{}, errors.New("a number in it is too large")
	}
	numbers := lo.Map(l[:], func(r *big.Rat, _ int) int { return int(r.Num().Int64()) })
	return counts.Form{Terms: numbers[:3], Value: numbers[3]}, nil
}

func (p *parser) sum() (linear, error) {
	sum, err := p.product()
	for err == nil && (p.peek() == "+" || p.peek() == "-") {
		sense := int64(-1)
		if p.peek() == "+" {
			sense = 1
		}
		sign := big.NewRat(sense, 1)
		p.at++
		var next linear
		next, err = p.product()
		sum = combine(sum, sign, next)
	}
	return sum, err
}

// product takes 3f and 2(f + 1) as well as 3*f. Division is exact.
func (p *parser) product() (linear, error) {
	left, err := p.factor()
	for err == nil {
		op := p.peek()
		if op == "*" || op == "/" {
			p.at++
		} else if op != "(" && !slices.Contains(sizeNames, op) {
			break
		}
		var right linear
		right, err = p.factor()
		switch {
		case err != nil:
		case op == "/" && (!right.constant() || right[3].Sign() == 0):
			err = errors.New("it divides by 0 or by an unknown")
		case op == "/":
			left = combine(linear{}, new(big.Rat).Inv(right[3]), left)
		case left.constant():
			left = combine(linear{}, left[3], right)
		case right.constant():
			left = combine(linear{}, right[3], left)
		default:
			err = errors.New("it multiplies two unknowns")
		}
	}
	return left, err
}

func (p *parser) factor() (l linear, err error) {
	t := p.peek()
	p.at++
	p.depth++
	if p.depth > 100 {
		return l, errors.New("it nests too deep")
	}
	defer func() { p.depth-- }()
	one := big.NewRat(1, 1)
	if number, ok := new(big.Rat).SetString(t); ok {
		return combine(l, number, linear{3: one}), nil
	}
	switch i := slices.Index(sizeNames, t); {
	case i >= 0:
		l[i] = one
		return combine(l, one, linear{}), nil
	case t == "-":
		l, err = p.factor()
		return combine(linear{}, big.NewRat(-1, 1), l), err
	case t == "(":
		l, err = p.sum()
		if err == nil && p.peek() != ")" {
			err = errors.New("a bracket is not closed")
		}
		p.at++
		return l, err
	}
	return l, fmt.Errorf("it needs n, f, b or a number %s", at(t))
}

// coefficient prints k times a name, which may be empty.
func coefficient[K int | int64](k K, name string) string {
	if k == 1 && name != "" {
		return name
	}
	return fmt.Sprint(k, name)
}

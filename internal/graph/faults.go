package graph

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/samber/lo"
)

// Faults is the assumptions of Sync that a program does without. Each step's Delivery, and each role, says where.
type Faults struct {
	Given     []string // as the settings have them, one an item
	Late      int      // messages that may wait at once
	Duplicate int      // messages that may be heard twice in an iteration
	Amnesia   int      // restarts in a run
}

// FaultNames lists the faults.
var FaultNames = []string{"lossy", "late", "duplicate", "amnesia"}

// maxFaults is the largest budget.
const maxFaults = 1000

// Exposed reports whether a network fault can touch a step. A branch's label is reliable by definition, and a signed
// message has its round and its sender in it.
func (s *Step) Exposed(fault string) bool {
	return s.Kind == Comm && s.Labels == nil && (s.Now == nil || fault == "lossy")
}

// Weaken applies lists such as "lossy,late=2,duplicate:ack", and then the faults that the author has declared.
func (p *Program) Weaken(lists []string) error {
	budgets, forgets := map[string]int{}, make([]bool, len(p.Roles))
	for item := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		if item = strings.TrimSpace(item); item == "" {
			continue
		}
		fault, budget, place, err := parseFault(item)
		if old, ok := budgets[fault]; ok && old != budget && err == nil {
			err = fmt.Errorf("%s already has the budget %d, and all its channels share one", fault, old)
		}
		if budgets[fault] = budget; err == nil && fault == "amnesia" {
			err = p.markRoles(place, forgets)
		} else if err == nil {
			err = p.markChannels(fault, place, budget > 0 && (fault != "late" || !p.Once))
		}
		if err != nil {
			return fmt.Errorf("the fault %q: %w", item, err)
		}
		canonical := fault + lo.Ternary(budget == 1, "", fmt.Sprint("=", budget)) + lo.Ternary(place == "", "", ":"+place)
		p.Faults.Given = lo.Union(p.Faults.Given, []string{canonical})
	}
	if slices.ContainsFunc(p.Steps, func(s Step) bool { return s.Delivery.Late }) {
		p.Faults.Late = budgets["late"]
	}
	if slices.ContainsFunc(p.Steps, func(s Step) bool { return s.Delivery.Duplicate }) {
		p.Faults.Duplicate = budgets["duplicate"]
	}
	for r := range p.Roles {
		if budget := lo.ValueOr(budgets, "amnesia", 1); (forgets[r] || len(p.volatile(r)) > 0) && budget > 0 && !p.Once {
			p.Roles[r].Forgets, p.Faults.Amnesia = true, budget
		}
	}
	return nil
}

func parseFault(item string) (fault string, budget int, place string, err error) {
	head, place, placed := strings.Cut(item, ":")
	fault, number, numbered := strings.Cut(head, "=")
	fault, place, budget = strings.ToLower(strings.TrimSpace(fault)), strings.TrimSpace(place), 1
	if numbered {
		budget, err = strconv.Atoi(strings.TrimSpace(number))
	}
	switch {
	case !slices.Contains(FaultNames, fault):
		err = Unknown("fault", fault, FaultNames)
	case err != nil || budget < 0 || budget > maxFaults:
		err = fmt.Errorf("its budget must be a whole number from 0 to %d", maxFaults)
	case fault == "lossy" && budget > 1:
		err = errors.New("lossy has no budget: any number of messages may be lost")
	case strings.Contains(place, "="):
		err = errors.New("the budget comes before the colon, as in late=2:ack")
	case placed && place == "":
		err = errors.New("nothing follows the colon; write FAULT=N:CHANNEL, or leave out =N or :CHANNEL")
	}
	return fault, budget, place, err
}

func (p *Program) markRoles(name string, forgets []bool) error {
	if name != "" && p.RoleNamed(name) < 0 {
		return fmt.Errorf("amnesia takes a role: %w", Unknown("role", name, slices.Sorted(maps.Keys(p.Config()))))
	}
	for r, role := range p.Roles {
		forgets[r] = forgets[r] || name == "" || name == role.Name
	}
	return nil
}

func (p *Program) markChannels(fault, name string, on bool) error {
	named := func(s Step) bool {
		return s.Kind == Comm && (name == "" || s.Label == name || s.Label+"#1" == name || strings.HasPrefix(s.Label, name+"#"))
	}
	if i := slices.IndexFunc(p.Steps, named); name != "" && i < 0 {
		return fmt.Errorf("%s takes a channel: %w", fault, Unknown("channel", name, lo.Uniq(lo.Map(p.Channels(), func(s Step, _ int) string { return s.Label }))))
	} else if name != "" && !p.Steps[i].Exposed(fault) {
		return errors.New(lo.Ternary(p.Steps[i].Labels != nil, "that is a branch, whose label is never lost, late or repeated",
			"that channel's messages are signed with their round and their sender, so none counts late or twice"))
	}
	for i := range p.Steps {
		if s := &p.Steps[i]; named(*s) && s.Exposed(fault) && on {
			*map[string]*bool{"lossy": &s.Delivery.Lossy, "late": &s.Delivery.Late, "duplicate": &s.Delivery.Duplicate}[fault] = true
		}
	}
	return nil
}

// Places lists where one item of a list of faults can strike: channels, or for amnesia roles.
func (p *Program) Places(item string) []string {
	switch fault, _, place, _ := parseFault(item); {
	case place != "":
		return []string{place}
	case fault == "amnesia":
		return lo.Map(p.Roles, func(r Role, _ int) string { return r.Name })
	default:
		return lo.Uniq(lo.FilterMap(p.Steps, func(s Step, _ int) (string, bool) {
			copied := slices.ContainsFunc(p.Steps, func(other Step) bool { return strings.HasPrefix(other.Label, s.Label+"#") })
			return s.Label + lo.Ternary(copied, "#1", ""), s.Exposed(fault) // the bare name means every copy
		}))
	}
}

func (p *Program) volatile(role int) []int {
	return lo.Filter(p.FieldsOf(role), func(f, _ int) bool { return p.Fields[f].Volatile })
}

// Lost lists the fields that a restart takes back to their first values.
func (p *Program) Lost(role int) []int {
	if volatile := p.volatile(role); len(volatile) > 0 {
		return volatile
	}
	return lo.Filter(p.FieldsOf(role), func(f, _ int) bool { return p.Fields[f].Hidden == "" })
}

// FaultWords lists the faults that a verdict is under, a declared amnesia included.
func (p *Program) FaultWords() []string {
	if lost := lo.FilterMap(p.Fields, func(f Field, _ int) (string, bool) { return f.Name, f.Volatile }); p.Faults.Amnesia > 0 && len(lost) > 0 {
		return append(slices.Clone(p.Faults.Given), "amnesia of the volatile "+strings.Join(lost, ", "))
	}
	return p.Faults.Given
}

// Assumes words what is left of Sync's assumptions.
func (p *Program) Assumes() (kept []string) {
	keep := func(ok bool, words string) { kept = append(kept, lo.Ternary(ok, []string{words}, nil)...) }
	some := func(has func(s Step) bool) bool { return slices.ContainsFunc(p.Steps, has) }
	keep(some(func(s Step) bool { return s.Exposed("lossy") && s.Delivery.Least() > 0 }), "n − f are heard")
	keep(!p.Once && some(func(s Step) bool { return s.Exposed("late") && !s.Delivery.Late }), "no late message")
	keep(some(func(s Step) bool { return s.Exposed("duplicate") && !s.Delivery.Duplicate }), "no duplicate")
	keep(!p.Once && slices.ContainsFunc(p.Roles, func(r Role) bool { return !r.Forgets }), "no amnesia")
	return kept
}

// Deployable refuses a program whose faults a cluster would not keep to.
func (p *Program) Deployable() error {
	if given := lo.Without(p.Faults.Given, "amnesia=0"); len(given) > 0 {
		return fmt.Errorf("the faults %s are for checking, and a cluster adds none; build the model without them", strings.Join(given, ","))
	}
	if p.Faults.Amnesia > 0 {
		return fmt.Errorf("protocol %s has Volatile fields, and a cluster can neither lose just those nor limit its restarts to the number that was checked; "+
			`it stores every field, so run the protocol without the marks, or in Go with WithFaults("amnesia=0")`, p.Name)
	}
	return nil
}

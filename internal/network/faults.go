package network

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
)

// The faults that any protocol can be under, and those that need a synchronous channel.
var (
	anyFaults   = []string{"lossy", "late", "duplicate", "amnesia"}
	timedFaults = []string{"omission", "async"}
	allFaults   = slices.Concat(anyFaults, timedFaults, []string{"cut"})
)

func synchronous(s core.Step) bool { return s.Delivery.Synchronous }

// Faults lists those that a program is put under unless others are named. Cutting links multiplies the work, so it is not one.
func Faults(p *core.Program) []string {
	if slices.ContainsFunc(p.Steps, synchronous) {
		return slices.Concat(anyFaults, timedFaults)
	}
	return anyFaults
}

// Timing reads from some lists of faults what lowering must know: whether nodes omit, and which channels are not synchronous after all.
func Timing(lists []string) (omission bool, untimed func(label string) bool) {
	var places []string
	for item := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		fault, budget, place, err := parseFault(item)
		omission = omission || err == nil && fault == "omission" && budget > 0
		if err == nil && fault == "async" && budget > 0 {
			places = append(places, place)
		}
	}
	return omission, func(label string) bool {
		return slices.ContainsFunc(places, func(place string) bool { return covers(place, label) })
	}
}

// covers reports whether a name in a list of faults means a channel. The empty one means all, and a bare one each copy.
func covers(name, label string) bool {
	return name == "" || label == name || label+"#1" == name || strings.HasPrefix(label, name+"#")
}

// maxFaults is the largest budget.
const maxFaults = 1000

// exposed reports whether a network fault can touch a step. A branch's label is reliable by definition, and a signed
// message has its round and its sender in it.
func exposed(s *core.Step, fault string) bool {
	if slices.Contains(timedFaults, fault) {
		return s.Link == core.Synchronous
	}
	return s.Kind == core.Comm && s.Labels == nil && (!s.Certifies() || fault == "lossy")
}

// Weaken applies lists such as "lossy,late=2,duplicate:ack", and then the faults that the author has declared.
func Weaken(p *core.Program, lists []string) error {
	budgets, forgets := map[string]int{}, make([]bool, len(p.Roles))
	for item := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		item = strings.TrimSpace(item)
		if item == "" {
			continue
		}
		fault, budget, place, err := parseFault(item)
		if fault != "cut" || place == "" {
			if old, ok := budgets[fault]; ok && old != budget && err == nil {
				err = fmt.Errorf("%s already has the budget %d, and all its channels share one", fault, old)
			}
			budgets[fault] = budget
		}
		switch {
		case err != nil:
		case fault == "cut":
			err = cut(p, budget, place)
		case fault == "amnesia":
			err = markRoles(p, place, forgets)
		case slices.Contains(timedFaults, fault):
			err = checkTimed(p, fault, place)
		default:
			err = markChannels(p, fault, place, budget > 0 && (fault != "late" || !p.Once))
		}
		if err != nil {
			return fmt.Errorf("the fault %q: %w", item, err)
		}
		canonical := fault
		if budget != 1 {
			canonical += fmt.Sprint("=", budget)
		}
		if place != "" {
			canonical += ":" + place
		}
		p.Faults.Given = lo.Union(p.Faults.Given, []string{canonical})
	}
	if slices.ContainsFunc(p.Steps, func(s core.Step) bool { return s.Delivery.Late }) {
		p.Faults.Late = budgets["late"]
	}
	if slices.ContainsFunc(p.Steps, func(s core.Step) bool { return s.Delivery.Duplicate }) {
		p.Faults.Duplicate = budgets["duplicate"]
	}
	for r := range p.Roles {
		if budget := lo.ValueOr(budgets, "amnesia", 1); (forgets[r] || len(p.Volatile(r)) > 0) && budget > 0 && !p.Once {
			p.Roles[r].Forgets, p.Faults.Amnesia = true, budget
		}
	}
	return sever(p)
}

func parseFault(item string) (fault string, budget int, place string, err error) {
	head, place, placed := strings.Cut(item, ":")
	fault, number, numbered := strings.Cut(head, "=")
	fault, place, budget = strings.ToLower(strings.TrimSpace(fault)), strings.TrimSpace(place), 1
	if numbered {
		budget, err = strconv.Atoi(strings.TrimSpace(number))
	}
	switch {
	case !slices.Contains(allFaults, fault):
		err = core.Unknown("fault", fault, allFaults)
	case err != nil || budget < 0 || budget > maxFaults:
		err = fmt.Errorf("its budget must be a whole number from 0 to %d", maxFaults)
	case fault == "lossy" && budget > 1:
		err = errors.New("lossy has no budget: any number of messages may be lost")
	case slices.Contains(timedFaults, fault) && budget > 1:
		err = fmt.Errorf("%s has no budget of its own; f says how many nodes may be faulty", fault)
	case fault == "omission" && placed:
		err = errors.New("omission takes no channel: a faulty node may lose any of its messages")
	case strings.Contains(place, "="):
		err = errors.New("the budget comes before the colon, as in late=2:ack")
	case placed && place == "":
		err = errors.New("nothing follows the colon; write FAULT=N:CHANNEL, or leave out =N or :CHANNEL")
	}
	return fault, budget, place, err
}

// checkTimed refuses a fault that found no synchronous channel to act on. Lowering has applied it.
func checkTimed(p *core.Program, fault, place string) error {
	declared := lo.FilterMap(p.Steps, func(s core.Step, _ int) (string, bool) { return s.Label, s.Link == core.Synchronous })
	switch {
	case len(declared) == 0:
		return fmt.Errorf("%s needs a synchronous channel, and protocol %s has none; on any other a receiver may miss f senders anyway", fault, p.Name)
	case !slices.ContainsFunc(declared, func(label string) bool { return covers(place, label) }):
		return core.Unknown("synchronous channel", place, declared)
	}
	return nil
}

func markRoles(p *core.Program, name string, forgets []bool) error {
	if name != "" && p.RoleNamed(name) < 0 {
		return fmt.Errorf("amnesia takes a role: %w", core.Unknown("role", name, slices.Sorted(maps.Keys(p.Config()))))
	}
	for r, role := range p.Roles {
		forgets[r] = forgets[r] || name == "" || name == role.Name
	}
	return nil
}

func markChannels(p *core.Program, fault, name string, on bool) error {
	named := func(s core.Step) bool { return s.Kind == core.Comm && covers(name, s.Label) }
	if i := slices.IndexFunc(p.Steps, named); name != "" && i < 0 {
		return fmt.Errorf("%s takes a channel: %w", fault, core.Unknown("channel", name, lo.Uniq(lo.Map(p.Channels(), func(s core.Step, _ int) string { return s.Label }))))
	} else if name != "" && p.Steps[i].Labels != nil {
		return errors.New("that is a branch, whose label is never lost, late or repeated")
	} else if name != "" && !exposed(&p.Steps[i], fault) {
		return errors.New("that channel's messages are signed with their round and their sender, so none counts late or twice")
	}
	for i := range p.Steps {
		if s := &p.Steps[i]; named(*s) && exposed(s, fault) && on {
			*map[string]*bool{"lossy": &s.Delivery.Lossy, "late": &s.Delivery.Late, "duplicate": &s.Delivery.Duplicate}[fault] = true
			s.Delivery.Synchronous = s.Delivery.Synchronous && !s.Delivery.Lossy
		}
	}
	return nil
}

// Places lists where one item of a list of faults can strike: channels, or for amnesia roles.
func Places(p *core.Program, item string) []string {
	switch fault, _, place, _ := parseFault(item); {
	case place != "":
		return []string{place}
	case fault == "omission" || fault == "cut":
		return nil
	case fault == "amnesia":
		return lo.Map(p.Roles, func(r core.Role, _ int) string { return r.Name })
	default:
		return lo.Uniq(lo.FilterMap(p.Steps, func(s core.Step, _ int) (string, bool) {
			copied := slices.ContainsFunc(p.Steps, func(other core.Step) bool { return strings.HasPrefix(other.Label, s.Label+"#") })
			if copied {
				s.Label += "#1" // the bare name means every copy
			}
			return s.Label, exposed(&s, fault)
		}))
	}
}

// Assumes words what is left of Sync's assumptions.
func Assumes(p *core.Program) (kept []string) {
	keep := func(ok bool, words string) {
		if ok {
			kept = append(kept, words)
		}
	}
	some := func(has func(s core.Step) bool) bool { return slices.ContainsFunc(p.Steps, has) }
	keep(some(func(s core.Step) bool { return exposed(&s, "lossy") && s.Least() > 0 }), "n − f are heard")
	keep(some(synchronous), "synchronous rounds")
	keep(some(synchronous) && !p.Faults.Omission && slices.ContainsFunc(p.Roles, func(r core.Role) bool { return r.Budgeted }), "no omission")
	keep(!p.Once && some(func(s core.Step) bool { return exposed(&s, "late") && !s.Delivery.Late }), "no late message")
	keep(some(func(s core.Step) bool { return exposed(&s, "duplicate") && !s.Delivery.Duplicate }), "no duplicate")
	keep(!p.Once && slices.ContainsFunc(p.Roles, func(r core.Role) bool { return !r.Forgets }), "no amnesia")
	return kept
}

// Stated words what the author assumes besides, which no fault drops.
func Stated(p *core.Program) (stated []string) {
	for i, r := range p.Roles {
		if r.Sums.B > 0 && p.Positional(i) {
			stated = append(stated, "only the last "+r.Name+" nodes lie")
		}
		if r.Rotates {
			stated = append(stated, "each "+r.Name+" leads in turn")
		}
		if r.Weights != nil {
			stated = append(stated, fmt.Sprintf("faulty %s nodes weigh at most %d of %d", r.Name, r.Sums.F, r.Sums.N))
		}
	}
	return stated
}

// Deployable refuses a program whose faults a cluster would not keep to.
func Deployable(p *core.Program) error {
	if given := lo.Without(p.Faults.Given, "amnesia=0"); len(given) > 0 {
		return fmt.Errorf("the faults %s are for checking, and a cluster adds none; build the model without them", strings.Join(given, ","))
	}
	if p.Faults.Amnesia > 0 {
		return fmt.Errorf("protocol %s has Volatile fields, and a cluster can neither lose just those nor limit its restarts to the number that was checked; "+
			`it stores every field, so run the protocol without the marks, or in Go with WithFaults("amnesia=0")`, p.Name)
	}
	return nil
}

// Coinless refuses a program that a cluster can run only if it is given a common coin.
func Coinless(p *core.Program) error {
	if coin, ok := lo.Find(p.Steps, func(s core.Step) bool { return s.Coin == core.CommonCoin }); ok {
		return fmt.Errorf("protocol %s tosses the common coin %q, and a cluster has none that is unpredictable; run it from Go, with Instance.CommonCoin", p.Title(), coin.Name)
	}
	return nil
}

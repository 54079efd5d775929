package cli

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/network"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

// count is a flag that is a whole number from 0 up, or sync.Default until it is given.
type count int

func newCount(cmd *cobra.Command, name, short, usage string) *count {
	c := count(sync.Default)
	cmd.Flags().VarP(&c, name, short, usage)
	return &c
}

func (c *count) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return fmt.Errorf("%q is not a whole number from 0 up", text)
	}
	*c = count(n)
	return nil
}

func (c *count) String() string {
	if *c == sync.Default {
		return ""
	}
	return strconv.Itoa(int(*c))
}

func (*count) Type() string { return "int" }

func (c *count) or(fallback int) int {
	if *c == sync.Default {
		return fallback
	}
	return int(*c)
}

// faultsFlag is --faults. A list of faults goes to the sizing, and where there is an -f, a number is that.
type faultsFlag struct{ *sizing }

const faultsUsage = "assumptions to drop, from lossy, late, duplicate, amnesia, omission, async and cut, each as FAULT[=N][:CHANNEL]"

func (f faultsFlag) Set(text string) error {
	trimmed := strings.TrimSpace(text)
	switch {
	case strings.Trim(trimmed, ", ") == "":
		return errors.New("it is empty")
	case f.f != nil && !strings.ContainsFunc(trimmed, unicode.IsLetter):
		return f.f.Set(text)
	}
	f.faults = append(f.faults, text)
	return nil
}

func (faultsFlag) String() string { return "" }

func (f faultsFlag) Type() string {
	if f.sizing != nil && f.f == nil {
		return "LIST"
	}
	return "N|LIST"
}

// A model is a protocol at fixed sizes, with its program: the one place where the command line opens it.
type model struct {
	sync.AnyModel
	p        *core.Program
	protocol sync.AnyProtocol
	settings []sync.Setting // that it was built with
	further  string         // the command that searches it by guided runs
}

func open(m sync.AnyModel, err error) (model, error) {
	if err != nil {
		return model{}, err
	}
	return model{AnyModel: m, p: core.Open(m)}, nil
}

func modelOf(t *async.Trace) model { return lo.Must(open(t.Model(), nil)) }

// sizing is the flags that pick a protocol's variant, sizes and inputs.
type sizing struct {
	app                   *app
	n, f, b, k            *count
	variant               string
	params, roles, inputs []string
	faults, weights       []string
	defaults              netwk.Config // sizes that --role overrides
}

// sizeFlags adds all of sizing but -n, -f and --input, which sweep varies by itself.
func (a *app) sizeFlags(cmd *cobra.Command) *sizing {
	b := newCount(cmd, "byzantine", "b", "Byzantine nodes in the main role (default: f if the protocol is Byzantine, else 0)")
	k := newCount(cmd, "iterations", "k", "times that the body runs (default: the protocol's own bound)")
	s := a.namingFlags(cmd)
	s.b, s.k = b, k
	return s.stake(cmd)
}

func (s *sizing) stake(cmd *cobra.Command) *sizing {
	cmd.Flags().StringArrayVar(&s.weights, "weights", nil, "each node's stake, as `[ROLE=]w,w,…`; n, f and b are then sums of weights")
	return s
}

// namingFlags adds the flags that name a variant, a parameter or a role.
func (a *app) namingFlags(cmd *cobra.Command) *sizing {
	s := &sizing{app: a}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&s.variant, "variant", "", "a variant that list shows")
	cmd.Flags().StringArrayVar(&s.params, "param", nil, "set a parameter that show lists, as `NAME=N`")
	cmd.Flags().StringArrayVar(&s.roles, "role", nil, "size any role, as `ROLE=n,f,b`")
	return s
}

// listFaults adds --faults to a command that has no -f.
func (s *sizing) listFaults(cmd *cobra.Command) *sizing {
	cmd.Flags().Var(faultsFlag{s}, "faults", faultsUsage)
	return s
}

const faultyUsage = "faulty nodes among them (default: the most that the protocol tolerates)"

func (a *app) modelFlags(cmd *cobra.Command) *sizing {
	cmd.Args = oneArg("a protocol's name")
	n, faults := newCount(cmd, "nodes", "n", "nodes in the main role"), &faultsFlag{}
	cmd.Flags().VarP(faults, "faults", "f", "N: "+faultyUsage+"\nLIST: "+faultsUsage)
	s := a.sizeFlags(cmd)
	s.n, s.f, faults.sizing = n, new(count(sync.Default)), s
	cmd.Flags().StringArrayVar(&s.inputs, "input", nil, "fix an input, with a value for each good node, as `FIELD=v,v,…`")
	return s
}

// deployFlags is modelFlags for a command that makes a cluster.
func (a *app) deployFlags(cmd *cobra.Command) *sizing {
	s := a.modelFlags(cmd)
	cmd.Flags().Lookup("faults").Usage = "`N` " + faultyUsage
	cmd.Flags().Lookup("iterations").Usage = clusterIterationsUsage
	return s
}

// deployable is a model that a cluster can run.
func (s *sizing) deployable(build func(string) (model, error), name string) (model, error) {
	if len(s.faults) > 0 {
		return model{}, fmt.Errorf("--faults %s is for checking: a cluster adds no faults of its own, so here the flag takes only a number", s.faults[0])
	}
	m, err := build(name)
	if err != nil {
		return m, err
	}
	return m, cmp.Or(network.Deployable(m.p), network.Coinless(m.p))
}

// words is the flags that were given, as arguments for another command, but for --faults LIST.
func (s *sizing) words() (words []string) {
	for i, c := range []*count{s.n, s.f, s.b, s.k} {
		if *c != sync.Default {
			words = append(words, []string{"-n", "-f", "-b", "-k"}[i], c.String())
		}
	}
	return slices.Concat(s.namingWords(), words, flagWords("--input", s.inputs...))
}

func (s *sizing) namingWords() []string {
	return slices.Concat(flagWords("--variant", s.variant), flagWords("--param", s.params...), flagWords("--role", s.roles...), flagWords("--weights", s.weights...))
}

func flagWords(flag string, values ...string) []string {
	return lo.FlatMap(lo.Compact(values), func(v string, _ int) []string { return []string{flag, v} })
}

// iterations is -k, or 0 for the protocol's default.
func (s *sizing) iterations() int { return s.k.or(0) }

func (s *sizing) model(name string) (model, error) {
	s.app.stage("while the protocol was being built")
	defer s.app.stage("in a step that could not be interrupted, such as one call of a function of the protocol")
	return s.modelAt(name, int(*s.n), int(*s.f), int(*s.b))
}

func (s *sizing) modelAt(name string, n, f, b int) (model, error) {
	protocol, err := sync.Find(s.app.protocols, name, s.variant)
	if err != nil {
		return model{}, err
	}
	if f == sync.Default && b > 0 && len(s.weights) == 0 {
		// Say why b ≤ f fails in terms of what was typed.
		if m, err := open(protocol.BuildAny(sync.WithSize(n, f, 0))); err == nil && m.p.Roles[0].Declared().F < b {
			main := m.p.Roles[0].Declared()
			return model{}, fmt.Errorf("b = %d is more than f = %d, the default at n = %d (b ≤ f ≤ n); raise -n or -f", b, main.F, main.N)
		}
	}
	settings, err := s.named()
	if err != nil {
		return model{}, err
	}
	settings = append(settings, sync.WithSize(n, f, b))
	m, err := build(flagged{protocol, s}, settings)
	if err != nil || len(s.inputs) == 0 {
		return m, err
	}
	pinned, err := parseInputs(m.p, s.inputs)
	if err != nil {
		return model{}, err
	}
	return build(flagged{protocol, s}, append(settings, pinned...))
}

func build(protocol sync.AnyProtocol, settings []sync.Setting) (model, error) {
	m, err := open(protocol.BuildAny(settings...))
	m.protocol, m.settings = protocol, settings
	return m, err
}

// flagged is a protocol that refuses a model which the flags do not fit.
type flagged struct {
	sync.AnyProtocol
	flags *sizing
}

func (f flagged) BuildAny(settings ...sync.Setting) (sync.AnyModel, error) {
	m, err := open(f.AnyProtocol.BuildAny(settings...))
	if k := f.flags.iterations(); err == nil && m.p.Finite && k > 0 {
		m, err = open(f.AnyProtocol.BuildAny(append(slices.Clip(settings), sync.WithParam(core.LengthParam, k))...))
	}
	if err == nil {
		err = f.flags.heeded(m.p)
	}
	if err == nil && *f.flags.k != sync.Default {
		err = m.p.CheckIterations(int(*f.flags.k))
	}
	return m.AnyModel, err
}

func (s *sizing) named() ([]sync.Setting, error) {
	params, roles, err := s.parseNamed()
	weights, weightsErr := lo.MapErr(s.weights, func(arg string, _ int) (sync.Setting, error) { return parseWeights(arg) })
	settings := append(lo.MapToSlice(params, sync.WithParam), sync.WithRoles(s.defaults), sync.WithRoles(roles), sync.WithFaults(strings.Join(s.faults, ",")))
	return append(settings, weights...), cmp.Or(err, weightsErr)
}

func parseWeights(arg string) (sync.Setting, error) {
	role, list, named := strings.Cut(arg, "=")
	if !named {
		role, list = "", arg
	}
	weights, err := lo.MapErr(strings.Split(list, ","), func(text string, _ int) (int, error) { return strconv.Atoi(strings.TrimSpace(text)) })
	if err != nil {
		return sync.Setting{}, fmt.Errorf("--weights %s: write a whole number for each node, as in 3,1,1,1", arg)
	}
	return sync.WithWeights(strings.TrimSpace(role), weights...), nil
}

func (s *sizing) parseNamed() (params map[string]int, roles netwk.Config, _ error) {
	params, roles = map[string]int{}, netwk.Config{}
	for _, arg := range s.params {
		name, text, _ := strings.Cut(arg, "=")
		v, err := strconv.Atoi(text)
		if err != nil {
			return nil, nil, fmt.Errorf("--param %s: write NAME=N, with a whole number", arg)
		}
		if _, twice := params[name]; twice {
			return nil, nil, fmt.Errorf("--param %s is given twice", name)
		}
		params[name] = v
	}
	for _, arg := range s.roles {
		name, text, _ := strings.Cut(arg, "=")
		var size netwk.Size
		if _, err := fmt.Sscanf(text+"\n", "%d,%d,%d\n", &size.N, &size.F, &size.B); err != nil {
			return nil, nil, fmt.Errorf("--role %s: write ROLE=n,f,b, with three whole numbers", arg)
		}
		if _, twice := roles[name]; twice {
			return nil, nil, fmt.Errorf("--role %s is given twice", name)
		}
		roles[name] = size
	}
	return params, roles, nil
}

// heeded refuses two flags that size one role differently, since p could follow only one of them.
func (s *sizing) heeded(p *core.Program) error {
	main := p.Roles[0]
	size := main.Declared()
	if s.n != nil && (s.f.or(size.F) != size.F || s.b.or(size.B) != size.B || main.Weights == nil && s.n.or(size.N) != size.N) {
		return fmt.Errorf("--role gives %s the size %v, and -n, -f or -b gives it another", main.Name, size)
	}
	params, _, err := s.parseNamed()
	for _, name := range slices.Sorted(maps.Keys(params)) {
		if name == core.LengthParam && p.Finite && p.Iterations != params[name] {
			return fmt.Errorf("--param %s and -k give two lengths of a run", name)
		}
		if p.Params[name] != params[name] {
			return fmt.Errorf("--param %s=%d sizes a role, and another flag gives that role n = %d", name, params[name], p.Params[name])
		}
	}
	return err
}

func parseInputs(p *core.Program, args []string) ([]sync.Setting, error) {
	var settings []sync.Setting
	given := map[string]bool{}
	for _, arg := range args {
		name, text, ok := strings.Cut(arg, "=")
		if !ok {
			return nil, fmt.Errorf("--input %s: write FIELD=v,v,… with a value for each good node", arg)
		}
		if given[name] {
			return nil, fmt.Errorf("--input %s is given twice", name)
		}
		given[name] = true
		input, err := p.InputNamed(name)
		if err != nil {
			return nil, err
		}
		vector, err := value.ParseList(input.Type, text, p.Declares(input))
		if err != nil {
			return nil, fmt.Errorf("input %s: %w", name, err)
		}
		settings = append(settings, sync.WithInput(name, vector...))
	}
	return settings, nil
}

package cli

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/sync"
)

type audited struct {
	Verdict   sync.Verdict `json:"verdict"`
	Detail    string       `json:"detail"`
	Instances int          `json:"instances"`
	Steps     int          `json:"steps"`
	Story     string       `json:"story,omitempty"`
	traces    map[uint64]*async.Trace
	shown     *async.Trace // the first that fails, or else the first
}

func (a *app) audit() *cobra.Command {
	cmd := &cobra.Command{
		Use: "audit DIR", Short: "Show that the run in the nodes' stores is one that the semantics allows",
		Example: a.examples("audit mycluster --trace run.json"), Args: oneArg("the folder with the nodes' stores"),
	}
	traceFile := cmd.Flags().String("trace", "", "save the run to `FILE`")
	instance := cmd.Flags().Uint64("instance", 0, "the instance that --trace saves (default: the first that fails, or else the first)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := checkWritable(*traceFile); err != nil {
			return err
		}
		out, err := a.auditDir(args[0])
		if err != nil {
			return err
		}
		if out.shown != nil {
			a.heading(modelOf(out.shown))
		}
		if cmd.Flags().Changed("instance") && out.traces != nil {
			if out.shown = out.traces[*instance]; out.shown == nil {
				return fmt.Errorf("the stores have no instance %d", *instance)
			}
		}
		return finish(a, out, a.tellAudit(out, *traceFile))
	}
	return cmd
}

func (a *app) auditDir(dir string) (*audited, error) {
	traces, err := cluster.Traces(dir, a.protocols...)
	if errors.Is(err, cluster.ErrRecords) {
		return &audited{Verdict: sync.Violated, Detail: err.Error()}, nil
	}
	if err != nil {
		return nil, err
	}
	if len(traces) == 0 {
		return &audited{Verdict: sync.Inconclusive, Detail: "the stores hold no step"}, nil
	}
	out := &audited{Verdict: sync.Holds, Instances: len(traces), traces: traces}
	for _, id := range slices.Sorted(maps.Keys(traces)) {
		t := traces[id]
		if out.Steps += len(t.Labels()); out.shown == nil {
			out.shown = t
		}
		if err := adequacy.Witness(t); err != nil {
			out.Verdict, out.Detail, out.shown = sync.Violated, fmt.Sprintf("instance %d is not a run that Sync allows: %v", id, err), t
			return out, nil
		}
		r, err := adequacy.Replay(t)
		if err != nil {
			return nil, err
		}
		if r.Property != "" {
			out.Verdict, out.Detail = sync.Violated, fmt.Sprintf("instance %d violates %s: %s", id, r.Property, r.Message)
			out.Story, out.shown = r.Story(), t
			return out, nil
		}
	}
	kept := "the protocol has no safety property"
	if names := safetyNames(modelOf(out.shown).p); names != "" {
		kept = "it keeps " + names
	}
	out.Detail = fmt.Sprintf("Sync allows this run of %s, and %s", graph.Count(out.Steps, "step"), kept)
	if len(traces) > 1 {
		out.Detail += fmt.Sprintf(" (%d instances)", len(traces))
	}
	if names := idle(modelOf(out.shown).p, traces); len(names) > 0 {
		if out.Detail += "; no step is on record for " + strings.Join(names, ", "); len(traces) > 1 {
			out.Detail += " in some or all of them"
		}
	}
	return out, nil
}

// idle names the good nodes that take no step in one of the traces.
func idle(p *graph.Program, traces map[uint64]*async.Trace) (names []string) {
	for _, role := range p.Roles {
		for i := range role.Good() {
			if slices.ContainsFunc(lo.Values(traces), func(t *async.Trace) bool { return len(t.OfNode(role.Name, i)) == 0 }) {
				names = append(names, role.Node(i))
			}
		}
	}
	return names
}

func safetyNames(p *graph.Program) string {
	return strings.Join(lo.FilterMap(p.Properties, func(q *graph.Property, _ int) (string, bool) { return q.Name, q.Kind == graph.Safety && !q.OnRequest }), ", ")
}

func (a *app) tellAudit(out *audited, traceFile string) error {
	if a.table([][]string{{"audit", string(out.Verdict), out.Detail}}); out.Story != "" {
		a.printf("\n%s", out.Story)
	}
	if out.shown != nil {
		if err := a.saveTrace(traceFile, out.shown); err != nil {
			return err
		}
	}
	return statusOf(out.Verdict)
}

package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/lockstep/lockstep/adequacy"
	"github.com/lockstep/lockstep/async"
	"github.com/lockstep/lockstep/async/cluster"
	"github.com/lockstep/lockstep/internal/bigstep"
	"github.com/lockstep/lockstep/internal/clusterfile"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/sync"
)

type audited struct {
	Verdict    sync.Verdict `json:"verdict"`
	Detail     string       `json:"detail"`
	Instances  int          `json:"instances"`
	Steps      int          `json:"steps"`
	Cluster    string       `json:"cluster,omitempty"`
	PassedOver []string     `json:"passed_over,omitempty"`
	Story      string       `json:"story,omitempty"`
	model      model
	ids        []uint64       // empty if the records are not sound
	shown      uint64         // the instance that --trace saves
	idle       []string       // the good nodes that have no step in some instance
	start      *bigstep.Start // of the next piece, as if every node had gone on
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
		if len(out.ids) > 0 {
			a.heading(out.model)
			a.tellOrigin(out, args[0])
			if cmd.Flags().Changed("instance") {
				out.shown = *instance
				if !slices.Contains(out.ids, *instance) {
					return fmt.Errorf("the stores have no instance %d", *instance)
				}
			}
		}
		return finish(a, out, a.tellAudit(out, args[0], *traceFile))
	}
	return cmd
}

// tellOrigin says whose stores were read, and on whose word.
func (a *app) tellOrigin(out *audited, dir string) {
	whose := "a cluster with no id"
	if out.Cluster != "" {
		whose = "the cluster " + value.Printable(out.Cluster)
	}
	file := filepath.Join(dir, clusterfile.Name)
	if _, err := os.Stat(file); err == nil {
		a.printf("The stores are of %s, as %s has it.\n", whose, file)
	} else {
		a.printf("The stores say that they are of %s. Put its %s beside them to hold them to it.\n", whose, clusterfile.Name)
	}
	for _, path := range out.PassedOver {
		a.printf("%s is no store of this cluster, and is passed over.\n", value.Printable(path))
	}
	a.printf("\n")
}

func (a *app) auditDir(dir string) (*audited, error) {
	out := &audited{Verdict: sync.Holds}
	for piece, err := range cluster.Pieces(dir, a.protocols...) {
		if errors.Is(err, cluster.ErrSynchrony) && out.Verdict != sync.Violated {
			return &audited{Verdict: sync.Inconclusive, Detail: err.Error()}, nil
		}
		if errors.Is(err, cluster.ErrSynchrony) {
			break
		}
		if errors.Is(err, cluster.ErrRecords) {
			return &audited{Verdict: sync.Violated, Detail: err.Error()}, nil
		}
		if err == nil {
			err = out.judge(piece)
		}
		if err != nil {
			return nil, err
		}
	}
	out.Instances = len(out.ids)
	switch {
	case out.Instances == 0:
		return &audited{Verdict: sync.Inconclusive, Detail: "the stores hold no step"}, nil
	case out.Verdict == sync.Violated:
		return out, nil
	}
	kept := "the protocol has no safety property"
	if names := safetyNames(out.model.p); names != "" {
		kept = "it keeps " + names
	}
	out.Detail, out.shown = fmt.Sprintf("Sync allows this run of %s, and %s", core.Count(out.Steps, "step"), kept), out.ids[0]
	if out.Instances > 1 {
		out.Detail += fmt.Sprintf(" (%d instances)", out.Instances)
	}
	if names := lo.Filter(out.model.p.NodeNames(), func(name string, _ int) bool { return slices.Contains(out.idle, name) }); len(names) > 0 {
		out.Detail += "; no step is on record for " + strings.Join(names, ", ")
		if out.Instances > 1 {
			out.Detail += " in some or all of them"
		}
	}
	return out, nil
}

// judge checks the next piece by witness and by the safety properties, unless one has failed.
func (out *audited) judge(piece cluster.Piece) error {
	t, id := piece.Trace, piece.Instance
	if piece.After == 0 {
		out.model, out.ids, out.start = modelOf(t), append(out.ids, id), nil
		out.Cluster, out.PassedOver = piece.Cluster, piece.PassedOver()
		out.idle = lo.Union(out.idle, idle(out.model.p, t))
	}
	if out.Verdict == sync.Violated {
		return nil
	}
	core.Open(t).Start, out.Steps = out.start, out.Steps+len(t.Labels())
	if err := adequacy.Witness(t); err != nil {
		out.Verdict, out.Detail, out.shown = sync.Violated, fmt.Sprintf("instance %d is not a run that Sync allows: %v", id, err), id
		return nil
	}
	r, err := adequacy.Replay(t)
	if err != nil {
		return err
	}
	run := core.Open(r)
	out.start = &bigstep.Start{After: piece.After + t.Iterations(), Record: lo.LastOrEmpty(run.History.Records), Memories: run.History.Memories}
	switch {
	case r.Property == "":
		return nil
	case piece.After == 0:
		out.Detail, out.Story = fmt.Sprintf("instance %d violates %s: %s", id, r.Property, r.Message), r.Story()
	default:
		at := run.Violation.Iteration
		out.Detail = fmt.Sprintf("instance %d violates %s in iteration %d: %s", id, r.Property, piece.After+at, r.Message)
		out.Story = states(out.model.p, piece.After+at-1, run.History.Records[at-1]) + states(out.model.p, piece.After+at, run.History.Records[at])
	}
	out.Verdict, out.shown = sync.Violated, id
	return nil
}

// states lists what each good node holds after an iteration.
func states(p *core.Program, iteration int, record core.Record) string {
	text := fmt.Sprintf("after iteration %d\n", iteration)
	for r, role := range p.Roles {
		for i := range role.Good() {
			if state := record.At(p, r, i).String(); state != "" {
				text += fmt.Sprintf("  %s  %s\n", role.Node(i), state)
			}
		}
	}
	return text
}

// idle names the good nodes that take no step in t.
func idle(p *core.Program, t *async.Trace) (names []string) {
	for _, role := range p.Roles {
		for i := range role.Good() {
			if !slices.ContainsFunc(t.Labels(), func(l async.Label) bool { return l.Role == role.Name && l.Node == i }) {
				names = append(names, role.Node(i))
			}
		}
	}
	return names
}

func safetyNames(p *core.Program) string {
	return strings.Join(lo.FilterMap(p.Properties, func(q *core.Property, _ int) (string, bool) { return q.Name, q.Kind == core.Safety && !q.OnRequest }), ", ")
}

func (a *app) tellAudit(out *audited, dir, traceFile string) error {
	a.table([][]string{{"audit", string(out.Verdict), out.Detail}})
	if out.Story != "" {
		a.printf("\n%s", out.Story)
	}
	if len(out.ids) > 0 && traceFile != "" {
		traces, err := cluster.Traces(dir, a.protocols...)
		if err != nil {
			return fmt.Errorf("%s is not written: %w", traceFile, err)
		}
		if err := a.saveTrace(traceFile, traces[out.shown]); err != nil {
			return err
		}
	}
	return statusOf(out.Verdict)
}

package cli_test

import (
	"context"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/lockstep/lockstep/async/cluster"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/sync"
)

func TestAnAuditNamesANodeThatSatOutOneInstance(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	m, err := seqpaxos.Protocol.Build()
	require.NoError(t, err)
	dir, network := t.TempDir(), new(cluster.Memory)
	var nodes []*cluster.Node
	for _, name := range []string{"leader", "replica0", "replica1", "replica2"} {
		node, err := cluster.Start(ctx, cluster.Config{
			Model: m, Name: name, Store: filepath.Join(dir, name+".db"), Transport: network, Startup: 100 * time.Millisecond,
		})
		require.NoError(t, err)
		nodes = append(nodes, node)
	}
	for id, members := range [][]*cluster.Node{nodes, nodes[:3]} {
		var group errgroup.Group
		for _, node := range members {
			group.Go(func() error {
				for _, err := range node.Run(ctx, cluster.Instance{ID: uint64(id), Iterations: 2}) {
					if err != nil {
						return err
					}
				}
				return nil
			})
		}
		require.NoError(t, group.Wait())
	}
	for _, node := range nodes {
		require.NoError(t, node.Close())
	}

	out, err := exec.CommandContext(ctx, "lockstep", "audit", dir).CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Regexp(t, `audit +holds.*\(2 instances\); no step is on record for replica2 in some or all of them`, string(out))
}

// Each iteration here has so many messages that an audit takes it as a piece of its own.
func TestAnAuditCarriesRoundsAndMemoryFromPieceToPiece(t *testing.T) {
	for k, want := range map[int]string{2: "audit +holds", 4: `(?s)violates agreement in iteration 3: two decisions differ, after Some 1\n\nafter iteration 2\n.*Decision = None\nafter iteration 3\n.*Decision = Some 3\n$`} {
		dir, network := t.TempDir(), new(cluster.Memory)
		m, err := fickle.Build()
		require.NoError(t, err)
		node, err := cluster.Start(t.Context(), cluster.Config{Model: m, Name: "lone", Store: filepath.Join(dir, "lone.db"), Transport: network})
		require.NoError(t, err)
		for _, err := range node.Run(t.Context(), cluster.Instance{Iterations: k}) {
			require.NoError(t, err)
		}
		require.NoError(t, node.Close())
		out, _ := exec.CommandContext(t.Context(), "own", "audit", dir).CombinedOutput()
		require.Regexp(t, want, string(out))
	}
}

type (
	lone   struct{}
	absent struct{}
	rounds struct {
		Seen     sync.At[lone, sync.Set[sync.Round]]
		Decision sync.At[lone, sync.Option[int]]
	}
)

// fickle decides 1 in its first round, nothing in its second, and 3 in its third.
var fickle = sync.Protocol[rounds]{
	Name: "fickle", Roles: []sync.AnyRole{sync.Role[lone]{N: 1}, sync.Role[absent]{N: 150, F: sync.Every}},
	Body: func(s *sync.Scope, x rounds) sync.Prog[rounds] {
		sync.Let(s, sync.Gather[absent]("chatter", sync.Const[absent](true), func(sync.Tally[bool]) bool { return true }))
		seen := sync.Map2(x.Seen, sync.Now[lone](), sync.Set[sync.Round].With)
		return sync.Ret(rounds{seen, sync.Map(sync.Let(s, sync.ChooseFrom("only", sync.Map(seen, func(all sync.Set[sync.Round]) sync.Set[int] { return sync.SetOf(all.Len()) }))),
			func(n int) sync.Option[int] { return sync.SomeIf(n%2 == 1, n) })})
	},
	Properties: func(_ *sync.Scope, x rounds) []sync.Property { return []sync.Property{sync.Agreement(x.Decision)} },
}

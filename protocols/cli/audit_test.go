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

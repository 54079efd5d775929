//go:build unix

package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/lockstep/lockstep/async/cluster"
	"github.com/lockstep/lockstep/internal/certs"
	"github.com/lockstep/lockstep/internal/graph"
	"github.com/lockstep/lockstep/internal/launch"
	"github.com/lockstep/lockstep/internal/rawgrpc"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
)

const (
	replicas   = 3
	iterations = 5000
)

func (b *bench) cluster() error {
	var bare, ours []measurement
	for range repeats {
		took, err := bareExchange()
		if err != nil {
			return err
		}
		r, err := runCluster("", 1, iterations)
		if err != nil {
			return err
		}
		bare, ours = append(bare, measurement{time: took}), append(ours, measurement{time: r.took})
	}
	ratio := float64(median(ours).time) / float64(median(bare).time)
	each := func(runs []measurement) string {
		return fmt.Sprintf("%d µs", median(runs).time.Microseconds()/iterations)
	}
	header("an iteration of seqpaxos n=3", "bare gRPC and TLS", "Lockstep", "ratio", "target")
	row("without the disk", each(bare), each(ours), fmt.Sprintf("%.2f×", ratio), met(ratio <= 1.5, "1.5×"))

	fmt.Println()
	header("with storage", "decisions a second", "the leader's disk transactions for each")
	for _, c := range [][2]int{{1, 1000}, {100, 100}} {
		dir, err := os.MkdirTemp(b.dir, "")
		if err != nil {
			return err
		}
		r, err := runCluster(dir, c[0], c[1])
		if err != nil {
			return err
		}
		row(fmt.Sprint(c[0], " at once"), fmt.Sprintf("%.0f", float64(r.decisions)/r.took.Seconds()), fmt.Sprintf("%.2f", float64(r.commits)/float64(r.decisions)))
	}
	return nil
}

type clusterRun struct {
	took               time.Duration
	decisions, commits int64
}

// runCluster runs all nodes in this process, over loopback. An instance that is not timed opens the connections.
func runCluster(dir string, instances, k int) (r clusterRun, err error) {
	m, err := seqpaxos.Protocol.Build()
	if err != nil {
		return r, err
	}
	names := graph.Open(m).NodeNames()
	addresses, addressErr := launch.Loopback(names)
	authority, pairs, err := certs.Issue(names...)
	if err = errors.Join(err, addressErr); err != nil {
		return r, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	var nodes []*cluster.Node
	for _, name := range names {
		cfg := cluster.Config{Model: m, Name: name, Volatile: dir == "", Grace: 5 * time.Second, Transport: cluster.GRPC{
			Addresses: addresses, Authority: authority, Certificate: pairs[name].Certificate, Key: pairs[name].Key,
		}}
		if dir != "" {
			cfg.Store = filepath.Join(dir, name+".db")
		}
		node, startErr := cluster.Start(ctx, cfg)
		if startErr != nil {
			return r, startErr
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		nodes = append(nodes, node)
	}
	leader := nodes[len(nodes)-1]
	var decisions atomic.Int64
	round := func(first, count, k int) error {
		var group errgroup.Group
		for _, node := range nodes {
			for id := range count {
				group.Go(func() error {
					for out, err := range node.Run(ctx, cluster.Instance{ID: uint64(first + id), Iterations: k}) {
						if err != nil {
							return err
						}
						if node == leader && first > 0 && graph.Open(out).Decision() != "" {
							decisions.Add(1)
						}
					}
					return nil
				})
			}
		}
		return group.Wait()
	}
	if err := round(0, 1, 10); err != nil {
		return r, err
	}
	began, before := time.Now(), leader.Stats().Commits
	if err = round(1, instances, k); err == nil && decisions.Load() != int64(instances*k) {
		err = fmt.Errorf("only %d of %d iterations decided", decisions.Load(), instances*k)
	}
	return clusterRun{time.Since(began), decisions.Load(), leader.Stats().Commits - before}, err
}

// bareExchange sends SeqPaxos's messages, as bytes of the same length, with nothing above gRPC and mutual TLS.
func bareExchange() (time.Duration, error) {
	authority, pairs, err := certs.Issue("any")
	if err != nil {
		return 0, err
	}
	pair, err := tls.X509KeyPair(pairs["any"].Certificate, pairs["any"].Key)
	if err != nil {
		return 0, err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	creds := credentials.NewTLS(&tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{pair}, ServerName: certs.ServerName,
		RootCAs: roots, ClientCAs: roots, ClientAuth: tls.RequireAndVerifyClientCert,
	})
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	server := grpc.NewServer(grpc.Creds(creds), grpc.ForceServerCodecV2(rawgrpc.Codec{}),
		grpc.StaticStreamWindowSize(rawgrpc.Window), grpc.StaticConnWindowSize(rawgrpc.Window))
	accepted := make(chan rawgrpc.Stream, replicas)
	rawgrpc.Register(server, func(stream grpc.ServerStream) {
		accepted <- stream
		<-stream.Context().Done()
	})
	go func() { _ = server.Serve(listener) }() // a failure shows when the replicas dial
	defer server.Stop()

	var leaderEnds, replicaEnds []rawgrpc.Stream
	for range replicas {
		conn, err := grpc.NewClient("passthrough:///"+listener.Addr().String(), grpc.WithTransportCredentials(creds), grpc.WithNoProxy(),
			grpc.WithDefaultCallOptions(grpc.ForceCodecV2(rawgrpc.Codec{})),
			grpc.WithStaticStreamWindowSize(rawgrpc.Window), grpc.WithStaticConnWindowSize(rawgrpc.Window))
		if err != nil {
			return 0, err
		}
		defer func() { _ = conn.Close() }()
		stream, err := rawgrpc.Open(ctx, conn)
		if err != nil {
			return 0, err
		}
		leaderEnds, replicaEnds = append(leaderEnds, <-accepted), append(replicaEnds, stream)
	}
	var group errgroup.Group
	began := time.Now()
	group.Go(func() error { return talk(leaderEnds, "?!?") })
	for _, stream := range replicaEnds {
		group.Go(func() error { return talk([]rawgrpc.Stream{stream}, "!?!") })
	}
	err = group.Wait()
	return time.Since(began), err
}

// talk follows a local type on each of the streams, for all iterations: ! sends and ? receives.
func talk(streams []rawgrpc.Stream, actions string) (err error) {
	vote := make([]byte, 6) // the CBOR of a Vote
	for i := 0; i < iterations*len(actions)*len(streams) && err == nil; i++ {
		if stream := streams[i%len(streams)]; actions[i/len(streams)%len(actions)] == '!' {
			err = stream.SendMsg(&vote)
		} else {
			err = stream.RecvMsg(new([]byte))
		}
	}
	return err
}

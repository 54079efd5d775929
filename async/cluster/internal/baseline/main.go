// Baseline is what the benchmark compares a cluster with. It prints how long a number of iterations take.
package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"log"
	"net"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/lockstep/lockstep/async/cluster/internal/rawgrpc"
	"github.com/lockstep/lockstep/internal/certs"
)

const replicas = 3

var iterations = flag.Int("k", 1, "iterations")

func main() {
	flag.Parse()
	took, err := bareExchange()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(took)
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
	for i := 0; i < *iterations*len(actions)*len(streams) && err == nil; i++ {
		if stream := streams[i%len(streams)]; actions[i/len(streams)%len(actions)] == '!' {
			err = stream.SendMsg(&vote)
		} else {
			err = stream.RecvMsg(new([]byte))
		}
	}
	return err
}

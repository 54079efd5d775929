package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	stdsync "sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	grpcpeer "google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/lockstep/lockstep/async/cluster/internal/rawgrpc"
	"github.com/lockstep/lockstep/internal/certs"
)

// GRPC is a [Transport] with one gRPC stream between each two peers, over mutual TLS 1.3.
//
// A peer is who its certificate says: the common name is the node's name. Each certificate also needs
// the DNS name node.lockstep.invalid, and must serve for both clients and servers. The command's init
// makes such certificates.
type GRPC struct {
	Addresses map[string]string // host:port of every node, by name
	Listen    string            // where to listen, if not on this node's own address

	Authority, Certificate, Key []byte // in PEM
}

// A dead connection is noticed within these two. gRPC allows no pings more frequent than this.
const pingAfter, pingTimeout = 10 * time.Second, 5 * time.Second

func (g GRPC) tlsConfig(name string) (*tls.Config, error) {
	pair, err := tls.X509KeyPair(g.Certificate, g.Key)
	if err != nil {
		return nil, fmt.Errorf("the certificate and key of %s: %w", name, err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(g.Authority) {
		return nil, errors.New("the authority's file has no certificate")
	}
	if own := pair.Leaf.Subject.CommonName; own != name {
		return nil, fmt.Errorf("the certificate is that of %q, and not of %s", own, name)
	}
	chain := x509.NewCertPool()
	chain.AppendCertsFromPEM(g.Certificate)
	if _, err := pair.Leaf.Verify(x509.VerifyOptions{Roots: roots, Intermediates: chain, DNSName: certs.ServerName}); err != nil {
		return nil, fmt.Errorf("peers would refuse the certificate of %s: %w", name, err)
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{pair}, ServerName: certs.ServerName,
		RootCAs: roots, ClientCAs: roots, ClientAuth: tls.RequireAndVerifyClientCert,
	}, nil
}

func (g GRPC) attach(n *Node, ready func() error) (func(), error) {
	config, err := g.tlsConfig(n.cfg.Name)
	if err != nil {
		return nil, err
	}
	for _, name := range n.raw.prog.NodeNames() {
		if _, _, err := net.SplitHostPort(g.Addresses[name]); err != nil {
			return nil, fmt.Errorf("the address of %s: %w", name, err)
		}
	}
	listener, err := new(net.ListenConfig).Listen(n.ctx, "tcp", cmp.Or(g.Listen, g.Addresses[n.cfg.Name]))
	if err != nil {
		return nil, err
	}
	if err := ready(); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	var wg stdsync.WaitGroup
	server := grpc.NewServer(
		grpc.Creds(counting{credentials.NewTLS(config), n, nil}), grpc.ForceServerCodecV2(rawgrpc.Codec{}), grpc.MaxRecvMsgSize(maxFrameBytes),
		grpc.MaxConcurrentStreams(4), grpc.ConnectionTimeout(pingTimeout), grpc.WaitForHandlers(true),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingAfter, Timeout: pingTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: pingAfter / 2}),
		grpc.StaticStreamWindowSize(rawgrpc.Window), grpc.StaticConnWindowSize(rawgrpc.Window),
	)
	rawgrpc.Register(server, func(stream grpc.ServerStream) {
		// Only the handler's return ends a stream from this side, so serve runs beside it.
		ctx, cancel := context.WithCancel(stream.Context())
		defer cancel()
		from, _ := grpcpeer.FromContext(ctx)
		name := from.AuthInfo.(credentials.TLSInfo).State.PeerCertificates[0].Subject.CommonName
		wg.Go(func() { n.serve(name, linkOver(stream, cancel)) })
		<-ctx.Done()
	})
	wg.Go(func() {
		if err := server.Serve(listener); err != nil && n.ctx.Err() == nil {
			_ = n.fail(fmt.Errorf("cannot accept connections: %w", err))
		}
	})
	for _, p := range n.raw.peers {
		if p.dial {
			wg.Go(func() { dial(n, p, g.Addresses[p.name], config.Clone()) })
		}
	}
	return func() {
		server.Stop()
		wg.Wait()
	}, nil
}

func dial(n *Node, p *peer, address string, config *tls.Config) {
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if name := state.PeerCertificates[0].Subject.CommonName; name != p.name {
			return fmt.Errorf("the node at %s has the certificate of %q", address, name)
		}
		return nil
	}
	var unreached atomic.Bool                          // whether the last try to connect failed
	conn, err := grpc.NewClient("passthrough:///peer", // an address need not be a valid URL
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return connect(ctx, n, p, address, &unreached) }),
		grpc.WithTransportCredentials(counting{credentials.NewTLS(config), n, p}), grpc.WithNoProxy(),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(rawgrpc.Codec{}), grpc.MaxCallRecvMsgSize(maxFrameBytes)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingAfter, Timeout: pingTimeout}),
		grpc.WithConnectParams(grpc.ConnectParams{MinConnectTimeout: pingTimeout, Backoff: backoff.Config{
			BaseDelay: 10 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 500 * time.Millisecond,
		}}),
		grpc.WithStaticStreamWindowSize(rawgrpc.Window), grpc.WithStaticConnWindowSize(rawgrpc.Window),
	)
	if err != nil {
		_ = n.fail(fmt.Errorf("cannot dial %s: %w", p.name, err))
		return
	}
	defer func() { _ = conn.Close() }() // the node is stopping
	n.redial(func() {
		ctx, cancel := context.WithCancel(n.ctx)
		defer cancel()
		stream, err := rawgrpc.Open(ctx, conn)
		if err != nil {
			if _, why, refused := strings.Cut(status.Convert(err).Message(), "remote error: tls"); refused { // in TLS 1.3 a refusal comes after the handshake
				n.complain(p, "cannot authenticate a peer", errors.New("remote error: tls"+strings.TrimRight(why, `"`)))
			}
			// Having learnt why, wait for one of gRPC's own attempts to succeed, but look again each second.
			giveUp := time.AfterFunc(time.Second, cancel)
			stream, err = rawgrpc.Open(ctx, conn, grpc.WaitForReady(true))
			if !giveUp.Stop() || err != nil {
				return
			}
		}
		n.serve(p.name, linkOver(stream, cancel))
	})
}

// connect opens a connection. A peer that is down is no news, but a name that does not resolve will not mend itself.
func connect(ctx context.Context, n *Node, p *peer, address string, unreached *atomic.Bool) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if lookup, failed := errors.AsType[*net.DNSError](err); failed {
		n.complain(p, "cannot find a peer", fmt.Errorf("the host name %q does not resolve", lookup.Name))
	} else if err != nil && n.ctx.Err() == nil && !unreached.Swap(true) {
		n.log.Debug("cannot reach a peer", "peer", p.name, "cause", err)
	} else if err == nil {
		unreached.Store(false)
	}
	return conn, err
}

func linkOver(stream rawgrpc.Stream, cancel func()) link {
	return link{
		close: cancel,
		send:  func(data []byte) error { return stream.SendMsg(&data) },
		recv: func() (data []byte, err error) {
			err = stream.RecvMsg(&data)
			if status.Code(err) == codes.ResourceExhausted {
				return nil, errOversized
			}
			return data, err
		},
	}
}

// counting counts and logs the handshakes that fail.
type counting struct {
	credentials.TransportCredentials
	node *Node
	peer *peer // nil at the accepting end
}

func (c counting) Clone() credentials.TransportCredentials {
	return counting{c.TransportCredentials.Clone(), c.node, c.peer}
}

func (c counting) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	conn, info, err := c.TransportCredentials.ServerHandshake(raw)
	if err == nil || errors.Is(err, io.EOF) || c.node.ctx.Err() != nil { // to hang up with no word is how a port is probed
		return conn, info, err
	}
	if c.node.raw.count(&c.node.raw.stats.UnknownPeer) <= 10 { // a stranger must not fill the log
		c.node.log.Warn("dropped a connection whose TLS handshake failed", "from", raw.RemoteAddr(), "cause", err)
	}
	return conn, info, err
}

func (c counting) ClientHandshake(ctx context.Context, authority string, raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	conn, info, err := c.TransportCredentials.ClientHandshake(ctx, authority, raw)
	if err == nil || errors.Is(err, context.Canceled) {
		return conn, info, err
	}
	cause := err
	if broken, ok := errors.AsType[*net.OpError](err); ok {
		cause = broken.Err // without its port, which is another each time
	} else if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) && ctx.Err() == nil {
		c.node.raw.count(&c.node.raw.stats.UnknownPeer)
	}
	c.node.complain(c.peer, "cannot authenticate a peer", fmt.Errorf("the TLS handshake with %v failed, so that may be another service: %w", raw.RemoteAddr(), cause))
	return conn, info, err
}

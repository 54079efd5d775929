package cluster

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/internal/certs"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
)

func TestANodeSaysWhyItCannotReachAPeer(t *testing.T) {
	g := newGroup(t, seqpaxos.Protocol).overGRPC()
	g.unsound = true
	other := httptest.NewServer(http.NotFoundHandler())
	defer other.Close()
	// Replicas dial the leader, and each is given another address for it. No resolver is asked for a name with two dots in a row.
	for name, address := range map[string]string{"replica0": "no..name:1", "replica1": other.Listener.Addr().String(), "replica2": g.addresses["leader"]} {
		cfg := g.config(name)
		transport := cfg.Transport.(GRPC)
		transport.Addresses = lo.Assign(g.addresses, map[string]string{"leader": address})
		cfg.Transport = transport
		g.startWith(cfg)
	}
	for _, want := range []string{"does not resolve", "may be another service", "cannot reach a peer"} {
		g.eventually(want, func() bool { return g.log.has(want) })
	}
}

func TestTheAcceptingEndCountsAHandshakeThatItsPeerRefuses(t *testing.T) {
	g := newGroup(t, seqpaxos.Protocol).overGRPC()
	g.unsound = true
	g.start("leader")
	dialer := tls.Dialer{Config: &tls.Config{ServerName: certs.ServerName, RootCAs: x509.NewCertPool()}}
	_, err := dialer.DialContext(g.ctx, "tcp", g.addresses["leader"])
	require.ErrorContains(t, err, "certificate")
	g.eventually("logged", func() bool { return g.log.has("whose TLS handshake failed") })
	require.EqualValues(t, 1, g.nodes["leader"].Stats().UnknownPeer)
}

func TestAnAddressMayHaveAZone(t *testing.T) {
	device, _ := lo.Find(lo.Must(net.Interfaces()), func(i net.Interface) bool { return i.Flags&net.FlagLoopback != 0 })
	g := newGroup(t, seqpaxos.Protocol).overGRPC()
	g.unsound = true
	_, port, _ := net.SplitHostPort(g.addresses["leader"])
	g.addresses["leader"] = net.JoinHostPort("::1%"+device.Name, port)
	g.start("replica0")
	g.eventually("it dials, and lives on", func() bool { return g.log.has("cannot reach a peer") })
	require.NoError(t, g.nodes["replica0"].ctx.Err())
}

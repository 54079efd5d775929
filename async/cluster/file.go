package cluster

import (
	"maps"
	"os"

	"github.com/lockstep/lockstep/async/internal/stored"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/certs"
	"github.com/lockstep/lockstep/internal/clusterfile"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/sync"
)

type contents = core.Handle[*clusterfile.Cluster]

// File is a cluster file, as the command's init writes it.
type File struct {
	contents
	model sync.AnyModel
}

// ReadFile reads and checks a cluster file, which names one of the protocols. An error has the line of the mistake.
func ReadFile(path string, protocols ...sync.AnyProtocol) (*File, error) {
	c, err := clusterfile.Read(path)
	if err != nil {
		return nil, err
	}
	if _, err := sync.Find(protocols, c.Protocol, c.Variant); err != nil {
		return nil, c.ErrorAt(err, "protocol")
	}
	model, err := sync.Rebuild(stored.With(protocols, c.Weights, nil), c.Protocol, c.Variant, c.Config(), c.Params)
	if err != nil {
		return nil, c.BuildError(err)
	}
	if err := c.Check(core.Open(model)); err != nil {
		return nil, err
	}
	return &File{core.Hold(c), model}, nil
}

// Node reads one node's keys, and gives what it needs for [Start] and for [Node.Run].
func (f *File) Node(name string) (Config, Instance, error) {
	c, p := core.Open(f.contents), core.Open(f.model)
	role, index, err := p.NodeNamed(name)
	if err != nil {
		return Config{}, Instance{}, err
	}
	read := func(path string, key ...string) []byte {
		data, readErr := os.ReadFile(c.Resolve(path))
		if readErr != nil && err == nil {
			err = c.ErrorAt(readErr, key...)
		}
		return data
	}
	host := c.Nodes[name]
	transport := GRPC{
		Addresses:   lo.MapValues(c.Nodes, func(h clusterfile.Host, _ string) string { return h.Address }),
		Listen:      host.Listen,
		Authority:   read(c.Authority, "authority"),
		Certificate: read(host.Certificate, "nodes", name, "certificate"),
		Key:         read(host.Key, "nodes", name, "key"),
	}
	keys := &Keys{Public: c.PublicKeys}
	if p.Certifies() {
		var bad error
		keys.Private, bad = certs.DecodeSigningKey(read(host.SigningKey, "nodes", name, "signing_key"))
		if bad != nil && err == nil {
			err = c.ErrorAt(bad, "nodes", name, "signing_key")
		}
	}
	return Config{
		Cluster: c.ID, Iterations: &c.Iterations, Keys: keys, Model: f.model, Name: name, Transport: transport, Store: c.Resolve(host.Store),
		Equivocate: index >= p.Roles[role].Good(), Grace: c.GraceTime, Startup: c.StartTime,
	}, Instance{Iterations: c.Iterations, Inputs: maps.Clone(c.Inputs[name])}, err
}

package clusterfile

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/pelletier/go-toml/v2"
	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/certs"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/value"
)

// Name is the name that Create gives a cluster file.
const Name = "cluster.toml"

// Describe is the file for p, with each input at its first value. addresses is by node.
func Describe(p *core.Program, iterations int, addresses map[string]string) File {
	f := File{
		Version: 2, Weights: p.Weights(), ID: rand.Text(), Protocol: p.Name, Variant: p.Variant, Iterations: iterations, Grace: "100ms", Startup: "10s",
		Authority: "authority.pem", Params: maps.Clone(p.Params), Roles: map[string]Size{}, Nodes: map[string]Host{},
	}
	if f.Weights != nil {
		f.Version = Version
	}
	for r, role := range p.Roles {
		f.Roles[role.Name] = Size(role.Declared())
		for i := range role.N {
			name := role.Node(i)
			node := Host{Address: addresses[name], Certificate: name + ".pem", Key: name + ".key", Inputs: map[string]any{}}
			for _, input := range p.Inputs {
				if input.Role == r && i < role.Good() {
					node.Inputs[input.Name] = written(input.At(i)[0])
				}
			}
			if i < role.Good() {
				node.Store = name + ".db"
			}
			if p.Certifies() {
				node.SigningKey = name + ".sign.key"
			}
			f.Nodes[name] = node
		}
	}
	return f
}

// written is v as a TOML value.
func written(v any) any {
	tree := value.Encode(v)
	if n, unsigned := tree.(uint64); unsigned {
		return fmt.Sprint(n)
	}
	return narrowed(tree)
}

// narrowed is a tree with each integer past int64, which TOML does not have, as text.
func narrowed(tree any) any {
	switch tree := tree.(type) {
	case uint64:
		if tree > math.MaxInt64 {
			return fmt.Sprint(tree)
		}
	case []any:
		return lo.Map(tree, func(part any, _ int) any { return narrowed(part) })
	case map[string]any:
		return lo.MapValues(tree, func(part any, _ string) any { return narrowed(part) })
	}
	return tree
}

// Create writes f into dir with new keys, which only their owner can read. It overwrites nothing.
func Create(dir string, f File) error {
	authority, pairs, err := certs.Issue(slices.Collect(maps.Keys(f.Nodes))...)
	if err != nil {
		return err
	}
	f.Nodes = maps.Clone(f.Nodes)
	files := map[string][]byte{f.Authority: authority}
	public, private := certs.SigningKeys(lo.Keys(f.Nodes)...)
	for name, node := range f.Nodes {
		files[node.Certificate], files[node.Key] = pairs[name].Certificate, pairs[name].Key
		if node.SigningKey == "" {
			continue
		}
		if files[node.SigningKey], err = certs.EncodeSigningKey(private[name]); err != nil {
			return err
		}
		node.PublicKey = hex.EncodeToString(public[name])
		f.Nodes[name] = node
	}
	if files[Name], err = toml.Marshal(f); err != nil {
		return err
	}
	names := slices.Sorted(maps.Keys(files))
	for _, node := range f.Nodes {
		if node.Store != "" {
			names = append(names, node.Store)
		}
	}
	for _, name := range append([]string{Name}, names...) {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return fmt.Errorf("%s already exists; give a folder that holds no cluster", filepath.Join(dir, name))
		}
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	for name, data := range files {
		mode := os.FileMode(0o666)
		if filepath.Ext(name) == ".key" {
			mode = 0o600
		}
		file, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		_, err = file.Write(data)
		if err = errors.Join(err, file.Close()); err != nil {
			return err
		}
	}
	return nil
}

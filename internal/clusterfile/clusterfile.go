// Package clusterfile reads and writes the TOML file that describes a cluster.
package clusterfile

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/textfile"
	"github.com/lockstep/lockstep/internal/value"
	"github.com/lockstep/lockstep/netwk"
)

// Version is the newest version of the format. Version 2 adds an id and signing keys, and version 3 weights. Only a file with those has it.
const Version = 3

const maxBytes = 16 << 20

// File is a cluster file as it is written. A relative path in it starts from its own folder.
type File struct {
	Version    int              `toml:"version"`
	ID         string           `toml:"id,omitempty" comment:"peers and stores of another cluster are refused"`
	Protocol   string           `toml:"protocol"`
	Variant    string           `toml:"variant,omitempty"`
	Iterations int              `toml:"iterations" comment:"0 runs until the node is stopped"`
	Grace      string           `toml:"grace,omitempty" comment:"how long a receive that has n - f messages waits for the rest, at first"`
	Startup    string           `toml:"startup,omitempty" comment:"how long to wait for the first word from a peer, where n - f is 0"`
	Authority  string           `toml:"authority"`
	Params     map[string]int   `toml:"params,omitempty"`
	Roles      map[string]Size  `toml:"roles"`
	Weights    map[string][]int `toml:"weights,omitempty" comment:"by role: the stake of each node"`
	Nodes      map[string]Host  `toml:"nodes"`
}

// Size is a role's size.
type Size struct {
	N int `toml:"n"`
	F int `toml:"f"`
	B int `toml:"b"`
}

// Host is one node's part of the file.
type Host struct {
	Address     string         `toml:"address"`
	Listen      string         `toml:"listen,omitempty"`
	Certificate string         `toml:"certificate"`
	Key         string         `toml:"key"`
	SigningKey  string         `toml:"signing_key,omitempty"`
	PublicKey   string         `toml:"public_key,omitempty"` // in hexadecimal
	Store       string         `toml:"store,omitempty"`
	Inputs      map[string]any `toml:"inputs,inline,omitempty"` // a TOML bool or integer, or a string as --input takes it
}

// Cluster is a file that has been read. Check fills in the rest.
type Cluster struct {
	File
	Path                 string
	GraceTime, StartTime time.Duration
	Inputs               map[string]map[string]any // by node
	PublicKeys           map[string]ed25519.PublicKey

	lines lines
}

// Read reads a file.
func Read(path string) (*Cluster, error) {
	text, err := textfile.Read(path, maxBytes)
	if err != nil {
		return nil, err
	}
	if valid := bytes.ToValidUTF8(text, []byte{0}); !utf8.Valid(text) {
		return nil, fmt.Errorf("%s:%d: this line is not UTF-8; save the file as UTF-8", path, 1+bytes.Count(valid[:bytes.IndexByte(valid, 0)], []byte("\n")))
	}
	c := &Cluster{Path: path, Inputs: map[string]map[string]any{}, PublicKeys: map[string]ed25519.PublicKey{}}
	if c.lines, err = linesOf(text); err != nil {
		return nil, fmt.Errorf("%s:%w", path, err)
	}
	return c, c.decode(text)
}

// Config is the sizes of the roles.
func (c *Cluster) Config() netwk.Config {
	return lo.MapValues(c.Roles, func(size Size, _ string) netwk.Size { return netwk.Size(size) })
}

// BuildError places an error in building the model at the role or parameter that it names.
func (c *Cluster) BuildError(err error) error {
	return c.ErrorAt(err, c.lines.named(err, "weights", "roles", "params")...)
}

func (c *Cluster) decode(text []byte) error {
	var head struct{ Version int }
	if toml.Unmarshal(text, &head) == nil && head.Version > Version {
		return c.ErrorAt(fmt.Errorf("the file has format version %d, and this release reads versions 1 to %d", head.Version, Version), "version")
	}
	err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&c.File)
	if strict, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := strict.Errors[0].Position()
		key := strict.Errors[0].Key()
		return fmt.Errorf("%s:%d: %w", c.Path, line, core.Unknown("key", key[len(key)-1], keysBeside(key)))
	}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := bad.Position()
		return fmt.Errorf("%s:%d: %s", c.Path, line, reword(bad, text))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.Path, err)
	}
	required := [][]string{{"version"}, {"protocol"}, {"iterations"}, {"authority"}}
	for _, role := range slices.Sorted(maps.Keys(c.Roles)) {
		required = append(required, []string{"roles", role, "n"}, []string{"roles", role, "f"})
	}
	for _, key := range required {
		if c.lines.of(key) == 0 {
			return c.ErrorAt(fmt.Errorf("the key %q is missing", strings.Join(key, ".")), key[:len(key)-1]...)
		}
	}
	c.ID, c.Authority = strings.TrimSpace(c.ID), strings.TrimSpace(c.Authority)
	for name, h := range c.Nodes {
		for _, text := range []*string{&h.Address, &h.Listen, &h.Certificate, &h.Key, &h.SigningKey} {
			*text = strings.TrimSpace(*text)
		}
		// A released node may have made its store under a name with a blank, and must still find it.
		if _, err := os.Lstat(c.Resolve(h.Store)); err != nil {
			h.Store = strings.TrimSpace(h.Store)
		} else if _, err := os.Lstat(c.Resolve(strings.TrimSpace(h.Store))); err == nil && h.Store != strings.TrimSpace(h.Store) {
			return c.ErrorAt(fmt.Errorf("the store of %s has a blank around it, and there are files both with it and without; name the one that is its own", name), "nodes", name, "store")
		}
		c.Nodes[name] = h
	}
	if c.Version < 1 {
		return c.ErrorAt(fmt.Errorf("the version must be from 1 to %d", Version), "version")
	}
	return nil
}

var wrongType = regexp.MustCompile(`^cannot decode TOML (.+) into struct field \S*\.(\w+) of type (\w+)$`)

// reword says what the decoder found in the file's own terms. The decoder names Go types, and takes the
// first byte of a character, such as a pasted no-break space, for the whole of it.
func reword(bad *toml.DecodeError, text []byte) string {
	line, column := bad.Position()
	if lines := bytes.Split(text, []byte("\n")); line <= len(lines) && column <= len(lines[line-1]) {
		if r, size := utf8.DecodeRune(lines[line-1][column-1:]); size > 1 {
			return fmt.Sprintf("the character %#U is allowed only inside quotes", r)
		}
	}
	message := strings.TrimPrefix(bad.Error(), "toml: ")
	if m := wrongType.FindStringSubmatch(message); m != nil {
		if want, known := map[string]string{"int": "a whole number, without quotes", "string": "text in quotes"}[m[3]]; known {
			return fmt.Sprintf("%s must be %s, and not a TOML %s", strings.ToLower(m[2]), want, m[1])
		}
	}
	return message
}

// ErrorAt places err at the line of a key, or of the nearest table around it.
func (c *Cluster) ErrorAt(err error, key ...string) error {
	for ; len(key) > 0; key = key[:len(key)-1] {
		if line := c.lines.of(key); line > 0 {
			return fmt.Errorf("%s:%d: %w", c.Path, line, err)
		}
	}
	return fmt.Errorf("%s: %w", c.Path, err)
}

// Check holds the file to the program that it names.
func (c *Cluster) Check(p *core.Program) (err error) {
	if c.Iterations != 0 {
		if err := p.CheckIterations(c.Iterations); err != nil {
			return c.ErrorAt(err, "iterations")
		}
	}
	if c.GraceTime, err = c.duration("grace", c.Grace); err != nil {
		return err
	}
	if c.StartTime, err = c.duration("startup", c.Startup); err != nil {
		return err
	}
	for _, role := range p.Roles {
		if given := c.Weights[role.Name]; given != nil && !slices.Equal(given, role.Weights) {
			return c.ErrorAt(fmt.Errorf("the last nodes of role %s are its liars, and with these weights they do not fit in b", role.Name), "weights", role.Name)
		}
	}
	taken := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(c.Nodes)) {
		if err := c.checkNode(p, name); err != nil {
			return err
		}
		address := Place(c.Nodes[name].Address)
		if other, twice := taken[address]; twice {
			return c.ErrorAt(fmt.Errorf("%s and %s have the same address", other, name), "nodes", name, "address")
		}
		taken[address] = name
	}
	for _, name := range p.NodeNames() {
		if _, ok := c.Nodes[name]; !ok {
			return c.ErrorAt(fmt.Errorf("there is no table [nodes.%s]", name))
		}
	}
	return nil
}

func (c *Cluster) duration(key, text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if text != "" && (err != nil || d <= 0) {
		return 0, c.ErrorAt(fmt.Errorf("%s is %q, which is not a time such as \"100ms\" or \"2s\"", key, text), key)
	}
	return d, nil
}

// CheckAddress refuses what is not host:port.
func CheckAddress(address string) error {
	_, port, err := net.SplitHostPort(address)
	if n, _ := strconv.ParseUint(port, 10, 32); err != nil || n < 1 || n > 65535 {
		return fmt.Errorf("the address %q is not host:port, with a port from 1 to 65535", address)
	}
	return nil
}

// Place is an address that CheckAddress accepts, in the one spelling that it shares with its equals.
func Place(address string) string {
	host, port, _ := net.SplitHostPort(address)
	return net.JoinHostPort(strings.ToLower(host), strings.TrimLeft(port, "0"))
}

func (c *Cluster) checkNode(p *core.Program, name string) error {
	node := c.Nodes[name]
	role, index, err := p.NodeNamed(name)
	if err != nil {
		return c.ErrorAt(err, "nodes", name)
	}
	if err := CheckAddress(node.Address); err != nil {
		return c.ErrorAt(err, "nodes", name, "address")
	}
	if node.Certificate == "" || node.Key == "" || node.Store == "" && index < p.Roles[role].Good() {
		return c.ErrorAt(fmt.Errorf("%s needs a certificate, a key and a store", name), "nodes", name)
	}
	if p.Certifies() {
		if node.SigningKey == "" || node.PublicKey == "" {
			return c.ErrorAt(fmt.Errorf("protocol %s has certificates, so %s needs a signing_key and a public_key, as init writes them", p.Name, name), "nodes", name)
		}
		c.PublicKeys[name], err = hex.DecodeString(strings.TrimSpace(node.PublicKey))
		if err != nil || len(c.PublicKeys[name]) != ed25519.PublicKeySize {
			return c.ErrorAt(fmt.Errorf("the public key of %s is not %d hexadecimal digits", name, 2*ed25519.PublicKeySize), "nodes", name, "public_key")
		}
	}
	c.Inputs[name] = map[string]any{}
	for _, key := range slices.Sorted(maps.Keys(node.Inputs)) {
		if c.Inputs[name][key], err = parseInput(p, role, key, node.Inputs[key]); err != nil {
			return c.ErrorAt(err, "nodes", name, "inputs", key)
		}
	}
	return nil
}

func parseInput(p *core.Program, role int, name string, written any) (any, error) {
	input, err := p.InputNamed(name)
	if err != nil {
		return nil, err
	}
	if input.Role != role {
		return nil, fmt.Errorf("the input %s is not one of role %s", name, p.Roles[role].Name)
	}
	if v, err := value.Decode(input.Type, written); err == nil {
		return v, nil
	}
	values, err := value.ParseList(input.Type, fmt.Sprint(written), p.Declares(input))
	if err == nil && len(values) != 1 {
		err = fmt.Errorf("%q is not one value", fmt.Sprint(written))
	}
	if err != nil {
		return nil, fmt.Errorf("input %s: %w", name, err)
	}
	return values[0], nil
}

// Resolve is where a path in the file leads.
func (c *Cluster) Resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(c.Path), path)
}

// Exposed lists the key files of a node that other users can read.
func (c *Cluster) Exposed(name string) []string {
	return lo.FilterMap([]string{c.Nodes[name].Key, c.Nodes[name].SigningKey}, func(path string, _ int) (string, bool) {
		info, err := os.Stat(c.Resolve(path))
		return c.Resolve(path), err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o044 != 0
	})
}

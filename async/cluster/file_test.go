package cluster_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/lockstep/lockstep/async/cluster"
	"github.com/lockstep/lockstep/internal/clusterfile"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/protocols"
	"github.com/lockstep/lockstep/protocols/pbft"
	"github.com/lockstep/lockstep/sync"
)

// v1 is a file of format version 1. It is never regenerated: every release must read it.
func v1(t *testing.T) string {
	data, err := os.ReadFile("testdata/v1.toml")
	require.NoError(t, err)
	return string(data)
}

func read(t *testing.T, text string) (*cluster.File, error) {
	path := filepath.Join(t.TempDir(), "cluster.toml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return cluster.ReadFile(path, protocols.All()...)
}

func TestTheFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	text := strings.Replace(v1(t), "'v0'", "'süß'", 1)
	want, err := read(t, text)
	require.NoError(t, err)
	require.Equal(t, "süß", core.Open(want).Nodes["proposer0"].Inputs["value"])
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	saved := []string{"\ufeff" + text, crlf, "\ufeff" + crlf}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			wide, err := unicode.UTF16(order, mark).NewEncoder().String(crlf)
			require.NoError(t, err)
			saved = append(saved, wide)
		}
	}
	for _, text := range saved {
		got, err := read(t, text)
		require.NoError(t, err)
		require.Equal(t, core.Open(want).File, core.Open(got).File)
	}
}

// Like v1, this file is never regenerated.
func TestAVersion2FileOpens(t *testing.T) {
	file, err := cluster.ReadFile("testdata/v2.toml", protocols.All()...)
	require.NoError(t, err)
	c := core.Open(file)
	require.Equal(t, []int{2, 26, 64}, []int{c.Version, len(c.ID), len(c.Nodes["replica3"].PublicKey)})
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	for _, c := range []struct{ old, typed, at, want string }{
		{"grace", "grase", "grase", `unknown key "grase": did you mean "grace"?`},
		{"certificate", "cert", "cert =", `unknown key "cert"`},
		{"[params]", "[parms]", "[parms]", `unknown key "parms": did you mean "params"?`},
		{"[nodes.acceptor1]", "[nodes.aceptor1]", "aceptor1", `unknown node "aceptor1": did you mean "acceptor1"?`},
		{"[roles.acceptor]", "[roles.aceptor]", "aceptor", `unknown role "aceptor"`},
		{"proposers = 2", "proposer = 2", "proposer = 2", `unknown parameter "proposer"`},
		{"value =", "valu =", "valu =", `unknown input "valu"`},
		{"'paxos'", "'paxso'", "paxso", `unknown protocol "paxso"`},
		{"'100ms'", "'100'", "'100'", `grace is "100", which is not a time`},
		{"n = 3", "n = 'three'", "three", "n must be a whole number, without quotes, and not a TOML string"},
		{"'100ms'", "100", "grace", "grace must be text in quotes"},
		{"n = 3", "n =\u00a03", "\u00a0", "the character U+00A0 is allowed only inside quotes"},
		{"'paxos'", "‘paxos’", "‘", "the character U+2018 '‘' is allowed only inside quotes"},
		{"'paxos'", "'ｐａｘｏｓ'", "ｐ", `unknown protocol "ｐａｘｏｓ": choose from`},
		{"f = 1", "f = 4", "[roles.acceptor]", "role acceptor: f = 4 is outside the range"},
		{"f = 1\n", "", "[roles.acceptor]", `the key "roles.acceptor.f" is missing`},
		{"version = 1", "version = 4\nnew = 1", "version", "the file has format version 4"},
		{"grace =", "Iterations = 9\ngrace =", "Iterations", `the key "Iterations" is also on line`},
		{"grace =", strings.Repeat("a.", 20_000) + "a = 1\ngrace =", "a.a", "this key has more than 250 parts"},
		{"grace =", strings.Join(lo.Times(60_000, func(i int) string { return fmt.Sprintf("k%d = 1\n", i) }), "") + "grace =", "k100 ", "over 100 unknown keys"},
		{":7100", "", "'127.0.0.1'", "is not host:port"},
		{":7100", ":7101", "[nodes.acceptor1]\n", "have the same address"},
		{"'v0'", "'\xe4'", "\xe4", "this line is not UTF-8"},
	} {
		text := strings.Replace(v1(t), c.old, c.typed, 1)
		line := 1 + strings.Count(text[:strings.Index(text, c.at)+len(c.at)], "\n")
		_, err := read(t, text)
		require.ErrorContains(t, err, fmt.Sprintf("cluster.toml:%d: ", line), c.typed)
		require.ErrorContains(t, err, c.want)
	}
}

func TestCreateWritesPrivateKeysAndAFileThatReadsBack(t *testing.T) {
	c, err := read(t, v1(t))
	require.NoError(t, err)
	dir := t.TempDir()
	require.NoError(t, clusterfile.Create(dir, core.Open(c).File))
	again, err := cluster.ReadFile(filepath.Join(dir, clusterfile.Name), protocols.All()...)
	require.NoError(t, err)
	cfg, instance, err := again.Node("proposer1")
	require.NoError(t, err)
	require.Equal(t, map[string]any{"value": "v1"}, instance.Inputs)
	require.Equal(t, []any{filepath.Join(dir, "proposer1.db"), 100 * time.Millisecond}, []any{cfg.Store, cfg.Grace})
	info, err := os.Stat(filepath.Join(dir, "proposer1.key"))
	require.NoError(t, err)
	require.True(t, info.Mode().Perm() == 0o600 || runtime.GOOS == "windows")
}

func TestSigningKeysAreWrittenAndCheckedForAProtocolWithCertificates(t *testing.T) {
	p, dir := core.Open(lo.Must(pbft.Protocol.Build())), t.TempDir()
	addresses := lo.SliceToMapI(p.NodeNames(), func(name string, i int) (string, string) { return name, fmt.Sprint("127.0.0.1:", 7100+i) })
	require.NoError(t, clusterfile.Create(dir, clusterfile.Describe(p, 3, addresses)))
	path := filepath.Join(dir, clusterfile.Name)
	text := string(lo.Must(os.ReadFile(path)))
	setup := func(text string) error {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		c, err := cluster.ReadFile(path, protocols.All()...)
		if err != nil {
			return err
		}
		cfg, _, err := c.Node("replica0")
		require.True(t, err != nil || cfg.Keys.Public["replica0"].Equal(cfg.Keys.Private.Public()))
		return err
	}
	require.NoError(t, setup(text))
	require.ErrorContains(t, setup(strings.Replace(text, "replica0.sign.key", "replica0.key", 1)), "not an Ed25519 private key")
	require.ErrorContains(t, setup(strings.Replace(text, "public_key = '", "public_key = 'x", 1)), "not 64 hexadecimal digits")
	require.ErrorContains(t, setup(strings.Replace(text, "public_key", "# public_key", 1)), "needs a signing_key and a public_key")
}

func TestAnInputPastInt64IsWrittenAndReadBack(t *testing.T) {
	type hashes struct{ All sync.List[uint64] }
	type state = sync.At[holder, hashes]
	want, dir := hashes{sync.ListOf[uint64](1, 1<<63, math.MaxUint64)}, t.TempDir()
	p := sync.Protocol[state]{
		Name: "big", Roles: []sync.AnyRole{sync.Role[holder]{N: 1}},
		Init: func(*sync.Scope) state { return sync.Input[holder]("in", want) },
		Body: func(_ *sync.Scope, x state) sync.Prog[state] { return sync.Ret(x) },
	}
	require.NoError(t, clusterfile.Create(dir, clusterfile.Describe(core.Open(lo.Must(p.Build())), 1, map[string]string{"holder": "127.0.0.1:7100"})))
	file, err := cluster.ReadFile(filepath.Join(dir, clusterfile.Name), p)
	require.NoError(t, err)
	_, instance, err := file.Node("holder")
	require.NoError(t, err)
	require.Equal(t, want, instance.Inputs["in"])
}

type holder struct{}

// The file is never regenerated: every release must open it.
func TestAFileOfVersion3HasItsWeights(t *testing.T) {
	file, err := cluster.ReadFile("testdata/v3.toml", protocols.All()...)
	require.NoError(t, err)
	require.Equal(t, []int{3, 1, 1, 1, 1}, core.Open(file).Weights["validator"])
}

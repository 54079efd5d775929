package internal_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const module = "github.com/lockstep/lockstep/"

func list(t *testing.T, field, pattern string) map[string][]string {
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, module+pattern).Output()
	require.NoError(t, err)
	packages := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(out), module, "./")) {
		words := strings.Fields(line)
		packages[words[0]] = words[1:]
	}
	return packages
}

func TestImportsGoOneWay(t *testing.T) {
	layers := []string{"./netwk", "./sync", "./async", "./adequacy", "./protocols/cli"}
	deps := list(t, "Deps", "...")
	for i, layer := range layers[:4] {
		for _, dep := range deps[layer] {
			require.NotContains(t, layers[i:], dep, layer)
			require.NotRegexp(t, `grpc|cobra|bbolt|^net$|^os/exec$`, dep, layer)
		}
	}
	require.NotContains(t, deps["./async/cluster"], "./adequacy")
	require.NotContains(t, deps["./cmd/lockstep"], "./internal/literal")
	for name, own := range deps {
		require.Equal(t, name == "./adequacy/proptest", slices.Contains(own, "testing"), name)
	}
}

func TestTheCoreDoesNoIOAndReadsNoClock(t *testing.T) {
	imports, deps := list(t, "Imports", "..."), list(t, "Deps", "adequacy")
	for _, name := range append(deps["./adequacy"], "./adequacy") {
		for _, imported := range imports[name] {
			require.NotContains(t, []string{"os", "time", "math/rand", "crypto/rand", "log"}, imported, name)
		}
	}
}

func TestProtocolsUseThePublicAPIAlone(t *testing.T) {
	for name, imports := range list(t, "Imports", "protocols/...") {
		if name != "./protocols/cli" {
			require.NotContains(t, strings.Join(imports, " "), "./internal", name)
		}
	}
}

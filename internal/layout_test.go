package internal_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/lockstep/lockstep/internal/dev/seeded"

	"github.com/samber/lo"
	"github.com/stretchr/testify/require"
)

const module = "github.com/lockstep/lockstep/"

func list(t *testing.T, field, pattern string) map[string][]string {
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, module+pattern).Output()
	require.NoError(t, err)
	// go test caches a result until a file that the test itself has looked at changes.
	require.NoError(t, filepath.WalkDir("..", func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Name() == ".git" {
			return filepath.SkipDir
		}
		_, _ = os.Stat(path)
		return err
	}))
	packages := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(out), module, "./")) {
		words := strings.Fields(line)
		packages[words[0]] = words[1:]
	}
	return packages
}

func TestImportsGoOneWay(t *testing.T) {
	seeded.Long(t)
	layers := []string{"./netwk", "./sync", "./async", "./adequacy", "./protocols/cli"}
	deps := list(t, "Deps", "...")
	for i, layer := range layers[:4] {
		for _, dep := range deps[layer] {
			require.NotContains(t, layers[i:], dep, layer)
			require.NotRegexp(t, `grpc|cobra|bbolt|^net$|^os/exec$`, dep, layer)
		}
	}
	require.NotContains(t, deps["./async/cluster"], "./adequacy")
	require.NotContains(t, deps["./cmd/lockstep"], "./internal/dev/literal")
	for name, own := range deps {
		require.Equal(t, name == "./adequacy/proptest" || name == "./internal/dev/oracle", slices.Contains(own, "testing"), name)
	}
}

func TestTheCoreDoesNoIOAndReadsNoClock(t *testing.T) {
	seeded.Long(t)
	imports, deps := list(t, "Imports", "..."), list(t, "Deps", "adequacy")
	for _, name := range append(deps["./adequacy"], "./adequacy") {
		for _, imported := range imports[name] {
			require.NotContains(t, []string{"os", "time", "math/rand", "crypto/rand", "log"}, imported, name)
		}
	}
}

// globalDraws lists the uses in some source of the functions of math/rand/v2 that need no seed.
func globalDraws(t *testing.T, source []byte) (names []string) {
	file, err := parser.ParseFile(token.NewFileSet(), "", source, 0)
	require.NoError(t, err)
	for _, spec := range file.Imports {
		if spec.Path.Value != `"math/rand/v2"` {
			continue
		}
		require.Nil(t, spec.Name)
		for node := range ast.Preorder(file) {
			use, ok := node.(*ast.SelectorExpr)
			if ok && types.ExprString(use.X) == "rand" && !slices.Contains([]string{"New", "NewPCG", "Rand"}, use.Sel.Name) {
				names = append(names, use.Sel.Name)
			}
		}
	}
	return names
}

func TestTheCoreDrawsOnlyFromSeededSources(t *testing.T) {
	seeded.Long(t)
	require.Equal(t, []string{"IntN"}, globalDraws(t, []byte(`package p; import "math/rand/v2"; var _ = rand.New(rand.NewPCG(1, 2)).Int() + rand.IntN(2)`)))
	files, read := list(t, "GoFiles", "..."), 0
	for _, name := range append(list(t, "Deps", "adequacy")["./adequacy"], "./adequacy") {
		for _, file := range files[name] {
			source, err := os.ReadFile(filepath.Join("..", name, file))
			require.NoError(t, err)
			require.Empty(t, globalDraws(t, source), "%s/%s", name, file)
			read++
		}
	}
	require.Positive(t, read)
}

func TestProtocolsUseThePublicAPIAlone(t *testing.T) {
	for name, imports := range list(t, "Imports", "protocols/...") {
		if !strings.HasPrefix(name, "./protocols/cli") {
			require.NotContains(t, strings.Join(imports, " "), "./internal", name)
		}
	}
}

func TestTheGroundFloorImportsNoPublicPackageButNetwk(t *testing.T) {
	seeded.Long(t)
	for name, deps := range list(t, "Deps", "...") {
		for _, dep := range deps {
			if !strings.HasPrefix(name, "./internal/dev/") {
				require.NotContains(t, dep, "./internal/dev/", name)
			}
			if strings.HasPrefix(name, "./internal/") && !strings.HasPrefix(name, "./internal/dev/") && strings.HasPrefix(dep, "./") {
				require.Regexp(t, `^\./(netwk$|internal/)`, dep, name)
			}
		}
	}
}

// A package that only the cluster or only the command line uses belongs under it.
func TestEachPackageIsWhereItsUsersAre(t *testing.T) {
	seeded.Long(t)
	imports, users := list(t, "Imports", "..."), map[string][]string{}
	for name, own := range imports {
		require.Regexp(t, `^\./(netwk|sync|async|adequacy|protocols|internal|cmd|docs)\b`, name)
		for _, imported := range own {
			if strings.HasPrefix(imported, "./internal/") && !strings.HasPrefix(name, "./internal/dev/") {
				users[imported] = append(users[imported], name)
			}
		}
	}
	delete(users, "./internal/loopback") // the cluster's tests and the benchmark use it too
	for name, by := range users {
		for _, owner := range []string{"./async/cluster", "./protocols/cli"} {
			require.True(t, slices.ContainsFunc(by, func(user string) bool { return !strings.HasPrefix(user, owner) }), "only %s uses %s", owner, name)
		}
	}
}

func TestTheEvaluatorAndAsyncDoNotImportEachOther(t *testing.T) {
	seeded.Long(t)
	imports := list(t, "Imports", "...")
	require.Contains(t, imports["./sync"], "./internal/search")
	for _, name := range []string{"./async", "./internal/bigstep"} {
		require.Empty(t, lo.Intersect(imports[name], evaluator), name)
	}
}

var evaluator = []string{"./internal/eval", "./internal/symmetry", "./internal/search"}

// An oracle that used what it judges would share its mistakes.
func TestTheOraclesStateTheEnvironmentThemselves(t *testing.T) {
	seeded.Long(t)
	imports, judged := list(t, "Imports", "internal/dev/..."), append([]string{"./internal/network", "./internal/adversary"}, evaluator...)
	for _, name := range []string{"./internal/dev/oracle", "./internal/dev/literal"} {
		require.Contains(t, imports, name)
		require.Empty(t, lo.Intersect(imports[name], judged), name)
	}
}

func TestTheClustersCoreHasNoGoroutineClockOrFile(t *testing.T) {
	files, err := filepath.Glob("../async/cluster/raw*.go")
	require.NoError(t, err)
	files = slices.DeleteFunc(files, func(name string) bool { return strings.HasSuffix(name, "_test.go") })
	require.NotEmpty(t, files)
	for _, name := range append(files, "../async/cluster/liar.go") {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, 0)
		require.NoError(t, err)
		for node := range ast.Preorder(file) {
			_, starts := node.(*ast.GoStmt)
			require.False(t, starts, name)
			if use, ok := node.(*ast.SelectorExpr); ok {
				require.NotRegexp(t, `^(time\.(Now|Since|Until|Sleep|After|New|Tick)|(context|os|net|slog|rand)\.|store\.(Store|Open))`, types.ExprString(use), name)
			}
		}
	}
}

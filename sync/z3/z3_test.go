package z3_test

import (
	"os"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lockstep/lockstep/sync/z3"
)

func TestASolverInARelativeFolderIsNotMissing(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("PATH", ".")
	_, err := z3.Start(t.Context())
	require.ErrorIs(t, err, z3.ErrMissing)

	require.NoError(t, os.WriteFile(map[bool]string{false: "z3", true: "z3.exe"}[runtime.GOOS == "windows"], nil, 0o700))
	_, err = z3.Start(t.Context())
	require.NotErrorIs(t, err, z3.ErrMissing)
	require.ErrorContains(t, err, "relative folder in PATH")
}

// Package solver is for tests only. It says whether an SMT solver is there to test with.
package solver

import (
	"errors"
	"os"
	"os/exec"
)

// T is the part of a test that Installed needs.
type T interface {
	Fatalf(format string, args ...any)
	Logf(format string, args ...any)
}

// Installed reports whether a command is on PATH. In CI it fails the test if it is not.
func Installed(t T, command string) bool {
	_, err := exec.LookPath(command)
	if err != nil && os.Getenv("CI") != "" || errors.Is(err, exec.ErrDot) {
		t.Fatalf("%v", err)
	} else if err != nil {
		t.Logf("passed over, since %s is not installed", command)
	}
	return err == nil
}

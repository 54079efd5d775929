// Package seeded is for tests only. It makes rapid's runs repeatable.
package seeded

import (
	"flag"
	"fmt"
	"os"
	"strconv"
)

// Main is a TestMain that fixes rapid's seed and its number of cases. The flags -rapid.seed and
// -rapid.checks still override them.
func Main(m interface{ Run() int }, checks int) {
	for name, v := range map[string]int{"rapid.seed": 1, "rapid.checks": checks, "rapid.nofailfile": 1} {
		if err := flag.Set(name, fmt.Sprint(v)); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// Deep is the number of cases for a package whose tests are slow: all in CI, and else a quarter.
func Deep(checks int) int {
	if os.Getenv("CI") == "" {
		return checks / 4
	}
	return checks
}

// Fewer divides rapid's number of cases, for a test whose cases are slow, until restore is called. Such a test must not be parallel.
func Fewer(by int) (restore func()) {
	checks := flag.Lookup("rapid.checks").Value
	old := checks.String()
	n, _ := strconv.Atoi(old) // it is an int flag, so none of these fails
	_ = checks.Set(strconv.Itoa(max(n/by, 1)))
	return func() { _ = checks.Set(old) }
}
